package hubkeys

import (
	"context"
	"fmt"
	"slices"
	"sync/atomic"
	"time"

	"golang.org/x/sync/singleflight"

	"github.com/caphub/caphub/internal/store"
)

// Ring is a node's view of the keys. It reads them again when they are used after
// [MaxAge], so a node that uses none makes no query. It is safe for concurrent use.
type Ring struct {
	read    func(context.Context) (store.HubKeys, error)
	last    atomic.Pointer[reading]
	flights singleflight.Group
}

// reading is what one read found.
type reading struct {
	set *Set
	// began is no later than the moment at which the set was in force.
	began time.Time
}

// Open returns the ring of a database. The first node to start makes the keys.
func Open(ctx context.Context, db *store.Store) (*Ring, error) {
	began := time.Now()
	stored, err := db.HubKeys(ctx)
	if err != nil {
		return nil, err
	}
	missing := func(name Name) bool { return len(Schedule(stored, name)) == 0 }
	if slices.ContainsFunc(Names(), missing) {
		if stored, err = Rotate(ctx, db, Rotation{}); err != nil {
			return nil, err
		}
	}
	ring := &Ring{read: db.HubKeys}
	if _, err := ring.keep(stored, began); err != nil {
		return nil, err
	}
	return ring, nil
}

// Current returns the keys as they were at most [MaxAge] ago. If it cannot read them it
// fails, since older ones may have been dropped.
func (r *Ring) Current(ctx context.Context) (*Set, error) {
	if last := r.last.Load(); time.Since(last.began) < MaxAge {
		return last.set, nil
	}
	select {
	case done := <-r.flights.DoChan("", r.reread):
		if done.Err != nil {
			return nil, done.Err
		}
		return done.Val.(*Set), nil
	case <-ctx.Done():
		return nil, fmt.Errorf("waiting for the hub's keys: %w", ctx.Err())
	}
}

// Last returns the keys of the latest read, however long ago that was.
func (r *Ring) Last() *Set { return r.last.Load().set }

// reread serves all who wait, so it has no caller's context. An answer that took longer than MaxAge would be too old.
func (r *Ring) reread() (any, error) {
	began := time.Now()
	ctx, cancel := context.WithTimeout(context.Background(), MaxAge)
	defer cancel()
	stored, err := r.read(ctx)
	if err != nil {
		return nil, err
	}
	return r.keep(stored, began)
}

func (r *Ring) keep(stored store.HubKeys, began time.Time) (*Set, error) {
	set, err := parseSet(stored)
	if err != nil {
		return nil, err
	}
	r.last.Store(&reading{set: set, began: began})
	return set, nil
}
