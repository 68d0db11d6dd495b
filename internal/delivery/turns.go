package delivery

import (
	"context"
	"slices"
	"time"

	"github.com/caphub/caphub/internal/store"
)

// turnPatience is how long a delivery that was claimed ahead waits. With
// lookTimeout it is within the lease.
const turnPatience = 2 * time.Second

// awaitTurn reports whether a claimed delivery may be attempted, which keeps an
// endpoint to its share.
func (l *limiter) awaitTurn(ctx context.Context, id store.Endpoint) bool {
	turn := make(chan bool, 1)
	l.mu.Lock()
	e := l.endpoints[id]
	e.inLine = append(e.inLine, turn)
	e.giveTurns(time.Now())
	l.mu.Unlock()
	var given bool
	select {
	case given = <-turn:
	case <-ctx.Done():
		given = l.leaveLine(e, turn)
	case <-time.After(turnPatience):
		given = l.leaveLine(e, turn)
	}
	return given
}

// leaveLine reports whether the turn came at the last moment.
func (l *limiter) leaveLine(e *endpoint, turn chan bool) bool {
	l.mu.Lock()
	defer l.mu.Unlock()
	place := slices.Index(e.inLine, turn)
	if place < 0 {
		return <-turn
	}
	e.inLine, e.quick = slices.Delete(e.inLine, place, place+1), false
	return false
}

// giveTurns serves the line as far as the share goes. In a pause it sends all away.
func (e *endpoint) giveTurns(now time.Time) {
	paused := now.Before(e.pausedUntil)
	for len(e.inLine) > 0 && (paused || e.sending < e.share) {
		e.inLine[0] <- !paused
		e.inLine = e.inLine[1:]
		if !paused {
			e.sending++
		}
	}
}

// endTurn returns the pause that a result calls for. The result is nil if nothing came of the turn.
func (l *limiter) endTurn(id store.Endpoint, result *Result, firstPause time.Duration) (pause store.Pause) {
	l.mu.Lock()
	defer l.mu.Unlock()
	e, now := l.endpoints[id], time.Now()
	e.sending--
	if result != nil {
		pause = e.learn(*result, firstPause, now)
	}
	e.giveTurns(now)
	return pause
}

// release gives back the worker of one delivery.
func (l *limiter) release(id store.Endpoint) {
	l.mu.Lock()
	defer l.mu.Unlock()
	e := l.endpoints[id]
	l.hold(e, -1)
	l.update(e, time.Now())
}
