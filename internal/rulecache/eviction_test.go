package rulecache

import (
	"fmt"
	"maps"
	"runtime"
	"slices"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/caphub/caphub/capspec"
)

func numbered(i int) capspec.DID { return capspec.DID(fmt.Sprint("did:example:owner-", i)) }

// idleFor backdates an owner's last use, which is kept in whole seconds.
func (f *fixture) idleFor(owner capspec.DID, d time.Duration) {
	f.owners[owner].lastUsed.Store(time.Now().Add(-d).Unix())
}

func (f *fixture) requireOwners(owners ...capspec.DID) {
	f.t.Helper()
	require.ElementsMatch(f.t, owners, slices.Collect(maps.Keys(f.owners)))
	bytes := 0
	for _, e := range f.owners {
		bytes += e.snapshot.Load().Footprint()
	}
	require.Equal(f.t, bytes, f.Stats().Bytes)
}

func TestMemoryStaysWithinTheBound(t *testing.T) {
	t.Parallel()
	const bound, owners = 100 << 10, 40
	f := newFixture(t, bound)
	specs := f.newSpecs(owners)
	for i := range owners {
		f.write(numbered(i), specs[:i+1])
	}
	for round := range 2 * owners {
		i := round % owners
		requireRules(t, f.fresh(numbered(i)), specs[:i+1]...)
		require.LessOrEqual(t, f.Stats().Bytes, bound)
	}
	require.Greater(t, f.Stats().Bytes, bound/2, "more was dropped than had to be")
}

func TestTheIdlestOwnerGoesFirstAndComesBackFresh(t *testing.T) {
	t.Parallel()
	f := newFixture(t, 1<<20)
	specs := f.newSpecs(10)
	for i := range 4 {
		f.write(numbered(i), specs)
	}
	f.maxBytes = f.fresh(numbered(0)).Footprint() * 7 / 2
	for i := range 3 {
		f.fresh(numbered(i))
		f.idleFor(numbered(i), time.Duration(3-i)*time.Hour)
	}
	f.fresh(numbered(0))
	f.fresh(numbered(3))
	f.requireOwners(numbered(0), numbered(2), numbered(3))

	f.write(numbered(1), nil, specs[0].ID)
	requireRules(t, f.fresh(numbered(1)), specs[1:]...)
	f.requireOwners(numbered(0), numbered(1), numbered(3))
}

func TestOwnersWithoutRulesTakeNoMemory(t *testing.T) {
	t.Parallel()
	f := newFixture(t, 1<<20)
	requireRules(t, f.fresh(alice))
	f.requireOwners()
}

func TestDropIdle(t *testing.T) {
	t.Parallel()
	f := newFixture(t, 1<<20)
	for i := range 2 {
		f.write(numbered(i), f.newSpecs(3))
		f.fresh(numbered(i))
	}
	f.idleFor(numbered(0), 2*time.Hour)
	f.DropIdle(time.Now().Add(-time.Hour))
	f.requireOwners(numbered(1))
}

// The bound means something only if the estimate does. This test measures the
// whole heap, so it runs alone.
func TestCountedBytesCoverTheHeap(t *testing.T) {
	const specs = 20_000
	f := newFixture(t, 1<<30)
	f.write(alice, f.newSpecs(specs))
	heap := func() int {
		var stats runtime.MemStats
		runtime.GC()
		runtime.GC() // pools are emptied in two steps
		runtime.ReadMemStats(&stats)
		return int(stats.HeapAlloc)
	}
	f.fresh(alice)
	counted, loaded := f.Stats().Bytes, heap()
	f.DropIdle(time.Now().Add(time.Hour))
	freed := loaded - heap()
	t.Logf("a spec is counted as %d bytes, and takes %d", counted/specs, freed/specs)
	require.Less(t, freed, counted)
	require.Greater(t, freed, counted/2)
}
