package capspec

import (
	"cmp"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/stretchr/testify/require"
)

func TestChangesAreSortedByShapeAndKey(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	byTerm := func(a, b change) int { return cmp.Or(compareShapes(a.shape, b.shape), cmp.Compare(a.key, b.key)) }
	for _, size := range []int{0, 1, 47, 48, 20_000} {
		for _, keyBits := range []uint64{0, 3, 1<<63 | 1, 1<<64 - 1} {
			for shapes := range 3 {
				changes := make([]change, size)
				for i := range changes {
					changes[i].segment = uint16(random.IntN(shapes + 1))
					changes[i].key = random.Uint64() & keyBits
					changes[i].spec = int32(i)
				}
				sorted := slices.Clone(changes)
				sortChanges(sorted)
				require.True(t, slices.IsSortedFunc(sorted, byTerm))

				restored := make([]change, size)
				for _, c := range sorted {
					restored[c.spec] = c
				}
				require.True(t, slices.Equal(changes, restored), "each change is there once")
			}
		}
	}
}
