package rulecache

import (
	"context"
	"runtime"
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/caphub/caphub/internal/store"
)

func TestAnOwnerAboveTheBoundAndSmallOnesKeepEachOther(t *testing.T) {
	t.Parallel()
	const bound = 20 << 10
	f := newFixture(t, bound)
	f.write(alice, f.newSpecs(100))
	for i := range 20 {
		f.write(numbered(i), f.newSpecs(1))
	}
	for range 5 {
		f.fresh(alice)
		f.fresh(numbered(0))
	}
	f.requireLoads(2, 0)

	large := f.fresh(alice).Footprint()
	require.Greater(t, large, bound)
	for i := range 20 {
		f.fresh(numbered(i))
		require.LessOrEqual(t, f.Stats().Bytes, large+bound/2)
		require.True(t, f.Holds(alice))
	}
	f.idleFor(alice, time.Hour)
	f.fresh(numbered(0))
	require.False(t, f.Holds(alice), "an idle one goes")
}

func TestEvictedRulesThatAreInUseAreNotLoadedAgain(t *testing.T) {
	t.Parallel()
	f := newFixture(t, 20<<10)
	f.write(alice, f.newSpecs(100))
	f.write(numbered(0), f.newSpecs(100))
	inUse := f.fresh(alice)
	f.fresh(numbered(0))
	f.requireOwners(numbered(0))

	require.Same(t, inUse, f.fresh(alice))
	f.requireOwners(alice)
	f.requireLoads(2, 1)

	runtime.GC()
	require.Nil(t, f.takeEvicted(numbered(0)), "nothing keeps rules alive that are not in use")
}

func TestChangesThatQueueShareOneLoad(t *testing.T) {
	t.Parallel()
	f := newFixture(t, 1<<20)
	known := f.fresh(alice)
	f.write(alice, f.newSpecs(100))
	for range 5 {
		require.NoError(t, f.store.Tree(alice).Transact(t.Context(), func(ctx context.Context, tx *store.Tx) error {
			locked, err := f.Lock(ctx, tx, known)
			require.Same(t, f.fresh(alice), locked)
			return err
		}))
	}
	f.requireLoads(1, 0)
}

func TestLargeLoadsTakeTurnsAndSmallOnesPassThem(t *testing.T) {
	t.Parallel()
	const small = 30
	f := newFixture(t, 32<<10)
	f.write(alice, f.newSpecs(20))
	for i := range small {
		f.write(numbered(i), f.newSpecs(1))
	}
	require.True(t, f.largeLoad.TryAcquire(1), "another large load is under way")
	var requests sync.WaitGroup
	request := func() {
		_, err := f.Fresh(t.Context(), alice)
		assert.NoError(t, err)
	}
	requests.Go(request)
	require.Eventually(t, func() bool { return f.Holds(alice) }, time.Minute, time.Millisecond)
	f.find(alice).lastUsed.Store(0)
	for i := range small { // They overfill the cache, which must not drop the load that waits.
		f.fresh(numbered(i))
	}
	f.requireLoads(small, 0)
	require.True(t, f.Holds(alice))

	requests.Go(request)
	f.largeLoad.Release(1)
	requests.Wait()
	require.EqualValues(t, small+1, f.Stats().WholeLoads)
}
