package courier

import (
	"context"
	"maps"
	"math/rand/v2"
	"slices"
	"sync"
	"time"
)

const (
	// An endpoint's share of the workers starts small and grows with each answer.
	firstShare = 4
	maxShare   = 32
	// A delivery waits for its turn only at an endpoint that is moving, and briefly.
	patience   = time.Second
	maxWaiting = 384

	minBackoff   = 5 * time.Second
	maxBackoff   = 10 * time.Minute
	maxEndpoints = 10_000
)

// Gate keeps each endpoint to a bounded share of a node's workers, so that one
// which is dead or slow cannot hold up the others. The zero Gate is ready for use.
type Gate struct {
	mu        sync.Mutex
	endpoints map[string]*endpoint
}

type endpoint struct {
	share, busy int
	waiting     []chan struct{}
	pace        time.Duration // how long an attempt takes, on a moving average
	moved       time.Time     // when an attempt last ended, or began on an idle endpoint
	answered    time.Time     // when one last got an answer
	booked      time.Time     // the latest turn given to a delivery that was sent away
}

// Turn is the right to make one attempt.
type Turn struct {
	gate     *Gate
	endpoint *endpoint
	began    time.Time
}

// Enter returns a turn at the target, or else when to come back.
func (g *Gate) Enter(ctx context.Context, target string) (*Turn, time.Duration) {
	g.mu.Lock()
	defer g.mu.Unlock()
	now := time.Now()
	e := g.endpoint(target, now)
	switch {
	case e.busy < e.share:
		if e.busy++; e.busy == 1 {
			e.moved = now
		}
	case e.stalled(now) || len(e.waiting) >= maxWaiting || e.queueTime() > patience || !g.wait(ctx, e):
		return nil, e.postpone(time.Now())
	}
	return &Turn{g, e, time.Now()}, 0
}

// Delay returns how long a new delivery should wait before it asks for a turn,
// which is no time unless the target's whole share is stuck.
func (g *Gate) Delay(target string) time.Duration {
	g.mu.Lock()
	defer g.mu.Unlock()
	if e, now := g.endpoints[target], time.Now(); e != nil && e.busy >= e.share && e.stalled(now) {
		return e.postpone(now)
	}
	return 0
}

func (g *Gate) endpoint(target string, now time.Time) *endpoint {
	if g.endpoints[target] == nil {
		if g.endpoints == nil {
			g.endpoints = map[string]*endpoint{}
		}
		if len(g.endpoints) >= maxEndpoints {
			maps.DeleteFunc(g.endpoints, func(_ string, e *endpoint) bool { return e.busy == 0 })
		}
		g.endpoints[target] = &endpoint{share: firstShare, answered: now}
	}
	return g.endpoints[target]
}

// wait gives up the lock until a turn is handed over, and reports whether one was.
func (g *Gate) wait(ctx context.Context, e *endpoint) bool {
	ready := make(chan struct{})
	e.waiting = append(e.waiting, ready)
	g.mu.Unlock()
	select {
	case <-ready:
	case <-time.After(patience):
	case <-ctx.Done():
	}
	g.mu.Lock()
	at := slices.Index(e.waiting, ready)
	if at >= 0 {
		e.waiting = slices.Delete(e.waiting, at, at+1)
	}
	return at < 0
}

func (e *endpoint) stalled(now time.Time) bool { return now.Sub(e.moved) >= patience }

func (e *endpoint) queueTime() time.Duration {
	return e.pace * time.Duration(len(e.waiting)) / time.Duration(e.share)
}

// postpone returns when a delivery that got no turn should come back. Coming too
// early costs the database a write, so a backlog is spread out.
func (e *endpoint) postpone(now time.Time) time.Duration {
	if silent := now.Sub(e.answered); silent >= patience+e.pace || e.pace == 0 || e.pace >= attemptTimeout/2 {
		backoff := min(max(2*silent, minBackoff), maxBackoff)
		return backoff + rand.N(backoff)
	}
	ahead := max(e.booked.Sub(now), e.queueTime(), 10*time.Millisecond) + e.pace/time.Duration(e.share)
	ahead = min(ahead, maxBackoff)
	e.booked = now.Add(ahead)
	return ahead
}

// Leave ends the turn. An endpoint that did not answer loses the share it had earned.
func (t *Turn) Leave(answered bool) {
	t.gate.mu.Lock()
	defer t.gate.mu.Unlock()
	e, now := t.endpoint, time.Now()
	e.busy, e.moved = e.busy-1, now
	if took := now.Sub(t.began); e.pace == 0 {
		e.pace = took
	} else {
		e.pace += (took - e.pace) / 8
	}
	if answered {
		e.share, e.answered = min(e.share+1, maxShare), now
	} else {
		e.share = firstShare
	}
	for ; e.busy < e.share && len(e.waiting) > 0; e.busy++ {
		close(e.waiting[0])
		e.waiting = e.waiting[1:]
	}
}
