package delivery

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"net/http"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/caphub/caphub/internal/outbound"
)

// StandardSchedule returns the waits between attempts that Standard Webhooks recommends.
func StandardSchedule() []time.Duration {
	return []time.Duration{
		5 * time.Second, 5 * time.Minute, 30 * time.Minute,
		2 * time.Hour, 5 * time.Hour, 10 * time.Hour, 14 * time.Hour, 20 * time.Hour, 24 * time.Hour,
	}
}

const (
	maxRetryAfter = 24 * time.Hour
	// keptReply is how many bytes of a reply or an error the log keeps.
	keptReply = 512
)

// Result is what came of an attempt.
type Result struct {
	// Status is that of the answer, or 0 if there was none.
	Status int
	// Reply is the start of the answer's body, and Error why there was no answer.
	Reply, Error string

	// Took is how long the attempt lasted.
	Took time.Duration

	// Unsent says that the delivery has ended without a request. Nothing else is then set.
	Unsent    bool
	Delivered bool
	// Gone says that the endpoint wants no more notifications.
	Gone bool
	// RetryIn is the wait until the next attempt, or 0 if there is none. A pause may add to it.
	RetryIn time.Duration
	// Struggling says that the endpoint did not answer, or answered that it cannot cope.
	Struggling bool
	// RetryAfter is how long it asked to be left alone.
	RetryAfter time.Duration
}

// overloadStatuses say that an endpoint, or what stands behind it, gets too much.
var overloadStatuses = []int{
	http.StatusTooManyRequests, http.StatusBadGateway, http.StatusServiceUnavailable, http.StatusGatewayTimeout,
}

// resultOf reads an answer, or the error in its place. fromHub says that the endpoint is
// another hub, and waits is what is left of the schedule.
func resultOf(answer *outbound.Response, err error, fromHub bool, waits []time.Duration) Result {
	var r Result
	if err != nil {
		r.Error = Excerpt([]byte(err.Error()))
		if errors.Is(err, outbound.ErrRefused) {
			return r // the address is not allowed, so there is no retry
		}
	} else {
		r.Status = answer.Status
		r.Reply = Excerpt(answer.Body)
	}
	alreadyStored := fromHub && r.Status == http.StatusPreconditionFailed
	r.Delivered = r.Status/100 == 2 || alreadyStored
	r.Gone = r.Status == http.StatusGone
	r.Struggling = err != nil || slices.Contains(overloadStatuses, r.Status)
	if r.Delivered || r.Gone || r.Status == http.StatusLoopDetected {
		return r
	}
	if err == nil {
		r.RetryAfter = max(retryAfter(answer.Header.Get("Retry-After")), 0)
	}
	if len(waits) > 0 {
		jitter := rand.N(waits[0]/10 + 1)
		r.RetryIn = waits[0] + jitter
	}
	return r
}

// cause puts a failure in a few words.
func (r Result) cause() string {
	if r.Status == 0 {
		return r.Error
	}
	return fmt.Sprint("the endpoint answered ", r.Status)
}

func retryAfter(header string) time.Duration {
	if seconds, err := strconv.ParseUint(header, 10, 32); err == nil {
		return min(time.Duration(seconds)*time.Second, maxRetryAfter)
	}
	if at, err := http.ParseTime(header); err == nil {
		return min(time.Until(at), maxRetryAfter)
	}
	return 0
}

// Excerpt returns the start of someone else's bytes as text that PostgreSQL can hold.
func Excerpt(body []byte) string {
	text := string(body[:min(len(body), keptReply)])
	return strings.ToValidUTF8(strings.ReplaceAll(text, "\x00", "\uFFFD"), "\uFFFD")
}
