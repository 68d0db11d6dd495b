package capspec

import (
	"reflect"
	"testing"

	"github.com/google/uuid"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/caphub/caphub/crudx"
)

// One spec is tried for all of its likeness, so a member that likenessOf forgets would be ignored in silence.
func TestLikenessHasAllThatTheEvaluatorReads(t *testing.T) {
	one := int64(1)
	filters := Values{}.With("k", Int(1))
	changes := map[string]func(*Spec){
		"Grantee":         func(s *Spec) { s.Grantee = Anyone() },
		"Path":            func(s *Spec) { s.Path.field = "x" },
		"Allow":           func(s *Spec) { s.Allow = crudx.Read },
		"Deny":            func(s *Spec) { s.Deny = crudx.Read },
		"ObjectFilters":   func(s *Spec) { s.ObjectFilters = filters },
		"ArgumentFilters": func(s *Spec) { s.ArgumentFilters = filters },
		"Parent":          func(s *Spec) { s.Parent = uuid.Max },
		"IssuerKey":       func(s *Spec) { s.IssuerKey = "did:key:z" },
		"Spares":          func(s *Spec) { s.Spares = Path{"a"} },
		"inert":           func(s *Spec) { s.makeInert() },
		"MinSize":         func(s *Spec) { s.Ext.MinSize = &one },
		"MaxSize":         func(s *Spec) { s.Ext.MaxSize = &one },
	}
	// A pile looks at ids and times by itself. The rest do not bear on what a spec allows or denies.
	leftOut := []string{
		"ID", "NotBefore", "ExpiresAt", "Delegable", "jsonBytes", "Ext", "Callbacks", "Other", "Label",
		"CreatedAt", "Issuer", "Source",
	}
	ix := NewIndex("")
	in := bucketOf(allowing, byDID)
	for _, of := range []reflect.Type{reflect.TypeFor[Spec](), reflect.TypeFor[Ext]()} {
		for field := range of.Fields() {
			change, counts := changes[field.Name]
			if !counts {
				require.Contains(t, leftOut, field.Name, "add it to likenessOf, or say here why not")
				continue
			}
			var changed Spec
			change(&changed)
			assert.NotEqual(t, ix.likenessOf(&Spec{}, in, true), ix.likenessOf(&changed, in, true), field.Name)
		}
	}
}
