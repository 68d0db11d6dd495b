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
		a, b := group.Join("a", time.Second), group.Join("b", time.Second)
		require.False(t, group.Join("c", time.Second).Wait(t.Context()), "the group is full")

		group.Wake("a")
		require.True(t, a.Wait(t.Context()))
		require.Zero(t, time.Since(began), "a wake before the wait counts")
		require.True(t, b.Wait(t.Context()))
		require.Equal(t, pollInterval, time.Since(began))
		time.Sleep(time.Second)
		require.False(t, b.Wait(t.Context()))

		b.Leave()
		c := group.Join("c", time.Second)
		require.True(t, c.Wait(t.Context()))
		group.Stop()
		require.False(t, c.Wait(t.Context()))
	})
}
