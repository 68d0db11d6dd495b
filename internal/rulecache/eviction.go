package rulecache

import (
	"cmp"
	"maps"
	"slices"
	"time"
	"weak"

	"github.com/caphub/caphub/capspec"
)

// largeIdle is how long a large owner must have been idle to be dropped for a small one.
const largeIdle = time.Minute

// account counts an entry's new snapshot, and drops other owners if the cache is now too large.
//
// An owner is large if its rules take more than half of the bound. One such owner is kept, and
// leaves the other half to the rest, so that neither has the other loaded anew at every request.
func (c *Cache) account(e *entry, snapshot *Snapshot) {
	c.mu.Lock()
	defer c.mu.Unlock()
	loaded := snapshot.Owner()
	if c.owners[loaded] != e { // dropped while it loaded
		c.evicted[loaded] = weak.Make(snapshot)
		return
	}
	size := snapshot.Footprint()
	c.bytes += size - e.bytes
	e.bytes = size
	if c.large == loaded {
		c.large = ""
	}
	isLarge := size > c.maxBytes/2
	if other := c.owners[c.large]; other != nil {
		isIdle := other.lastUsed.Load() < time.Now().Add(-largeIdle).Unix()
		if isLarge || isIdle && c.bytes > c.maxBytes {
			c.evict(c.large)
		}
	}
	if isLarge {
		c.large = loaded
	}
	if c.countedBytes() > c.maxBytes {
		c.evictIdlest(loaded)
	}
}

// countedBytes returns what counts against the bound. It needs c.mu.
func (c *Cache) countedBytes() int {
	if large := c.owners[c.large]; large != nil {
		return c.bytes - large.bytes + c.maxBytes/2
	}
	return c.bytes
}

// evictIdlest makes room by dropping small owners, apart from one. It needs c.mu.
func (c *Cache) evictIdlest(spared capspec.DID) {
	idleFirst := slices.SortedFunc(maps.Keys(c.owners), func(a, b capspec.DID) int {
		return cmp.Compare(c.owners[a].lastUsed.Load(), c.owners[b].lastUsed.Load())
	})
	for _, owner := range idleFirst {
		// Making room for a tenth more spares the next loads this sort.
		if c.countedBytes() <= c.maxBytes-c.maxBytes/10 {
			return
		}
		// Dropping an owner during its first load would free nothing, and have a second load begin.
		isLoaded := c.owners[owner].bytes > 0
		if isLoaded && owner != spared && owner != c.large {
			c.evict(owner)
		}
	}
}

// evict drops an owner that may be in use. It needs c.mu.
func (c *Cache) evict(owner capspec.DID) {
	c.evicted[owner] = weak.Make(c.owners[owner].snapshot.Load())
	c.drop(owner)
}

// takeEvicted returns the rules that an owner had when it was evicted, or nil if their memory has been freed.
func (c *Cache) takeEvicted(owner capspec.DID) *Snapshot {
	c.mu.Lock()
	defer c.mu.Unlock()
	snapshot := c.evicted[owner].Value()
	delete(c.evicted, owner)
	return snapshot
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
	maps.DeleteFunc(c.evicted, func(_ capspec.DID, rules weak.Pointer[Snapshot]) bool { return rules.Value() == nil })
}

// dropErased forgets an owner who has been found without rules. Any that are in memory were erased.
func (c *Cache) dropErased(owner capspec.DID) {
	if !c.Holds(owner) {
		return
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.owners[owner] != nil {
		c.drop(owner)
	}
}

func (c *Cache) drop(owner capspec.DID) {
	c.bytes -= c.owners[owner].bytes
	delete(c.owners, owner)
	if c.large == owner {
		c.large = ""
	}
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
