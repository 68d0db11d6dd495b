package ratelimit

import (
	"net/netip"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
)

func TestBurstThenRate(t *testing.T) {
	now := time.Unix(1000, 0)
	l := New[string](2, 3)
	l.now = func() time.Time { return now }
	allowed := func(key string) (n int) {
		for range 10 {
			exhausted := l.Exhausted(key)
			if l.Allow(key) {
				require.False(t, exhausted)
				n++
			} else {
				require.True(t, exhausted)
			}
		}
		return n
	}
	require.Equal(t, 3, allowed("a"))
	require.Equal(t, 3, allowed("b"))
	now = now.Add(time.Second)
	require.Equal(t, 2, allowed("a"))
	now = now.Add(time.Hour)
	require.Equal(t, 3, allowed("a"))
}

func TestConcurrentCallersShareOneBucket(t *testing.T) {
	l := New[string](0, 5)
	var allowed atomic.Int32
	var wg sync.WaitGroup
	for range 50 {
		wg.Go(func() {
			if l.Allow("a") {
				allowed.Add(1)
			}
		})
	}
	wg.Wait()
	require.EqualValues(t, 5, allowed.Load())
}

func TestMemoryIsBounded(t *testing.T) {
	l := New[int](1, 1)
	for key := range maxKeys + 5000 {
		l.Allow(key)
	}
	l.buckets.CleanUp()
	require.LessOrEqual(t, l.buckets.EstimatedSize(), maxKeys)
}

func TestNetwork(t *testing.T) {
	for addr, want := range map[string]string{
		"192.0.2.7":            "192.0.2.7",
		"::ffff:192.0.2.7":     "192.0.2.7",
		"2001:db8:1:2:3:4:5:6": "2001:db8:1:2::",
		"fe80::1%eth0":         "fe80::",
	} {
		require.Equal(t, netip.MustParseAddr(want), Network(netip.MustParseAddr(addr)))
	}
	require.Zero(t, Network(netip.Addr{}))
}
