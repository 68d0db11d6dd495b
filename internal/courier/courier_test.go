package courier

import (
	"errors"
	"fmt"
	"net/http"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/caphub/caphub/internal/outbound"
)

func TestAnswers(t *testing.T) {
	for _, c := range []struct {
		status          int
		retryAfter      string
		err             error
		fromHub, last   bool
		delivered, gone bool
		atLeast, atMost time.Duration
	}{
		{status: 200, delivered: true},
		{status: 204, delivered: true},
		{status: 302, atLeast: 10 * time.Second, atMost: 11 * time.Second},
		{status: 404, atLeast: 10 * time.Second, atMost: 11 * time.Second},
		{status: 410, gone: true},
		{status: 412, atLeast: 10 * time.Second, atMost: 11 * time.Second},
		{status: 412, fromHub: true, delivered: true},
		{status: 429, retryAfter: "120", atLeast: 2 * time.Minute, atMost: 2 * time.Minute},
		{status: 503, retryAfter: "1", atLeast: 10 * time.Second, atMost: 11 * time.Second},
		{status: 503, retryAfter: "Fri, 01 Jan 2100 00:00:00 GMT", atLeast: 24 * time.Hour, atMost: 24 * time.Hour},
		{status: 500, last: true},
		{status: 508},
		{err: errors.New("connection refused"), atLeast: 10 * time.Second, atMost: 11 * time.Second},
		{err: fmt.Errorf("dialling: %w", outbound.ErrRefused)},
	} {
		waits := []time.Duration{10 * time.Second, time.Hour}
		if c.last {
			waits = nil
		}
		r := judge(&outbound.Response{Status: c.status, Header: http.Header{"Retry-After": {c.retryAfter}}}, c.err, c.fromHub, waits)
		require.Equal(t, [2]bool{c.delivered, c.gone}, [2]bool{r.Delivered, r.Gone}, "%+v", c)
		require.True(t, c.atLeast <= r.RetryIn && r.RetryIn <= c.atMost, "%+v: %s", c, r.RetryIn)
	}
}

func TestAHangingEndpointKeepsToItsShare(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var gate Gate
		var held []*Turn
		for range 100 {
			if turn, later := gate.Enter(t.Context(), "hanging"); turn != nil {
				held = append(held, turn)
			} else {
				require.GreaterOrEqual(t, later, minBackoff)
			}
		}
		require.Len(t, held, firstShare)
		require.Equal(t, patience, time.Since(held[0].began), "only the first to find it full waits")

		healthy, _ := gate.Enter(t.Context(), "healthy")
		require.NotNil(t, healthy)
		require.GreaterOrEqual(t, gate.Delay("hanging"), minBackoff)
		require.Zero(t, gate.Delay("healthy"))
		require.Zero(t, gate.Delay("unknown"))
		held[0].Leave(false)
		require.Zero(t, gate.Delay("hanging"))
		again, _ := gate.Enter(t.Context(), "hanging")
		require.NotNil(t, again)
	})
}

func TestAnsweringEarnsAShareAndABacklogIsSpreadOut(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var gate Gate
		for range 100 {
			turn, _ := gate.Enter(t.Context(), "slow")
			time.Sleep(640 * time.Millisecond)
			turn.Leave(true)
		}
		results := make(chan time.Duration, 200)
		for range cap(results) {
			go func() {
				turn, later := gate.Enter(t.Context(), "slow")
				if turn != nil {
					time.Sleep(640 * time.Millisecond)
					turn.Leave(true)
				}
				results <- later
			}()
		}
		synctest.Wait()
		gate.mu.Lock()
		require.Equal(t, maxShare, gate.endpoints["slow"].busy)
		gate.mu.Unlock()
		var latest time.Duration
		for range cap(results) {
			latest = max(latest, <-results)
		}
		require.InDelta(t, 200*0.64/maxShare, latest.Seconds(), 1.5)
	})
}
