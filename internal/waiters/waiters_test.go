package waiters

import (
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/require"
)

func TestWaiters(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		const pollInterval = 300 * time.Millisecond
		group, began := New[string](2, pollInterval), time.Now()
		a, b := group.Join("owner", "a", time.Second), group.Join("owner", "b", time.Second)
		require.False(t, group.Join("owner", "c", time.Second).Wait(t.Context()), "the group is full")

		group.Wake("a")
		require.True(t, a.Wait(t.Context()))
		require.Zero(t, time.Since(began), "a wake before the wait counts")
		require.True(t, b.Wait(t.Context()))
		require.Equal(t, pollInterval, time.Since(began))
		time.Sleep(time.Second)
		require.False(t, b.Wait(t.Context()))

		b.Leave()
		c := group.Join("owner", "c", time.Second)
		require.True(t, c.Wait(t.Context()))
		group.Stop()
		require.False(t, c.Wait(t.Context()))
	})
}

func TestOneOwnersWaitersLeavePlacesForAnother(t *testing.T) {
	group := New[int](256, time.Second)
	fill := func(owner string) (placed []*Waiter[int]) {
		for key := range 1000 {
			if w := group.Join(owner, key, time.Minute); w.woken != nil {
				placed = append(placed, w)
			}
		}
		return placed
	}
	first, second := fill("first"), fill("second")
	require.Len(t, first, 256)
	require.Len(t, second, 51)
	for _, w := range append(first, second...) {
		w.Leave()
	}
	require.Empty(t, group.byOwner)
}
