// Package rulecache keeps each owner's compiled rules in memory, and never hands out
// rules that a change acknowledged earlier has replaced.
//
// Before every use it reads the owner's version, with a query that begins after
// the request did. If the version has moved, it loads the changes. No clock and
// no notification takes part, so a node that was paused or cut off cannot be
// wrong, only unavailable.
package rulecache

import (
	"context"
	"sync"
	"sync/atomic"
	"time"

	"github.com/caphub/caphub/capspec"
	"github.com/caphub/caphub/internal/batch"
	"github.com/caphub/caphub/internal/store"
)

// Snapshot is an owner's rules at one version.
type Snapshot struct {
	*capspec.Index
	Version store.Version
}

// Cache holds the snapshots of the owners that were used last.
type Cache struct {
	store    *store.Store
	maxBytes int

	mu     sync.RWMutex // held only to look up, add or drop an entry
	owners map[capspec.DID]*entry
	bytes  int

	wholeLoads, partLoads atomic.Int64
}

// entry is what the cache holds for one owner.
type entry struct {
	snapshot atomic.Pointer[Snapshot]
	// loads lets requests share a load, and only one that began after they asked.
	loads    *batch.Group[struct{}, *Snapshot]
	lastUsed atomic.Int64 // in Unix seconds
	bytes    int          // as counted in Cache.bytes
}

// NewCache returns a cache that keeps about maxBytes of rules. One owner's rules
// are kept even if they alone are more.
func NewCache(s *store.Store, maxBytes int) *Cache {
	return &Cache{store: s, maxBytes: maxBytes, owners: map[capspec.DID]*entry{}}
}

// Fresh returns rules that hold every change acknowledged before the call.
func (c *Cache) Fresh(ctx context.Context, owner capspec.DID) (*Snapshot, error) {
	version, err := c.store.Version(ctx, owner)
	if err != nil {
		return nil, err
	}
	// An owner without rules gets no entry, so that made-up DIDs cannot fill the cache.
	if version == (store.Version{}) {
		return empty(owner), nil
	}
	e := c.entry(owner)
	if snapshot := e.snapshot.Load(); snapshot.Version == version {
		return snapshot, nil
	}
	return e.loads.Do(ctx, struct{}{})
}

// Lock takes the lock on the owner's rules, and returns them as they stand under it.
func (c *Cache) Lock(ctx context.Context, tx *store.Tx, known *Snapshot) (*Snapshot, error) {
	version, err := tx.LockRules(ctx)
	if err != nil {
		return known, err
	}
	if version == known.Version {
		return known, nil
	}
	return c.advance(ctx, tx.Tree, known)
}

func empty(owner capspec.DID) *Snapshot { return &Snapshot{Index: capspec.NewIndex(owner)} }

// entry returns an owner's entry, which is new if there was none, and marks it as used.
func (c *Cache) entry(owner capspec.DID) *entry {
	c.mu.RLock()
	e := c.owners[owner]
	c.mu.RUnlock()
	if e == nil {
		e = c.addEntry(owner)
	}
	// Writing only once a second keeps the cores from contending for it.
	if now := time.Now().Unix(); e.lastUsed.Load() != now {
		e.lastUsed.Store(now)
	}
	return e
}

// addEntry adds an entry for an owner, unless another request has just done so.
func (c *Cache) addEntry(owner capspec.DID) *entry {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.owners[owner] == nil {
		c.owners[owner] = c.newEntry(owner)
	}
	return c.owners[owner]
}

func (c *Cache) newEntry(owner capspec.DID) *entry {
	e := &entry{}
	e.snapshot.Store(empty(owner))
	e.loads = batch.New(func([]struct{}) ([]*Snapshot, error) {
		next, err := c.advance(context.Background(), c.store.Tree(owner), e.snapshot.Load())
		if err != nil {
			return nil, err
		}
		e.snapshot.Store(next)
		c.account(e, next)
		return []*Snapshot{next}, nil
	})
	return e
}

// advance returns the rules as the database has them now. Readers of from are not disturbed.
func (c *Cache) advance(ctx context.Context, tree store.Tree, from *Snapshot) (*Snapshot, error) {
	changes, err := tree.Changes(ctx, from.Version)
	if err != nil {
		return nil, err
	}
	if changes.Whole {
		c.wholeLoads.Add(1)
		from = empty(from.Owner())
	} else {
		c.partLoads.Add(1)
	}
	return &Snapshot{Index: from.With(changes.Put, changes.Remove), Version: changes.Version}, nil
}
