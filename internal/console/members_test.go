package console_test

import (
	"regexp"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/caphub/caphub/internal/console"
	"github.com/caphub/caphub/internal/spectest"
)

// These tests read the console's source, so that they need no browser. They prove
// only that a function names a member. The scenarios in a browser prove what it shows.

// source returns the code of a top-level function in one of the console's files, without its comments.
func source(t *testing.T, file, function string) string {
	t.Helper()
	content, _, _ := console.File(file)
	code := regexp.MustCompile(`(?ms)^(export )?function ` + function + `\(.*?^}`).Find(content)
	require.NotNil(t, code, "%s has no function %s", file, function)
	return regexp.MustCompile(`(?m)(^|\s)//.*`).ReplaceAllString(string(code), "")
}

// uses returns a function that reports whether code has a member's name outside its quoted strings.
func uses(code string) func(spectest.Member) bool {
	code = regexp.MustCompile(`"[^"\n]*"`).ReplaceAllString(code, `""`)
	return func(m spectest.Member) bool {
		lastPart := m.Name[strings.LastIndex(m.Name, ".")+1:]
		return regexp.MustCompile(`\b` + lastPart + `\b`).MatchString(code)
	}
}

// hasField returns a function that reports whether code fills a form field from a member.
// The field for ext holds all that is in it, as JSON.
func hasField(code string) func(spectest.Member) bool {
	return func(m spectest.Member) bool {
		firstPart, _, _ := strings.Cut(m.Name, ".")
		return regexp.MustCompile(`value: spec\.` + firstPart + `\b`).MatchString(code)
	}
}

func TestASummaryShowsEveryMember(t *testing.T) {
	leftOut := spectest.LeftOut{
		"the Grants page shows it, and a request has none": {"cap_id", "created_at", "issuer", "source"},
		"the console's calls get no spec with it":          {"base", "issuer_key", "spares"},
		"the form shows it, in the JSON of ext":            {"ext.callbacks.events", "ext.callbacks.event"},
		"they may be credentials":                          {"ext.callbacks.headers"},
	}
	code := source(t, "spec.js", "summary") + source(t, "spec.js", "access") + source(t, "spec.js", "conditions")
	spectest.Check(t, "show it in conditions, in internal/console/static/spec.js", leftOut, uses(code))
}

func TestWhoCanShowsEveryCondition(t *testing.T) {
	leftOut := spectest.LeftOut{
		"the grid's row, column or path stands for it": {"did", "path", "base", "allow"},
		`the hub sends it as "object" or "arguments"`:  {"object_filters", "argument_filters"},
		"a deny is shown as an exception":              {"deny", "spares"},
		"the hub folds in the limits from above":       {"parent", "issuer_key"},
		"the hub lists the specs in force now":         {"not_before"},
		"it restricts nothing":                         {"cap_id", "label", "delegable", "created_at", "issuer", "source", "ext.callbacks"},
	}
	const mend = "pass it to conditions in limits, in internal/console/static/who.js"
	spectest.Check(t, mend, leftOut, uses(source(t, "who.js", "limits")))
}

func TestEveryMemberHasAField(t *testing.T) {
	setByTheHub := []string{"cap_id", "created_at", "issuer", "source", "spares"}
	shared := source(t, "spec-fields.js", "specFields")
	t.Run("in a grant", func(t *testing.T) {
		leftOut := spectest.LeftOut{
			"the hub sets it":                                       setByTheHub,
			"the console's paths are whole":                         {"base"},
			"the console does not delegate, and an edit keeps this": {"parent", "issuer_key"},
		}
		const mend = "give it a field in internal/console/static/spec-fields.js, or in grants.js if it cannot be asked for"
		spectest.Check(t, mend, leftOut, hasField(shared+source(t, "grants.js", "editor")))
	})
	t.Run("in an approval", func(t *testing.T) {
		leftOut := spectest.LeftOut{
			"the hub sets it":                 setByTheHub,
			"the hub takes no request for it": {"did", "base", "deny", "delegable", "parent", "issuer_key", "label"},
		}
		const mend = "give it a field in internal/console/static/spec-fields.js, and see that approveOne in requests.js shows it"
		spectest.Check(t, mend, leftOut, hasField(shared))
	})
}
