package rulecache

import (
	"cmp"
	"maps"
	"slices"
	"time"

	"github.com/caphub/caphub/capspec"
)

// account counts an entry's new snapshot, and drops the owners that have been
// idle longest if the cache is now too large.
func (c *Cache) account(e *entry, snapshot *Snapshot) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.owners[snapshot.Owner()] != e { // dropped while it loaded
		return
	}
	size := snapshot.Footprint()
	c.bytes += size - e.bytes
	e.bytes = size
	if c.bytes <= c.maxBytes {
		return
	}
	idleFirst := slices.SortedFunc(maps.Keys(c.owners), func(a, b capspec.DID) int {
		return cmp.Compare(c.owners[a].lastUsed.Load(), c.owners[b].lastUsed.Load())
	})
	// Making room for a tenth more spares the next loads this sort.
	for _, owner := range idleFirst {
		if c.bytes > c.maxBytes-c.maxBytes/10 && owner != snapshot.Owner() {
			c.drop(owner)
		}
	}
}

// DropIdle forgets the owners that were last used before the cutoff.
func (c *Cache) DropIdle(cutoff time.Time) {
	c.mu.Lock()
	defer c.mu.Unlock()
	for owner, e := range c.owners {
		if e.lastUsed.Load() < cutoff.Unix() {
			c.drop(owner)
		}
	}
}

func (c *Cache) drop(owner capspec.DID) {
	c.bytes -= c.owners[owner].bytes
	delete(c.owners, owner)
}

// Stats describes a [Cache].
type Stats struct {
	Owners, Bytes int
	// WholeLoads and PartLoads count the loads of all of an owner's rules, and of changes only.
	WholeLoads, PartLoads int64
}

// Stats returns the cache's present figures.
func (c *Cache) Stats() Stats {
	c.mu.RLock()
	defer c.mu.RUnlock()
	return Stats{Owners: len(c.owners), Bytes: c.bytes, WholeLoads: c.wholeLoads.Load(), PartLoads: c.partLoads.Load()}
}
