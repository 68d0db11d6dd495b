package crew

import (
	"fmt"
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/caphub/caphub/internal/outbound"
)

func TestHowLongAnAnswerAsksToWait(t *testing.T) {
	now := time.Date(2030, 1, 1, 12, 0, 0, 0, time.UTC)
	resetIn := func(seconds int64) string { return fmt.Sprint("RateLimit-Reset: ", now.Unix()+seconds) }
	const final = -1
	for _, c := range []struct {
		status  int
		headers []string
		want    time.Duration
	}{
		{429, []string{"Retry-After: 7"}, 7 * time.Second},
		{503, []string{"Retry-After: 7"}, 7 * time.Second},
		{429, []string{"Retry-After: Tue, 01 Jan 2030 12:00:30 GMT"}, 30 * time.Second},
		{429, []string{"Retry-After: Tue, 01 Jan 2030 11:00:00 GMT"}, 0},
		{429, []string{"Retry-After: 99999999999999999999999"}, maxPause},
		{429, []string{"Retry-After: 7", resetIn(60)}, 7 * time.Second},
		{429, []string{resetIn(20), "RateLimit-Remaining: 0"}, 21 * time.Second},
		{429, []string{resetIn(20), "Date: Tue, 01 Jan 2030 11:59:00 GMT"}, 81 * time.Second},
		{429, []string{resetIn(1 << 40)}, maxPause},
		{503, []string{"RateLimit-Reset: 20"}, 21 * time.Second},
		{429, nil, 4 * time.Second},
		{429, []string{"Retry-After: -1"}, 4 * time.Second},
		{503, nil, final},
		{503, []string{resetIn(20), "RateLimit-Remaining: 2999"}, final},
		{500, []string{"Retry-After: 7"}, final},
		{200, []string{resetIn(20), "RateLimit-Remaining: 0"}, final},
	} {
		answer := &outbound.Response{Status: c.status, Header: http.Header{}}
		for _, line := range c.headers {
			name, value, _ := strings.Cut(line, ": ")
			answer.Header.Set(name, value)
		}
		pause, asked := pauseAfter(answer, 3, now)
		if !asked {
			pause = final
		}
		require.Equal(t, c.want, pause, "%d %q", c.status, c.headers)
	}
}
