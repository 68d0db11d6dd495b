package share

import (
	"context"
	"sync"
)

// Queues lets one caller of each owner go ahead at a time, in the order they came.
// The zero value is ready for use.
type Queues struct {
	mu      sync.Mutex
	byOwner map[string]*queue
}

type queue struct {
	// turn holds a value while it is someone's turn.
	turn chan struct{}
	// callers counts that one and those who wait.
	callers int
}

// Enter waits for the caller's turn, which lasts until it calls leave. It reports whether
// anyone was ahead. If ctx ends first, it returns that error.
func (qs *Queues) Enter(ctx context.Context, owner string) (leave func(), waited bool, err error) {
	q, waited := qs.join(owner)
	select {
	case q.turn <- struct{}{}:
	case <-ctx.Done():
		qs.quit(owner, q)
		return nil, waited, ctx.Err()
	}
	leave = func() {
		<-q.turn
		qs.quit(owner, q)
	}
	return leave, waited, nil
}

func (qs *Queues) join(owner string) (q *queue, existed bool) {
	qs.mu.Lock()
	defer qs.mu.Unlock()
	if qs.byOwner == nil {
		qs.byOwner = map[string]*queue{}
	}
	q, existed = qs.byOwner[owner]
	if !existed {
		q = &queue{turn: make(chan struct{}, 1)}
		qs.byOwner[owner] = q
	}
	q.callers++
	return q, existed
}

func (qs *Queues) quit(owner string, q *queue) {
	qs.mu.Lock()
	defer qs.mu.Unlock()
	q.callers--
	if q.callers == 0 {
		delete(qs.byOwner, owner)
	}
}
