package identity

import (
	"context"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/require"
)

func TestOneFetchServesAllAndSurvivesItsCaller(t *testing.T) {
	var fetches atomic.Int32
	started, release := make(chan struct{}), make(chan struct{})
	c := newCache(new(clock).now, func(ctx context.Context, _ string) result[int] {
		if fetches.Add(1) == 1 {
			close(started)
		}
		<-release
		return result[int]{value: 7, err: ctx.Err(), ttl: time.Minute}
	})

	ctx, cancel := context.WithCancel(t.Context())
	first := make(chan error)
	go func() { first <- c.get(ctx, "key").err }()
	<-started
	entries := make([]*entry[int], 20)
	var wg sync.WaitGroup
	for i := range entries {
		wg.Go(func() { entries[i] = c.get(t.Context(), "key") })
	}
	cancel()
	err := <-first
	requireKind(t, ErrUnavailable, err)
	require.ErrorIs(t, err, context.Canceled)

	close(release)
	wg.Wait()
	for _, e := range entries {
		require.NoError(t, e.err)
		require.Equal(t, 7, e.value)
	}
	require.EqualValues(t, 1, fetches.Load())
}

func TestFullSlotsMakeAFetchWaitThenFail(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s := make(semaphore, 1)
		require.NoError(t, s.acquire(t.Context()))
		ctx, cancel := context.WithTimeout(t.Context(), fetchTimeout)
		defer cancel()
		requireKind(t, ErrUnavailable, s.acquire(ctx))
		s.release()
		require.NoError(t, s.acquire(t.Context()))
	})
}
