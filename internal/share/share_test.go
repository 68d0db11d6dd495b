package share

import (
	"context"
	"testing"
	"testing/synctest"

	"github.com/stretchr/testify/require"
)

func takeAll(p *Pool, owner string) (took int) {
	for p.TryTake(owner, 1) {
		took++
	}
	return took
}

// waitFor starts a Take, and returns once that waits or is done. Its outcome comes on the channel.
func waitFor(ctx context.Context, p *Pool, owner string, units int64) chan error {
	done := make(chan error, 1)
	go func() { done <- p.Take(ctx, owner, units) }()
	synctest.Wait()
	return done
}

func TestEachOwnerLeavesAReserveForTheNext(t *testing.T) {
	p := NewPool(Rule{Most: 54, Reserve: 27})
	took := map[string]int{}
	for _, owner := range []string{"a", "b", "c", "d", "e", "f"} {
		took[owner] = takeAll(p, owner)
	}
	require.Equal(t, map[string]int{"a": 54, "b": 18, "c": 6, "d": 2, "e": 1, "f": 0}, took)

	for _, owner := range []string{"b", "c", "d", "e"} {
		p.Return(owner, int64(took[owner]))
	}
	require.False(t, p.TryTake("b", 28))
	require.True(t, p.TryTake("b", 27), "the whole reserve, in one piece")
	p.Return("a", 54)
	p.Return("b", 27)
	require.Empty(t, p.accounts)
}

func TestTheOwnerWhoHoldsLeastGoesFirst(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		p := NewPool(Rule{Most: 8, Reserve: 4})
		takeAll(p, "busy")
		busy := waitFor(t.Context(), p, "busy", 1)
		quiet := waitFor(t.Context(), p, "quiet", 8)
		for range 4 {
			require.Empty(t, quiet)
			p.Return("busy", 1)
			synctest.Wait()
			require.Empty(t, busy, "what it gives back is kept for the large request")
		}
		require.NoError(t, <-quiet)
		p.Return("quiet", 8)
		require.NoError(t, <-busy)
	})
}

func TestAWaitThatIsGivenUpTakesNothingAndLetsTheNextGo(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		p := NewPool(Rule{Most: 8, Reserve: 4})
		require.True(t, p.TryTake("a", 4))
		ctx, cancel := context.WithCancel(t.Context())
		large := waitFor(ctx, p, "a", 8)
		small := waitFor(t.Context(), p, "a", 1)
		require.Empty(t, small, "one owner's callers keep their order")
		require.True(t, p.TryTake("b", 1), "another owner passes them")
		cancel()
		require.ErrorIs(t, <-large, context.Canceled)
		require.NoError(t, <-small)
		require.EqualValues(t, 6, p.lent)
		require.Empty(t, p.waiting)
	})
}

func TestAQueueLetsOneCallerOfEachOwnerGoAhead(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var qs Queues
		leaveFirst, waited, err := qs.Enter(t.Context(), "a")
		require.NoError(t, err)
		require.False(t, waited)
		leaveOther, _, err := qs.Enter(t.Context(), "b")
		require.NoError(t, err)
		leaveOther()

		ended, cancel := context.WithCancel(t.Context())
		cancel()
		_, _, err = qs.Enter(ended, "a")
		require.ErrorIs(t, err, context.Canceled)

		second := make(chan bool, 1)
		go func() {
			leave, waited, _ := qs.Enter(t.Context(), "a")
			leave()
			second <- waited
		}()
		synctest.Wait()
		require.Empty(t, second)
		leaveFirst()
		require.True(t, <-second)
		require.Empty(t, qs.byOwner)
	})
}
