package delivery

import (
	"context"
	"slices"
	"time"

	"github.com/caphub/caphub/internal/store"
)

// slotTimeout is how long a claimed delivery waits for a slot. Together with
// workTimeout it must be shorter than the lease.
const slotTimeout = 2 * time.Second

// slotRequest gets one answer when it is taken from its endpoint's queue: true if
// it has a slot, and false if the endpoint is paused.
type slotRequest chan bool

// acquireSlot waits for one of an endpoint's slots, which [limiter.releaseSlot] must give
// back. It returns false, without one, if the endpoint is paused, slotTimeout passes or ctx ends.
func (l *limiter) acquireSlot(ctx context.Context, id store.Endpoint) bool {
	request := make(slotRequest, 1)
	l.mu.Lock()
	e := l.endpoints[id]
	e.slotQueue = append(e.slotQueue, request)
	e.grantSlots(time.Now())
	l.mu.Unlock()
	select {
	case granted := <-request:
		return granted
	case <-ctx.Done():
	case <-time.After(slotTimeout):
	}
	return l.leaveQueue(e, request)
}

// leaveQueue withdraws a request. It returns true if a slot was granted at the last moment.
func (l *limiter) leaveQueue(e *endpoint, request slotRequest) bool {
	l.mu.Lock()
	defer l.mu.Unlock()
	place := slices.Index(e.slotQueue, request)
	if place < 0 {
		return <-request
	}
	e.slotQueue = slices.Delete(e.slotQueue, place, place+1)
	e.quick = false // too much was claimed ahead
	return false
}

// grantSlots gives the free slots to the oldest requests. During a pause it refuses all requests.
func (e *endpoint) grantSlots(now time.Time) {
	if e.isPaused(now) {
		for _, request := range e.slotQueue {
			request <- false
		}
		e.slotQueue = nil
		return
	}
	for len(e.slotQueue) > 0 && e.sending < e.share {
		e.slotQueue[0] <- true
		e.slotQueue = e.slotQueue[1:]
		e.sending++
	}
}

// releaseSlot gives back a slot, and returns the pause that the result of its attempt
// calls for, if any. The result is nil if the delivery was left as it was.
func (l *limiter) releaseSlot(id store.Endpoint, result *Result, firstPause time.Duration) store.Pause {
	l.mu.Lock()
	defer l.mu.Unlock()
	now := time.Now()
	e := l.endpoints[id]
	e.sending--
	var pause store.Pause
	if result != nil {
		pause = e.learn(*result, firstPause, now)
	}
	e.grantSlots(now) // after learn, so that a new pause or a smaller share already holds
	return pause
}
