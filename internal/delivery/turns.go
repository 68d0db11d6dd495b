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
// endpoint to its share. If not, its worker is given back.
func (l *limiter) awaitTurn(ctx context.Context, id store.Endpoint) bool {
	turn := make(chan struct{})
	l.mu.Lock()
	e := l.endpoints[id]
	e.inLine = append(e.inLine, turn)
	e.giveTurns(time.Now())
	waits := len(e.inLine) > 0
	l.mu.Unlock()
	if !waits {
		return true
	}
	select {
	case <-turn:
		return true
	case <-ctx.Done():
	case <-time.After(turnPatience):
	}

	l.mu.Lock()
	defer l.mu.Unlock()
	place := slices.Index(e.inLine, turn)
	if place < 0 {
		return true // it came at the last moment
	}
	e.inLine, e.quick = slices.Delete(e.inLine, place, place+1), false
	l.hold(e, -1)
	l.update(e, time.Now())
	return false
}

func (e *endpoint) giveTurns(now time.Time) {
	for len(e.inLine) > 0 && e.sending < e.share && !now.Before(e.pausedUntil) {
		close(e.inLine[0])
		e.inLine = e.inLine[1:]
		e.sending++
	}
}

// finish gives back the turn and the worker of one delivery, and returns the pause
// that its result calls for. The result is nil if nothing was sent.
func (l *limiter) finish(id store.Endpoint, result *Result, firstPause time.Duration) (pause store.Pause) {
	l.mu.Lock()
	defer l.mu.Unlock()
	e, now := l.endpoints[id], time.Now()
	e.sending--
	l.hold(e, -1)
	if result != nil {
		pause = e.learn(*result, firstPause, now)
	}
	l.update(e, now)
	return pause
}
