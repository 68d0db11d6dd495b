package delivery

import (
	"net/url"
	"strings"
	"time"

	"github.com/caphub/caphub/internal/store"
)

const (
	// An endpoint's share is its number of slots: the attempts that it gets at a time
	// from one node. It grows by one with each answer, and halves with each result
	// that is [Result.Struggling].
	firstShare = 4
	maxShare   = 32
	// For an endpoint that answers quickly at its full share, more deliveries are
	// claimed ahead, so that it does not stand idle during a claim.
	claimedAhead = 96
	quickAnswer  = 100 * time.Millisecond

	// An endpoint that has struggled so often in a row is recovering: it is paused, and then
	// tried with one delivery. Otherwise a dead one would have its whole backlog tried and
	// rewritten. The newest delivery is tried, since the oldest may be what it cannot cope with.
	failuresBeforePause = 10
	maxRecoveryPause    = time.Minute
	// pauseAfterGone is how long this node sends nothing after a 410. By then the
	// database has the endpoint as closed.
	pauseAfterGone = time.Second
)

// endpoint is what a node knows of one target of one owner. The limiter's lock covers it.
type endpoint struct {
	store.Endpoint
	host *host

	// share is its number of slots, and sending how many of them are in use.
	share, sending int
	slotQueue      []slotRequest
	// busy counts its claimed deliveries, each of which holds a worker.
	busy int
	// quick says that its last delivery was done within quickAnswer.
	quick bool
	// due says that it may have deliveries to claim.
	due bool
	// claimFrom is the [store.Claim.From] of its next claim.
	claimFrom time.Time

	failures      int           // in a row
	recoveryPause time.Duration // the last one
	// pausedAt is when this node paused it, and pausedUntil the end of any node's pause.
	pausedAt, pausedUntil time.Time

	timer    *time.Timer // for wakeAt
	wakeAt   time.Time
	lastUsed time.Time
}

// capacity is how many deliveries may be claimed for it.
func (e *endpoint) capacity() int {
	if e.quick && e.share == maxShare {
		return maxShare + claimedAhead
	}
	return e.share
}

func (e *endpoint) isRecovering() bool { return e.failures >= failuresBeforePause }

func (e *endpoint) isPaused(now time.Time) bool { return now.Before(e.pausedUntil) }

// pause holds the endpoint back on this node. It never shortens a pause.
func (e *endpoint) pause(now time.Time, span time.Duration) {
	e.pausedAt = now
	if until := now.Add(span); until.After(e.pausedUntil) {
		e.pausedUntil = until
	}
}

// hostOf returns the host and port of a URI. A DID counts as a host of its own.
func hostOf(target string) string {
	if u, err := url.Parse(target); err == nil && u.Host != "" {
		return strings.ToLower(u.Host)
	}
	return target
}

// learn adjusts the share to the result of an attempt, and returns the pause that
// it calls for, if any. A pause for recovery starts at firstPause, and then doubles.
func (e *endpoint) learn(r Result, firstPause time.Duration, now time.Time) store.Pause {
	e.quick = r.Unsent || (r.Delivered && r.Took < quickAnswer)
	switch {
	case r.Unsent: // so that a backlog which is cancelled soon gets out of the way
		e.share = min(e.share+1, maxShare)
		return store.Pause{}
	case r.Gone:
		e.pause(now, pauseAfterGone)
		return store.Pause{}
	case r.Struggling:
		e.share = max(e.share/2, 1)
		e.failures++
	default:
		e.share = min(e.share+1, maxShare)
		e.failures = 0
		e.recoveryPause = 0
	}
	var pause store.Pause
	// Attempts that were under way when a pause began do not lengthen it.
	if e.isRecovering() && !e.isPaused(now) {
		e.recoveryPause = min(max(2*e.recoveryPause, firstPause), maxRecoveryPause)
		pause = store.Pause{For: e.recoveryPause, WaitingFor: store.WaitRecovery}
	}
	if r.RetryAfter > pause.For {
		pause = store.Pause{For: r.RetryAfter, WaitingFor: store.WaitRetryAfter}
	}
	if pause.For == 0 {
		return store.Pause{}
	}
	pause.Cause = r.cause()
	e.pause(now, pause.For)
	return pause
}
