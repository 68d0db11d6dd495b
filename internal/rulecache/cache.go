// Package rulecache keeps each owner's compiled rules in memory, and never hands out
// rules that a change acknowledged earlier has replaced.
//
// [Cache.Fresh] reads the owner's version, with a query that begins after the request
// did. If the version has moved, it loads the changes. No clock and no notification
// takes part, so a node that was paused or cut off cannot be wrong, only unavailable.
//
// [Cache.Leased] may use an earlier read. [Cache.Settle] is the other half of that bargain,
// which package lease describes.
package rulecache

import (
	"context"
	"log/slog"
	"sync"
	"sync/atomic"
	"time"
	"weak"

	"golang.org/x/sync/semaphore"

	"github.com/caphub/caphub/capspec"
	"github.com/caphub/caphub/internal/batch"
	"github.com/caphub/caphub/internal/lease"
	"github.com/caphub/caphub/internal/store"
)

// Snapshot is an owner's rules at one version.
type Snapshot struct {
	*capspec.Index
	Version store.Version
}

// Cache holds the snapshots of the owners that were used last.
type Cache struct {
	store     *store.Store
	maxBytes  int
	announcer *lease.Announcer
	watcher   *lease.Watcher

	mu     sync.RWMutex // held only to look up, add or drop an entry
	owners map[capspec.DID]*entry
	bytes  int
	// large is the one owner in owners whose rules take more than half of maxBytes, or empty.
	large capspec.DID
	// evicted has the rules that were dropped for room. While a request still uses them they
	// take up their memory anyway, and a load starts from them rather than make a second copy.
	evicted map[capspec.DID]weak.Pointer[Snapshot]

	// largeLoad lets one large load run at a time.
	largeLoad *semaphore.Weighted

	wholeLoads, partLoads atomic.Int64
}

// entry is what the cache holds for one owner.
type entry struct {
	snapshot atomic.Pointer[Snapshot]
	// loads lets requests share a load, and only one that began after they asked.
	loads *batch.Group[struct{}, *Snapshot]
	// loading is held by the load that will replace the snapshot, so that the snapshot only moves forward.
	loading  sync.Mutex
	lastUsed atomic.Int64 // in Unix seconds
	bytes    int          // as counted in Cache.bytes

	// grant is the present lease, or nil. The snapshot is no older than the read that it rests on.
	grant atomic.Pointer[grant]
	// renewal is nil unless one is under way.
	renewal atomic.Pointer[renewal]
	// newest is the last version that [Cache.Settle] has read, or nil.
	newest atomic.Pointer[sighting]
}

// Config holds what a [Cache] is made with.
type Config struct {
	Store *store.Store
	// MaxBytes is about how much it keeps. One owner's rules count for half of that at most, however large they are.
	MaxBytes int
	// Lease is the length of this node's leases, or 0 for none.
	Lease time.Duration
	Log   *slog.Logger
}

// NewCache returns an empty cache.
func NewCache(config Config) *Cache {
	return &Cache{
		store:     config.Store,
		maxBytes:  config.MaxBytes,
		announcer: lease.NewAnnouncer(config.Store, config.Lease, config.Log),
		watcher:   lease.NewWatcher(config.Store, config.Lease),
		owners:    map[capspec.DID]*entry{},
		evicted:   map[capspec.DID]weak.Pointer[Snapshot]{},
		largeLoad: semaphore.NewWeighted(1),
	}
}

// Fresh returns rules that hold every change acknowledged before the call.
func (c *Cache) Fresh(ctx context.Context, owner capspec.DID) (*Snapshot, error) {
	version, err := c.store.Version(ctx, owner)
	if err != nil {
		c.announcer.Doubt()
		return nil, err
	}
	// An owner without rules gets no entry, so that made-up DIDs cannot fill the cache.
	if version == (store.Version{}) {
		c.dropErased(owner)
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
	if version == (store.Version{}) {
		return empty(known.Owner()), nil
	}
	// Changes that queue for the lock share the entry's rules, and do not each load what came before them.
	e := c.entry(known.Owner())
	if snapshot := e.snapshot.Load(); snapshot.Version == version {
		return snapshot, nil
	}
	// A load that is under way may be waiting for this transaction's connection, so it is not waited for.
	if !e.loading.TryLock() {
		return c.advance(ctx, tx.Tree, later(e.snapshot.Load(), known))
	}
	defer e.loading.Unlock()
	return c.load(ctx, tx.Tree, e, later(e.snapshot.Load(), known))
}

// Holds reports whether an owner is in memory, which only one who has had rules can be.
func (c *Cache) Holds(owner capspec.DID) bool { return c.find(owner) != nil }

func empty(owner capspec.DID) *Snapshot { return &Snapshot{Index: capspec.NewIndex(owner)} }

// find returns an owner's entry, or nil.
func (c *Cache) find(owner capspec.DID) *entry {
	c.mu.RLock()
	defer c.mu.RUnlock()
	return c.owners[owner]
}

// entry returns an owner's entry, which is new if there was none, and marks it as used.
func (c *Cache) entry(owner capspec.DID) *entry {
	e := c.find(owner)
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
		next, err := c.loadInTurn(context.Background(), owner, e)
		return []*Snapshot{next}, err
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
	if changes.Version == from.Version {
		return from, nil
	}
	index := from.With(changes.Put, changes.Remove).WithMembers(changes.PutMembers, changes.RemoveMembers)
	return &Snapshot{Index: index, Version: changes.Version}, nil
}
