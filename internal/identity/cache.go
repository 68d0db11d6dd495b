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
)

// errUnconfirmed marks the [ErrUnavailable] of a check that ran and failed.
var errUnconfirmed = errors.New("the cached document does not agree, and could not be fetched again")

// result is what one fetch found.
type result[V any] struct {
	value V
	err   error
	// ttl is how long value holds, and bytes roughly how much memory.
	ttl   time.Duration
	bytes int
}

// entry is a cached result. It never changes once it is stored.
type entry[V any] struct {
	result[V]
	fetched time.Time
	// serial tells this result from every other, without keeping it in memory. It is never zero.
	serial uint64
	// refetched is when an early refetch last ended, and refetchErr why it failed.
	refetched  time.Time
	refetchErr error
}

// cache shares fetches between concurrent callers and keeps their results. A fetch
// outlives the caller that began it, whose cancellation is thus nobody else's answer.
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
		// This only frees memory. Whether an entry still holds is for peek to say.
		ExpiryCalculator: otter.ExpiryWriting[K, *entry[V]](accountTTL),
	})}
}

// peek returns the entry for key if it still holds, and never waits.
func (c *cache[K, V]) peek(key K) (*entry[V], bool) {
	e, ok := c.entries.GetIfPresent(key)
	return e, ok && c.now().Sub(e.fetched) < e.ttl
}

func (c *cache[K, V]) get(ctx context.Context, key K) *entry[V] {
	if e, ok := c.peek(key); ok {
		return e
	}
	return c.load(ctx, key, nil)
}

// confirm returns the entry for key that passes check. If a cached value fails, it
// may be out of date, so it is fetched again, at most once each refetchInterval.
// Before any fetch, admit may refuse it.
func (c *cache[K, V]) confirm(ctx context.Context, key K, admit func() error, check func(V) error) (*entry[V], error) {
	doubted, ok := c.peek(key)
	if !ok {
		doubted = nil
	} else if err := doubted.passes(check); err == nil || doubted.err != nil || c.now().Sub(doubted.refetched) < refetchInterval {
		return doubted, err
	}
	if err := admit(); err != nil {
		return nil, err
	}
	e := c.load(ctx, key, doubted)
	return e, e.passes(check)
}

func (e *entry[V]) passes(check func(V) error) error {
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

// load fetches key, unless an entry other than doubted has arrived in the meantime.
func (c *cache[K, V]) load(ctx context.Context, key K, doubted *entry[V]) *entry[V] {
	if ctx.Err() == nil {
		flight := c.flights.DoChan(string(key), func() (any, error) {
			return c.replace(context.WithoutCancel(ctx), key, doubted), nil
		})
		select {
		case done := <-flight:
			return done.Val.(*entry[V])
		case <-ctx.Done():
		}
	}
	return &entry[V]{result: result[V]{err: unavailable("gave up waiting for %s: %w; try again", key, ctx.Err())}}
}

func (c *cache[K, V]) replace(ctx context.Context, key K, doubted *entry[V]) *entry[V] {
	current, holds := c.peek(key)
	if holds && current != doubted {
		return current
	}
	ctx, cancel := context.WithTimeout(ctx, fetchTimeout)
	defer cancel()
	next := &entry[V]{result: c.fetch(ctx, key), serial: c.serials.Add(1)}
	next.fetched = c.now()
	if next.err != nil {
		next.ttl, next.bytes = failureTTL, len(next.err.Error())
	}
	if holds {
		next.refetched = next.fetched
		if errors.Is(next.err, ErrUnavailable) && next.fetched.Sub(current.fetched) < current.ttl {
			// Anyone can cause a refetch, so one that fails must not displace a good value.
			kept := *current
			kept.refetched, kept.refetchErr = next.refetched, fmt.Errorf("%w: %w", errUnconfirmed, next.err)
			next = &kept
		}
	}
	// The key may be a slice of a whole request.
	c.entries.Set(K(strings.Clone(string(key))), next)
	return next
}

func admitAll() error { return nil }
