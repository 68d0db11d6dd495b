package capspec_test

import (
	"testing"

	"github.com/google/uuid"
	"github.com/stretchr/testify/require"
	"pgregory.net/rapid"

	"github.com/caphub/caphub/capspec"
	"github.com/caphub/caphub/internal/proptest"
)

func TestFootprintBoundIsNeverTooLow(t *testing.T) {
	exact := 0
	proptest.Check(t, 500, func(r *rapid.T) {
		var specs []*capspec.Spec
		for n := range rapid.IntRange(1, 8).Draw(r, "specs") {
			specs = append(specs, drawSpec(r, n+1).compile(r))
		}
		ix := capspec.NewIndex(owner, specs...)
		var put, stored []*capspec.Spec
		for range rapid.IntRange(1, 2).Draw(r, "put") {
			spec := drawSpec(r, rapid.IntRange(1, 12).Draw(r, "number")).compile(r)
			put = append(put, spec)
			stored = append(stored, capspec.ReadStored(spec.ID, spec.MarshalUnder(capspec.Path{})))
		}
		removed := pick(r, "removed", nil, []uuid.UUID{specs[0].ID})
		bound, after := ix.FootprintBound(put), ix.With(stored, removed).Footprint()
		require.GreaterOrEqual(r, bound, after)
		if bound == after {
			exact++
		}
	})
	require.Greater(t, exact, 5, "it is exact for specs that are only added")
}
