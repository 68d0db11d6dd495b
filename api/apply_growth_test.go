package api_test

import (
	"runtime"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/caphub/caphub/capspec"
	"github.com/caphub/caphub/crudx"
	"github.com/caphub/caphub/internal/hubtest"
)

// It counts the allocations of the whole process, and so does not run in parallel.
func TestApplyingSpecsThatDifferOnlyByFilterIsLinear(t *testing.T) {
	h := hubtest.Start(t)
	numbered := func(from, to int) (specs []*capspec.Spec) {
		for n := from; n < to; n++ {
			specs = append(specs, &capspec.Spec{
				Grantee: capspec.Anyone(), Path: capspec.Path{}.Below(), Allow: crudx.Read,
				ObjectFilters: capspec.NewValues(map[string]capspec.Value{"n": capspec.Int(int64(n))}),
			})
		}
		return specs
	}
	allocations := func(size int) uint64 {
		owner := h.NewOwner()
		_, err := owner.Apply(t.Context(), "rules", numbered(0, size))
		require.NoError(t, err)

		var before, after runtime.MemStats
		runtime.ReadMemStats(&before)
		diff, err := owner.Apply(t.Context(), "rules", numbered(size-1, 2*size-1))
		runtime.ReadMemStats(&after)
		require.NoError(t, err)
		require.Equal(t, 1, diff.Unchanged)
		require.Len(t, diff.Removed, size-1)
		return after.Mallocs - before.Mallocs
	}
	require.Less(t, allocations(300), 12*allocations(30))
}
