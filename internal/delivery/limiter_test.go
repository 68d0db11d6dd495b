package delivery

import (
	"fmt"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/caphub/caphub/capspec"
	"github.com/caphub/caphub/internal/store"
)

// fill claims for endpoints with endless backlogs, and returns how many workers each got.
func fill(l *limiter) map[store.Endpoint]int {
	got := map[store.Endpoint]int{}
	for claims := l.reserve(); len(claims) > 0; claims = l.reserve() {
		for _, claim := range claims {
			for range claim.Limit {
				claim.Claimed = append(claim.Claimed, &store.Claimed{})
			}
			got[claim.Endpoint] += claim.Limit
			l.claimed(claim)
			l.endpoints[claim.Endpoint].sending += claim.Limit
		}
	}
	return got
}

func finish(l *limiter, to store.Endpoint, result *Result, firstPause time.Duration) store.Pause {
	defer l.releaseWorker(to)
	return l.releaseSlot(to, result, firstPause)
}

// crowd gives an owner many endpoints on each of some hosts, and returns the workers that they take.
func crowd(l *limiter, owner capspec.DID, hosts ...string) (taken int) {
	for _, host := range hosts {
		for i := range 400 {
			l.wake(owner, fmt.Sprintf("https://%s/%d", host, i))
		}
	}
	for _, n := range fill(l) {
		taken += n
	}
	return taken
}

func TestEachOwnerAndHostLeavesRoomForTheNext(t *testing.T) {
	l := newLimiter()
	require.InDelta(t, workers/3, crowd(l, "did:example:a", "one.test"), 1)
	require.InDelta(t, workers/9, crowd(l, "did:example:a", "two.test"), 1)

	l = newLimiter()
	var hosts []string
	for i := range 50 {
		hosts = append(hosts, fmt.Sprint(i, ".test"))
	}
	left := workers
	for _, owner := range []capspec.DID{"did:example:a", "did:example:b", "did:example:c"} {
		taken := crowd(l, owner, hosts...)
		require.InDelta(t, left/2, taken, 8, owner)
		left -= taken
	}
}

func TestAShareGrowsWithAnswersAndHalvesWithOverload(t *testing.T) {
	l, to := newLimiter(), store.Endpoint{Owner: "did:example:a", Target: "https://a.test"}
	l.wake(to.Owner, to.Target)
	round := func(results ...*Result) int {
		share := fill(l)[to]
		for i := range share {
			var result *Result
			if i < len(results) {
				result = results[i]
			}
			finish(l, to, result, time.Second)
		}
		return share
	}
	answered, struggling := &Result{Delivered: true, Took: time.Second}, &Result{Struggling: true}
	require.Equal(t, firstShare, round())
	require.Equal(t, firstShare, round(answered, answered), "what was given back earns nothing")
	require.Equal(t, firstShare+2, round(struggling))
	require.Equal(t, firstShare/2+1, round(struggling, struggling))
	require.Equal(t, 1, round())
	for range 2 * maxShare {
		round(answered)
	}
	require.Equal(t, maxShare, round())
}

func TestAnEndpointThatKeepsFailingIsPausedForLongerAndLonger(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		l, to := newLimiter(), store.Endpoint{Owner: "did:example:a", Target: "https://a.test"}
		l.wake(to.Owner, to.Target)
		var pauses []time.Duration
		attempts := 0
		for len(pauses) < 5 {
			for range fill(l)[to] {
				attempts++
				if pause := finish(l, to, &Result{Struggling: true, Error: "refused"}, 10*time.Second); pause.For > 0 {
					require.Equal(t, store.Pause{For: pause.For, WaitingFor: store.WaitRecovery, Cause: "refused"}, pause)
					pauses = append(pauses, pause.For/time.Second)
					require.Empty(t, fill(l))
					time.Sleep(pause.For)
				}
			}
		}
		require.Equal(t, []time.Duration{10, 20, 40, 60, 60}, pauses)
		require.Equal(t, failuresBeforePause+4, attempts, "one attempt after each pause")
	})
}

func TestWhatIsClaimedAheadKeepsToTheShareAndIsGivenBack(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		l, to := newLimiter(), store.Endpoint{Owner: "did:example:a", Target: "https://a.test"}
		l.wake(to.Owner, to.Target)
		l.endpoints[to].share = maxShare
		l.endpoints[to].quick = true
		claimed := l.reserve()[0].Limit
		require.Equal(t, maxShare+claimedAhead, claimed)

		granted := make(chan bool, claimed)
		for range claimed {
			go func() { granted <- l.acquireSlot(t.Context(), to) }()
		}
		synctest.Wait()
		require.Len(t, granted, maxShare)
		finish(l, to, &Result{Delivered: true}, time.Second)
		synctest.Wait()
		require.Len(t, granted, maxShare+1)
		finish(l, to, &Result{Gone: true}, time.Second)
		synctest.Wait()
		for i := range claimed {
			require.Equal(t, i <= maxShare, <-granted, "nothing more is sent after a 410")
		}

		time.Sleep(pauseAfterGone)
		l.endpoints[to].sending = maxShare
		require.False(t, l.acquireSlot(t.Context(), to), "the wait for a slot times out")
	})
}

func TestAnIdleEndpointIsForgotten(t *testing.T) {
	l := newLimiter()
	l.wake("did:example:a", "https://a.test")
	claim := l.reserve()[0]
	l.forgetIdle(time.Now().Add(time.Hour))
	require.Len(t, l.endpoints, 1, "its claim is under way")
	l.claimed(claim)
	l.forgetIdle(time.Now().Add(time.Hour))
	require.Equal(t, [3]int{}, [3]int{len(l.endpoints), len(l.owners), l.busy})
}
