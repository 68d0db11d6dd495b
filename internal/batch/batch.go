// Package batch lets concurrent callers share one call to the database.
package batch

import (
	"context"
	"runtime"
	"sync"
)

// Group gathers keys while a call is under way, and makes the next call with all
// of them. Unlike a single-flight group it never hands out the result of a call
// that began before Do did, which is what makes a shared read fresh.
type Group[K comparable, V any] struct {
	call func(keys []K) ([]V, error)

	mu      sync.Mutex
	running bool
	crowded bool // whether the last round was shared
	next    *round[K, V]
}

type round[K comparable, V any] struct {
	callers int
	keys    []K
	places  map[K]int
	done    chan struct{}
	values  []V
	err     error
}

// New returns a Group for a call that returns one value for each key. The call
// belongs to no single caller, so it must bound its own time.
func New[K comparable, V any](call func(keys []K) ([]V, error)) *Group[K, V] {
	return &Group[K, V]{call: call}
}

// Do returns the value for key from a call that begins after Do does.
func (g *Group[K, V]) Do(ctx context.Context, key K) (value V, err error) {
	g.mu.Lock()
	if !g.running {
		if g.running = true; !g.crowded {
			g.mu.Unlock()
			return g.doAlone(key)
		}
		go g.drain()
	}
	if g.next == nil {
		g.next = &round[K, V]{places: map[K]int{}, done: make(chan struct{})}
	}
	r := g.next
	r.callers++
	place, ok := r.places[key]
	if !ok {
		place, r.places[key], r.keys = len(r.keys), len(r.keys), append(r.keys, key)
	}
	g.mu.Unlock()

	select {
	case <-ctx.Done():
		return value, ctx.Err()
	case <-r.done:
	}
	if r.err != nil {
		return value, r.err
	}
	return r.values[place], nil
}

// doAlone calls on the caller's goroutine, which spares a quiet hub two handovers.
func (g *Group[K, V]) doAlone(key K) (value V, err error) {
	defer func() {
		g.mu.Lock()
		defer g.mu.Unlock()
		if g.running = g.next != nil; g.running {
			go g.drain()
		}
	}()
	values, err := g.call([]K{key})
	if err != nil {
		return value, err
	}
	return values[0], nil
}

func (g *Group[K, V]) drain() {
	for {
		// Whoever is ready to run may be about to join. With nobody, this costs nothing.
		runtime.Gosched()
		r := g.take()
		if r == nil {
			return
		}
		r.values, r.err = g.call(r.keys)
		close(r.done)
	}
}

// take closes the next round to newcomers and returns it, or ends the run.
func (g *Group[K, V]) take() *round[K, V] {
	g.mu.Lock()
	defer g.mu.Unlock()
	r := g.next
	if g.next, g.running = nil, r != nil; r != nil {
		g.crowded = r.callers > 1
	}
	return r
}
