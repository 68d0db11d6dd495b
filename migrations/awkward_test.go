package migrations_test

import (
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/caphub/caphub/capspec"
	"github.com/caphub/caphub/client"
	"github.com/caphub/caphub/internal/hubtest"
	"github.com/caphub/caphub/internal/rulesfile"
)

// The dump was made by the first release. It has three trees, each named for its
// owner's key. That release could revoke nothing in the first, and open neither of the others.
func TestSpecsThatAreNoLongerAcceptedOpen(t *testing.T) {
	h := open(t, "testdata/awkward/v1.sql")
	tree := func(t *testing.T, name string) (owner, kim *hubtest.Caller, specs []*capspec.Spec) {
		owner = person(t, h.NewOwner().In(t), name)
		owner.Owner = owner.DID
		specs, err := client.Collect(owner.Specs(t.Context(), client.SpecFilter{}))
		require.NoError(t, err)
		_, err = client.Collect(owner.Audit(t.Context(), client.AuditFilter{}))
		require.NoError(t, err)
		return owner, person(t, owner, "kim"), specs
	}
	lint := func(specs []*capspec.Spec) (kinds []string) {
		for _, finding := range rulesfile.Lint(capspec.NewIndex("", specs...), nil, time.Now()) {
			kinds = append(kinds, finding.Kind)
		}
		return kinds
	}

	t.Run("specs that are now refused or warned of", func(t *testing.T) {
		owner, kim, specs := tree(t, "doubtful")
		require.Len(t, specs, 9)
		require.Equal(t, []string{"field", "grantee", "grantee", "invalid", "invalid", "invalid"}, lint(specs))
		require.Equal(t, "granted granted", owner.Anonymous().Reason("R", "early")+" "+kim.Reason("R", "dots"))
		require.Equal(t, `{"a":{"b":1},"telecom":[{}]}`, string(kim.Do("GET", "profile", "").Is(200).Body))

		pending := owner.List("requests", "id")[0]
		owner.Do("POST", "requests/approve", `{"ids":["`+pending+`"]}`).Invalid("/ext/callbacks/0/uri")
		owner.Do("POST", "requests/"+pending+"/reject", "").Is(200)
		for _, spec := range specs {
			require.NoError(t, owner.Revoke(t.Context(), spec.ID))
		}
		require.Equal(t, "no_grant", kim.Reason("R", "profile"))
	})

	t.Run("delegations that cannot be read", func(t *testing.T) {
		owner, kim, specs := tree(t, "delegated")
		require.Equal(t, []string{"unreadable", "unreadable"}, lint(specs))
		require.Equal(t, "granted no_grant", kim.Reason("R", "docs/1")+" "+kim.NewCaller().Reason("R", "docs/1"))
		require.NoError(t, kim.Revoke(t.Context(), specs[1].ID))
		require.NoError(t, owner.Revoke(t.Context(), specs[0].ID))
		require.Empty(t, owner.List("capabilities", "cap_id"))
	})

	t.Run("a bar that cannot be read", func(t *testing.T) {
		owner, kim, specs := tree(t, "barred")
		require.Equal(t, []string{"unreadable", "unreadable", "unreadable"}, lint(specs))
		require.Equal(t, "denied granted", kim.Reason("R", "holds/h/app")+" "+kim.Reason("R", "holds/other/app"))
		require.NoError(t, owner.Revoke(t.Context(), specs[1].ID))
		owner.Do("DELETE", "holds/h/barred/k", "").Is(204)
		require.Equal(t, "granted", kim.Reason("R", "holds/h/app"))
	})
}
