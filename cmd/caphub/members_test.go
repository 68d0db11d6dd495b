package main

import (
	"encoding/json"
	"maps"
	"strings"
	"testing"

	"github.com/spf13/cobra"
	"github.com/stretchr/testify/require"

	"github.com/caphub/caphub/capspec"
	"github.com/caphub/caphub/client"
	"github.com/caphub/caphub/internal/spectest"
)

func TestADescriptionShowsEveryMember(t *testing.T) {
	leftOut := spectest.LeftOut{
		"a table has a column for it, and a summary does without": {"cap_id"},
		"it is history, which --json shows":                       {"created_at", "issuer", "issuer_key"},
		"a hub does not show it":                                  {"spares"},
		"the hub does not read it":                                {"ext"},
		"they may be credentials":                                 {"ext.callbacks.headers"},
	}
	describe := func(spec *capspec.Spec) string { return summarize(spec, func(did string) string { return did }) }
	spectest.Check(t, "show it in describeSpec, in cmd/caphub/describe.go", leftOut, spectest.Differs(describe))
}

// asInWho reads a spec into one of the types that "who" lists, as if the hub had
// copied the spec's members there. Those of ext are taken as members of the spec.
func asInWho[T any](t *testing.T, spec *capspec.Spec, renamed map[string]string) (out T) {
	var members, ext map[string]json.RawMessage
	require.NoError(t, json.Unmarshal(spec.MarshalUnder(capspec.Path{}), &members))
	if members["ext"] != nil {
		require.NoError(t, json.Unmarshal(members["ext"], &ext))
	}
	maps.Copy(members, ext)
	for from, to := range renamed {
		if value, ok := members[from]; ok {
			members[to] = value
		}
	}
	delete(members, "issuer") // An exception's "issuer" is not that of its spec.
	document, err := json.Marshal(members)
	require.NoError(t, err)
	require.NoError(t, json.Unmarshal(document, &out))
	return out
}

func TestWhoShowsEveryConditionOfAnAllow(t *testing.T) {
	leftOut := spectest.LeftOut{
		"it has a column of its own":             {"cap_id", "did"},
		"the question names the path and level":  {"path", "base", "allow"},
		"a deny is shown as an exception":        {"deny", "spares"},
		"the hub folds in the limits from above": {"parent", "issuer_key"},
		"the hub lists the specs in force now":   {"not_before"},
		"it restricts nothing":                   {"label", "delegable", "created_at", "issuer", "source", "ext", "ext.callbacks"},
	}
	describe := func(spec *capspec.Spec) string {
		renamed := map[string]string{"object_filters": "object", "argument_filters": "arguments"}
		return strings.Join(describeConditions(asInWho[client.Holder](t, spec, renamed)), ", ")
	}
	const mend = "add it to client.Holder and the hub's answer, and show it in describeConditions, in cmd/caphub/who.go"
	spectest.Check(t, mend, leftOut, spectest.Differs(describe))
}

func TestWhoShowsEveryConditionOfADeny(t *testing.T) {
	leftOut := spectest.LeftOut{
		"only --json shows it":                  {"cap_id"},
		"the question names the path and level": {"path", "base", "deny"},
		"the hub lists the denies in force now": {"not_before", "expires_at"},
		"a hub does not show it":                {"spares"},
		"it does not narrow a deny": {
			"allow", "label", "delegable", "parent", "created_at", "issuer", "issuer_key", "source",
			"ext", "ext.min_size", "ext.max_size", "ext.callbacks",
		},
	}
	describe := func(spec *capspec.Spec) string {
		holder := client.Holder{Except: []client.Exception{asInWho[client.Exception](t, spec, nil)}}
		return strings.Join(describeExceptions(holder, func(did string) string { return did }), ", ")
	}
	const mend = "add it to client.Exception and the hub's answer, and show it in describeExceptions, in cmd/caphub/who.go"
	spectest.Check(t, mend, leftOut, spectest.Differs(describe))
}

// flagNames has the flags that are not named after their member.
var flagNames = map[string]string{
	"object_filters": "object", "argument_filters": "arg", "not_before": "starts", "expires_at": "expires",
	"ext.callbacks": "callback", "ext.callbacks.uri": "callback", "ext.callbacks.did": "callback",
	"ext.callbacks.event": "events", "ext.callbacks.headers": "header",
}

// hasFlag returns a function that reports whether cmd has a flag for a member.
func hasFlag(cmd *cobra.Command) func(spectest.Member) bool {
	return func(m spectest.Member) bool {
		name, ok := flagNames[m.Name]
		if !ok {
			lastPart := m.Name[strings.LastIndex(m.Name, ".")+1:]
			name = strings.ReplaceAll(lastPart, "_", "-")
		}
		return cmd.Flags().Lookup(name) != nil
	}
}

func TestEveryMemberHasAFlag(t *testing.T) {
	const orElse = " (and name it in flagNames, if it is not named after the member)"
	setByTheHub := []string{"created_at", "issuer", "source", "spares"}
	a := &app{}
	t.Run("grant", func(t *testing.T) {
		leftOut := spectest.LeftOut{
			"the hub sets it":                    setByTheHub,
			"it is an argument":                  {"did", "path", "allow"},
			"it is rare enough to need a --file": {"cap_id", "base", "issuer_key", "ext"},
		}
		const mend = "give it a flag in cmd/caphub/spec_flags.go, or in grant.go if it cannot be asked for"
		spectest.Check(t, mend+orElse, leftOut, hasFlag(a.grantCommand()))
	})
	t.Run("request", func(t *testing.T) {
		leftOut := spectest.LeftOut{
			"the hub sets it":                 setByTheHub,
			"it is an argument":               {"path", "allow"},
			"the hub takes no request for it": {"cap_id", "did", "base", "deny", "delegable", "parent", "issuer_key", "label"},
			"the hub does not read it":        {"ext"},
		}
		spectest.Check(t, "give it a flag in cmd/caphub/spec_flags.go"+orElse, leftOut, hasFlag(a.requestCommand()))
	})
	t.Run("requests approve", func(t *testing.T) {
		leftOut := spectest.LeftOut{
			"the hub sets it":                 setByTheHub,
			"the hub takes no request for it": {"cap_id", "did", "base", "deny", "delegable", "parent", "issuer_key", "label"},
			"ext stays as it was asked for":   {"ext", "ext.min_size", "ext.max_size", "ext.callbacks"},
		}
		const mend = "give it a flag in approveCommand, in cmd/caphub/requests.go"
		spectest.Check(t, mend+orElse, leftOut, hasFlag(a.approveCommand()))
	})
}
