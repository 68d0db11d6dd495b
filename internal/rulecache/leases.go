package rulecache

import (
	"context"
	"time"

	"github.com/caphub/caphub/capspec"
	"github.com/caphub/caphub/internal/lease"
	"github.com/caphub/caphub/internal/store"
)

// grant is a lease on one owner's rules.
type grant struct {
	// began is no later than the start of the read that the lease rests on.
	began time.Time
	// forgotten marks no lease at all, but a change by this node: no read from before it may be leased.
	forgotten bool
}

// Join makes this node's lease known, and takes note of the others'. It is for the node's start.
func (c *Cache) Join(ctx context.Context) error {
	if err := c.announcer.Announce(ctx); err != nil {
		return err
	}
	c.watcher.Wait(ctx) // An announcement is found to be out of use by seeing it twice.
	return nil
}

// Leased is like [Cache.Fresh], but it uses an earlier read while its lease lasts. The rules may
// then lack a change that has committed and has not been acknowledged. So they are for deciding,
// and not for use together with what the database says about rules.
func (c *Cache) Leased(ctx context.Context, owner capspec.DID) (*Snapshot, error) {
	length := c.announcer.Length()
	if length == 0 {
		return c.Fresh(ctx, owner)
	}
	e := c.find(owner)
	if e == nil {
		return c.takeLease(ctx, owner)
	}
	now := time.Now()
	if held := e.grant.Load(); held.lasts(length, now) {
		// Only use renews a lease, so an idle owner costs no queries.
		if now.Sub(held.began) > length/2 {
			c.renewLease(owner, e)
		}
		return e.snapshot.Load(), nil
	}
	// On a busy node a renewal may be late. To wait for it takes less than a read of one's own after it.
	if r := e.renewal.Load(); r != nil {
		select {
		case <-r.done:
		case <-ctx.Done():
			return nil, ctx.Err()
		}
		if r.err != nil {
			return nil, r.err // Another try would double the wait for a 503.
		}
		if e.grant.Load().lasts(length, now) {
			return e.snapshot.Load(), nil
		}
	}
	return c.takeLease(ctx, owner)
}

// lasts reports whether a lease of the given length, which may be nil, covers a request that had arrived by now.
func (g *grant) lasts(length time.Duration, now time.Time) bool {
	return g != nil && !g.forgotten && lease.Within(length, g.began, now)
}

// renewal is a lease that is being taken in the background.
type renewal struct {
	done chan struct{}
	// err is set before done is closed.
	err error
}

// renewLease starts a renewal, unless one is under way.
func (c *Cache) renewLease(owner capspec.DID, e *entry) {
	if e.renewal.Load() != nil {
		return
	}
	r := &renewal{done: make(chan struct{})}
	if !e.renewal.CompareAndSwap(nil, r) {
		return
	}
	go func() {
		defer close(r.done)
		defer e.renewal.Store(nil)
		_, r.err = c.takeLease(context.Background(), owner)
	}()
}

// takeLease returns fresh rules, and leases them if this node's announcement covers that.
func (c *Cache) takeLease(ctx context.Context, owner capspec.DID) (*Snapshot, error) {
	began := time.Now()
	covered := c.announcer.Covers(began)
	snapshot, err := c.Fresh(ctx, owner)
	if err != nil {
		return nil, err
	}
	// The entry may have been dropped meanwhile, and a new one has not loaded these rules.
	if e := c.find(owner); covered && e != nil && e.snapshot.Load() == snapshot {
		e.setGrant(&grant{began: began})
	}
	return snapshot, nil
}

// setGrant replaces the entry's grant, unless that began later.
func (e *entry) setGrant(next *grant) {
	for {
		held := e.grant.Load()
		if held != nil && held.began.After(next.began) {
			return
		}
		if e.grant.CompareAndSwap(held, next) {
			return
		}
	}
}

// Forget ends this node's lease on an owner's rules. It is for after a change that may have committed.
func (c *Cache) Forget(owner capspec.DID) {
	if e := c.find(owner); e != nil {
		e.setGrant(&grant{began: time.Now(), forgotten: true})
	}
}

// sighting is a version of the rules, and a time after it had committed.
type sighting struct {
	version store.Version
	at      time.Time
}

// Settle returns once no node can decide by rules that were replaced before the call.
// It must come before anything that tells of a change. It holds no connection while it
// waits, and fails only if ctx ends.
func (c *Cache) Settle(ctx context.Context, owner capspec.DID) error {
	called := time.Now()
	wait := c.watcher.Wait(ctx)
	if wait == 0 {
		return nil
	}
	since := called
	if seen, ok := c.firstSeen(ctx, owner); ok && seen.Before(called) {
		since = seen
	}
	return sleep(ctx, wait-time.Since(since))
}

// firstSeen returns a time by which the owner's latest change had committed, if it can tell.
// It spares the wait to those who ask about rules that have stood for a while.
func (c *Cache) firstSeen(ctx context.Context, owner capspec.DID) (at time.Time, ok bool) {
	version, err := c.store.Version(ctx, owner)
	if err != nil {
		return at, false
	}
	if version == (store.Version{}) {
		c.dropErased(owner)
		// Either there never were rules, or they were erased. An erasure ends only after it has settled.
		erasing, err := c.store.Tree(owner).IsBeingErased(ctx)
		return time.Time{}, err == nil && !erasing
	}
	e := c.find(owner)
	if e == nil {
		return at, false
	}
	newest := e.newest.Load()
	if newest == nil || newest.version != version {
		newest = &sighting{version, time.Now()}
		e.newest.Store(newest)
	}
	return newest.at, true
}

func sleep(ctx context.Context, length time.Duration) error {
	if length <= 0 {
		return nil
	}
	select {
	case <-time.After(length):
		return nil
	case <-ctx.Done():
		return ctx.Err()
	}
}
