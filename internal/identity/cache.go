package identity

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"sync/atomic"
	"time"

	"github.com/maypok86/otter/v2"
	"golang.org/x/sync/singleflight"
)

const (
	fetchTimeout = 10 * time.Second
	// failureTTL is how long an error is kept, "not found" included.
	failureTTL = 5 * time.Second
	// refetchInterval is the least time between two early refetches of one key.
	refetchInterval = 10 * time.Second

	cacheBytes = 32 << 20
	// entryOverhead stands for the memory of an entry beyond its key and its text.
	entryOverhead = 256
	// stringOverhead is the memory of a string in a list, beyond its text.
	stringOverhead = 16
)

// errUnconfirmed is wrapped around an [ErrUnavailable] when a cached value failed a
// check, and the refetch that might have mended that failed too.
var errUnconfirmed = errors.New("the cached document does not agree, and could not be fetched again")

// result is what one fetch found.
type result[V any] struct {
	value V
	err   error
	ttl   time.Duration // how long the result stays fresh
	bytes int           // roughly how much memory it takes
}

// entry is a cached result. It never changes once it is stored.
type entry[V any] struct {
	result[V]
	fetched time.Time
	// serial identifies the fetch, so that others can refer to its result without
	// keeping it in memory. It is never zero.
	serial uint64
	// refetched is when an early refetch last ended, and refetchErr why it failed.
	refetched  time.Time
	refetchErr error
}

// cache shares fetches between concurrent callers and keeps their results. A fetch
// goes on when the caller that began it is cancelled, since others may be waiting for it.
type cache[K ~string, V any] struct {
	entries *otter.Cache[K, *entry[V]]
	flights singleflight.Group
	serials atomic.Uint64
	fetch   func(context.Context, K) result[V]
	now     func() time.Time
}

func newCache[K ~string, V any](now func() time.Time, fetch func(context.Context, K) result[V]) *cache[K, V] {
	return &cache[K, V]{fetch: fetch, now: now, entries: otter.Must(&otter.Options[K, *entry[V]]{
		MaximumWeight: cacheBytes,
		Weigher:       func(key K, e *entry[V]) uint32 { return uint32(entryOverhead + len(key) + e.bytes) },
		// This only frees memory. Whether an entry is still fresh is for peek to say.
		ExpiryCalculator: otter.ExpiryWriting[K, *entry[V]](accountTTL),
	})}
}

// peek returns the entry for key and whether it is fresh. It never waits.
func (c *cache[K, V]) peek(key K) (*entry[V], bool) {
	e, ok := c.entries.GetIfPresent(key)
	return e, ok && c.now().Sub(e.fetched) < e.ttl
}

// get returns a fresh entry for key, fetching one if need be. A failure is in its err.
func (c *cache[K, V]) get(ctx context.Context, key K) *entry[V] {
	if e, ok := c.peek(key); ok {
		return e
	}
	return c.load(ctx, key, nil)
}

// getChecked is like get for a value that must pass check, such as a document that must
// hold a token's key. A cached value that fails may be out of date, so it is fetched
// again early, at most once each refetchInterval. A cached error is not.
//
// allowFetch is called before any fetch, and refuses it by returning an error.
func (c *cache[K, V]) getChecked(
	ctx context.Context, key K, allowFetch func() error, check func(V) error,
) (*entry[V], error) {
	var rejected *entry[V]
	if cached, fresh := c.peek(key); fresh {
		err := cached.validate(check)
		if err == nil {
			return cached, nil
		}
		if cached.err != nil || c.now().Sub(cached.refetched) < refetchInterval {
			return cached, err
		}
		rejected = cached
	}
	if err := allowFetch(); err != nil {
		return nil, err
	}
	e := c.load(ctx, key, rejected)
	return e, e.validate(check)
}

// alwaysAllow is the allowFetch of a caller that has no rate limit.
func alwaysAllow() error { return nil }

// validate returns the entry's own error, or else why its value fails check.
func (e *entry[V]) validate(check func(V) error) error {
	if e.err != nil {
		return e.err
	}
	err := check(e.value)
	if err != nil && e.refetchErr != nil {
		// The value might have passed, had it been possible to bring it up to date.
		return e.refetchErr
	}
	return err
}

// load joins or starts the one refresh of key, and waits for it until ctx ends.
// rejected is the fresh entry that failed a check, or nil.
func (c *cache[K, V]) load(ctx context.Context, key K, rejected *entry[V]) *entry[V] {
	if ctx.Err() == nil {
		flight := c.flights.DoChan(string(key), func() (any, error) {
			return c.refresh(context.WithoutCancel(ctx), key, rejected), nil
		})
		select {
		case done := <-flight:
			return done.Val.(*entry[V])
		case <-ctx.Done():
		}
	}
	return &entry[V]{result: result[V]{err: unavailable("gave up waiting for %s: %w; try again", key, ctx.Err())}}
}

// refresh fetches key and stores the result, unless a fresh entry other than rejected
// has arrived in the meantime.
func (c *cache[K, V]) refresh(ctx context.Context, key K, rejected *entry[V]) *entry[V] {
	current, fresh := c.peek(key)
	if fresh && current != rejected {
		return current
	}
	ctx, cancel := context.WithTimeout(ctx, fetchTimeout)
	defer cancel()
	next := &entry[V]{result: c.fetch(ctx, key), serial: c.serials.Add(1)}
	next.fetched = c.now()
	if next.err != nil {
		next.ttl = failureTTL
		next.bytes = len(next.err.Error())
	}
	if fresh { // This was an early refetch.
		next.refetched = next.fetched
		if errors.Is(next.err, ErrUnavailable) && next.fetched.Sub(current.fetched) < current.ttl {
			// Anyone can cause a refetch, so one that fails must not displace a good value.
			kept := *current
			kept.refetched = next.refetched
			kept.refetchErr = fmt.Errorf("%w: %w", errUnconfirmed, next.err)
			next = &kept
		}
	}
	// The key is cloned because it may be a substring that keeps a whole request in memory.
	c.entries.Set(K(strings.Clone(string(key))), next)
	return next
}
