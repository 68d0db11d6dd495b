package crew

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"strconv"
	"time"

	"github.com/caphub/caphub/internal/outbound"
)

const (
	// maxTries is how often one page is asked for.
	maxTries = 5
	// maxPause bounds what a PDS can ask for, and so how long it can put off a schedule.
	maxPause = time.Hour
	// timeAfterPause is how much of a sync's time must be left after a pause for it to be worth waiting.
	timeAfterPause = 10 * time.Second
	// minUnixTime tells a time from a number of seconds. It is in the year 2001.
	minUnixTime = 1_000_000_000
)

// get fetches a URL of the PDS. If the PDS asks for a pause, get waits and tries again.
func (p *PDS) get(ctx context.Context, url string) (*outbound.Response, error) {
	for try := 1; ; try++ {
		answer, err := p.Client.Document(ctx, url, maxPageBytes)
		if err != nil {
			return nil, err
		}
		pause, asked := pauseAfter(answer, try, time.Now())
		if !asked {
			return answer, nil
		}
		if p.OnPause != nil {
			p.OnPause(pause)
		}
		if try == maxTries {
			return nil, fmt.Errorf("the PDS answered %d to the last of %d tries: sync again later", answer.Status, try)
		}
		if deadline, ok := ctx.Deadline(); ok && time.Until(deadline) < pause+timeAfterPause {
			return nil, fmt.Errorf("the PDS answered %d and asks for a pause of %s, which is longer than this sync "+
				"can wait: sync again after it", answer.Status, pause.Round(time.Second))
		}
		select {
		case <-time.After(pause):
		case <-ctx.Done():
			return nil, fmt.Errorf("waiting as the PDS asked: %w", ctx.Err())
		}
	}
}

// pauseAfter returns how long to wait after the answer to a try, of which the first is 1.
// It reports false if the answer is final.
func pauseAfter(answer *outbound.Response, try int, now time.Time) (time.Duration, bool) {
	if answer.Status != http.StatusTooManyRequests && answer.Status != http.StatusServiceUnavailable {
		return 0, false
	}
	if sent, err := http.ParseTime(answer.Header.Get("Date")); err == nil {
		now = sent // The times in an answer are by the server's clock.
	}
	if pause, ok := retryAfter(answer.Header, now); ok {
		return min(max(pause, 0), maxPause), true
	}
	if pause, ok := rateLimitReset(answer.Header, now); ok {
		// The header is in whole seconds, so the limit may last up to one more.
		return min(max(pause, 0), maxPause-time.Second) + time.Second, true
	}
	if answer.Status == http.StatusTooManyRequests {
		return time.Second << (try - 1), true
	}
	return 0, false
}

// retryAfter reads Retry-After, which is a number of seconds or a date.
func retryAfter(header http.Header, now time.Time) (time.Duration, bool) {
	value := header.Get("Retry-After")
	if seconds, ok := parseSeconds(value); ok {
		return seconds, true
	}
	at, err := http.ParseTime(value)
	return at.Sub(now), err == nil
}

// rateLimitReset reads RateLimit-Reset. In atproto that is a Unix time, and elsewhere a number
// of seconds. It says nothing about the answer while the limit has requests remaining.
func rateLimitReset(header http.Header, now time.Time) (time.Duration, bool) {
	if remaining, err := strconv.Atoi(header.Get("RateLimit-Remaining")); err == nil && remaining > 0 {
		return 0, false
	}
	reset, ok := parseSeconds(header.Get("RateLimit-Reset"))
	if reset >= minUnixTime*time.Second {
		return time.Unix(0, 0).Add(reset).Sub(now), ok
	}
	return reset, ok
}

// parseSeconds reads a number of seconds. One that is over 32 bits counts as the largest that is not.
func parseSeconds(s string) (time.Duration, bool) {
	seconds, err := strconv.ParseUint(s, 10, 32)
	return time.Duration(seconds) * time.Second, err == nil || errors.Is(err, strconv.ErrRange)
}
