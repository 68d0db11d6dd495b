package rulesfile_test

import (
	"bytes"
	"slices"
	"testing"

	"github.com/google/uuid"

	"github.com/caphub/caphub/capspec"
	"github.com/caphub/caphub/crudx"
	"github.com/caphub/caphub/internal/rulesfile"
	"github.com/caphub/caphub/internal/spectest"
)

func TestAnExportKeepsEveryMember(t *testing.T) {
	leftOut := spectest.LeftOut{
		"the hub that the file is applied to sets it anew": {"created_at", "issuer", "source"},
		"a hub does not show it":                           {"spares"},
	}
	const mend = "have it survive Export and Parse, or clear it in internal/rulesfile/export.go if the hub sets it"
	for format, asTOML := range map[string]bool{"JSON": false, "TOML": true} {
		t.Run(format, func(t *testing.T) {
			spectest.Check(t, mend, leftOut, func(m spectest.Member) bool {
				text, err := rulesfile.Export("", []*capspec.Spec{m.With}, nil, asTOML)
				if err != nil {
					return false
				}
				file, err := rulesfile.Parse("-", text, owner)
				if err != nil {
					return false
				}
				same := func(a, b *capspec.Spec) bool {
					return bytes.Equal(a.MarshalUnder(capspec.Path{}), b.MarshalUnder(capspec.Path{}))
				}
				return same(file.Specs[0], m.With) && !same(file.Specs[0], m.Without)
			})
		})
	}
}

// finds reports whether lint makes a finding of the given kind about specs, which get new ids.
func finds(kind string, specs ...capspec.Spec) bool {
	var stored []*capspec.Spec
	for _, spec := range specs {
		spec.ID = uuid.New()
		stored = append(stored, &spec)
	}
	findings := rulesfile.Lint(capspec.NewIndex(owner, stored...), nil, now)
	return slices.ContainsFunc(findings, func(f rulesfile.Finding) bool { return f.Kind == kind })
}

func TestSpecsThatDifferInAMemberAreNoDuplicates(t *testing.T) {
	leftOut := spectest.LeftOut{
		"it says where a rule comes from, not what it is": {"cap_id", "created_at", "issuer", "issuer_key", "source"},
		"it is for people": {"label"},
	}
	spectest.Check(t, "have capspec's SameRule compare it", leftOut, func(m spectest.Member) bool {
		return !finds("duplicate", *m.Without, *m.With)
	})
}

func TestADenyThatAMemberNarrowsShadowsNothing(t *testing.T) {
	leftOut := spectest.LeftOut{
		"this test sets the deny's levels itself": {"allow", "deny"},
		"it narrows only the deny of a key":       {"spares"},
		"it does not narrow a deny": {
			"cap_id", "label", "delegable", "parent", "created_at", "issuer", "issuer_key", "source",
			"ext", "ext.min_size", "ext.max_size", "ext.callbacks",
		},
	}
	const mend = "in shadow, in internal/rulesfile/lint.go, see that the deny applies wherever the allow does"
	spectest.Check(t, mend, leftOut, func(m spectest.Member) bool {
		allow := capspec.Spec{Grantee: m.Without.Grantee, Path: m.Without.Path, Allow: crudx.Read}
		deny := *m.With
		deny.Allow = crudx.None
		deny.Deny = crudx.Read
		return !finds("shadowed", allow, deny)
	})
}
