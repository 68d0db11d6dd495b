// Package ratelimit limits how often each of many keys may do something, in
// bounded memory.
package ratelimit

import (
	"net/netip"
	"time"

	"github.com/maypok86/otter/v2"
	"golang.org/x/time/rate"
)

const maxKeys = 1 << 16

// Limiter keeps a token bucket for each of up to 65,536 keys. Past that it forgets
// the least active, which start again with a full bucket. It is safe for concurrent use.
type Limiter[K comparable] struct {
	buckets   *otter.Cache[K, *rate.Limiter]
	perSecond rate.Limit
	burst     int
	now       func() time.Time
}

// New returns a limiter that gives each key burst events at once, and perSecond from then on.
func New[K comparable](perSecond float64, burst int) *Limiter[K] {
	return &Limiter[K]{
		buckets:   otter.Must(&otter.Options[K, *rate.Limiter]{MaximumSize: maxKeys}),
		perSecond: rate.Limit(perSecond),
		burst:     burst,
		now:       time.Now,
	}
}

// Allow reports whether key may have one more event, and counts it if so.
func (l *Limiter[K]) Allow(key K) bool {
	bucket, ok := l.buckets.GetIfPresent(key)
	if !ok {
		bucket, _ = l.buckets.SetIfAbsent(key, rate.NewLimiter(l.perSecond, l.burst))
	}
	return bucket.AllowN(l.now(), 1)
}

// Exhausted reports whether key has used up its events, and counts nothing. It lets
// a caller that counts only failures refuse before it does the work.
func (l *Limiter[K]) Exhausted(key K) bool {
	bucket, ok := l.buckets.GetIfPresent(key)
	return ok && bucket.TokensAt(l.now()) < 1
}

// Network returns the key under which to count a client: its IPv4 address, or its
// IPv6 /64, since one machine usually has a whole /64 to choose from.
func Network(addr netip.Addr) netip.Addr {
	addr = addr.Unmap()
	if !addr.Is6() {
		return addr
	}
	return netip.PrefixFrom(addr, 64).Masked().Addr()
}
