package delivery

import (
	"errors"
	"fmt"
	"net/http"
	"testing"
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
		r := resultOf(&outbound.Response{Status: c.status, Header: http.Header{"Retry-After": {c.retryAfter}}}, c.err, c.fromHub, waits)
		require.Equal(t, [2]bool{c.delivered, c.gone}, [2]bool{r.Delivered, r.Gone}, "%+v", c)
		wait := max(r.RetryIn, r.RetryAfter)
		require.True(t, c.atLeast <= wait && wait <= c.atMost, "%+v: %s", c, wait)
	}
}
