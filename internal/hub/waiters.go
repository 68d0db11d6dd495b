package hub

import (
	"context"
	"sync"
	"time"
)

const (
	// pollInterval is how soon a waiter learns of a decision on another node.
	pollInterval = 300 * time.Millisecond
	// maxWaiters bounds that polling. One more gets its answer at once, and asks again.
	maxWaiters = 256
)

// waiters are the requests that wait for a decision. The zero value has none.
type waiters struct {
	mu       sync.Mutex
	decided  chan struct{}
	count    int
	stopping bool
}

// next returns a channel that the next decision on this node closes.
func (w *waiters) next() <-chan struct{} {
	w.mu.Lock()
	defer w.mu.Unlock()
	if w.decided == nil {
		w.decided = make(chan struct{})
	}
	return w.decided
}

func (w *waiters) wake() {
	w.mu.Lock()
	defer w.mu.Unlock()
	if w.decided != nil {
		close(w.decided)
		w.decided = nil
	}
}

// join adds n to the waiters, and reports whether there is room for them.
func (w *waiters) join(n int) bool {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.count += n
	return w.count <= maxWaiters && !w.stopping
}

// wait pauses for some of the time that is left, and reports whether to look again.
func (w *waiters) wait(ctx context.Context, decided <-chan struct{}, left time.Duration) bool {
	defer w.join(-1)
	if !w.join(1) || left <= 0 {
		return false
	}
	select {
	case <-decided:
	case <-time.After(min(left, pollInterval)):
	case <-ctx.Done():
	}
	return ctx.Err() == nil
}

// StopWaiting ends the waits for decisions, so that they do not hold up a stop.
func (h *Hub) StopWaiting() {
	h.waiters.mu.Lock()
	defer h.waiters.mu.Unlock()
	h.waiters.stopping = true
}
