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
	running bool // whether a call is under way, or a goroutine is about to make one
	crowded bool // whether the last round had more than one caller
	next    *round[K, V]
}

// round is one call, with the callers who share it.
type round[K comparable, V any] struct {
	callers int
	keys    []K
	places  map[K]int // the index of each key in keys
	done    chan struct{}
	values  []V
	err     error
}

// New returns a Group for a call that returns one value for each key. The call
// belongs to no single caller, so it must bound its own time.
func New[K comparable, V any](call func(keys []K) ([]V, error)) *Group[K, V] {
	return &Group[K, V]{call: call}
}

// Do returns the value for key from a call that begins after Do does. A caller that
// finds the group idle may make the call itself, and then waits for it even if ctx ends.
func (g *Group[K, V]) Do(ctx context.Context, key K) (value V, err error) {
	g.mu.Lock()
	if !g.running {
		g.running = true
		if !g.crowded {
			g.mu.Unlock()
			return g.doAlone(key)
		}
		go g.drain()
	}
	if g.next == nil {
		g.next = &round[K, V]{places: map[K]int{}, done: make(chan struct{})}
	}
	r := g.next
	place := r.join(key)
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

// join adds a caller to the round, and returns the index that its value will have.
func (r *round[K, V]) join(key K) int {
	r.callers++
	place, ok := r.places[key]
	if !ok {
		place = len(r.keys)
		r.places[key] = place
		r.keys = append(r.keys, key)
	}
	return place
}

// doAlone calls on the caller's goroutine, which spares a quiet hub two switches between
// goroutines. Callers that came meanwhile are left to drain.
func (g *Group[K, V]) doAlone(key K) (value V, err error) {
	defer func() {
		g.mu.Lock()
		defer g.mu.Unlock()
		g.running = g.next != nil
		if g.running {
			go g.drain()
		}
	}()
	values, err := g.call([]K{key})
	if err != nil {
		return value, err
	}
	return values[0], nil
}

// drain makes one call after another, until nobody waits.
func (g *Group[K, V]) drain() {
	for {
		// Yielding lets goroutines that are ready to run join this round. With none, it costs nothing.
		runtime.Gosched()
		r := g.take()
		if r == nil {
			return
		}
		r.values, r.err = g.call(r.keys)
		close(r.done)
	}
}

// take closes the next round to newcomers and returns it. If there is none, it marks
// the group as idle and returns nil.
func (g *Group[K, V]) take() *round[K, V] {
	g.mu.Lock()
	defer g.mu.Unlock()
	r := g.next
	g.next = nil
	g.running = r != nil
	if r != nil {
		g.crowded = r.callers > 1
	}
	return r
}
