// Package waiters is for long polls: it lets requests wait for something that this node
// or another may do. What this node does wakes them at once. For the rest, they poll.
//
// A request calls [Group.Join], and then checks for what it wants, again after each
// [Waiter.Wait] that returns true. At the end it calls [Waiter.Leave].
package waiters

import (
	"context"
	"sync"
	"time"

	"github.com/caphub/caphub/internal/share"
)

// Group is the requests that wait for things of one kind, each named by a key.
type Group[K comparable] struct {
	rule share.Rule
	poll time.Duration

	mu       sync.Mutex
	waiting  map[K]map[*Waiter[K]]bool
	count    int64
	byOwner  map[string]int64
	stopping bool
}

// New returns a group in which at most limit requests of one owner wait, which bounds their polling.
// A quarter as many more places are kept for other owners. Each request checks again after poll,
// if nothing wakes it sooner.
func New[K comparable](limit int64, poll time.Duration) *Group[K] {
	return &Group[K]{
		rule: share.Rule{Most: limit, Reserve: limit / 4}, poll: poll,
		waiting: map[K]map[*Waiter[K]]bool{}, byOwner: map[string]int64{},
	}
}

// Waiter is one request's place in a [Group].
type Waiter[K comparable] struct {
	group    *Group[K]
	owner    string
	key      K
	deadline time.Time
	woken    chan struct{} // nil if it has no place
}

// Join returns a waiter for key, which waits for up to timeout in all. It must come before
// the first check, so that no wake between a check and a wait is lost. If the owner has
// no place left, the waiter does not wait at all.
func (g *Group[K]) Join(owner string, key K, timeout time.Duration) *Waiter[K] {
	w := &Waiter[K]{group: g, owner: owner, key: key, deadline: time.Now().Add(timeout)}
	g.mu.Lock()
	defer g.mu.Unlock()
	if timeout <= 0 || !g.rule.Allows(g.byOwner[owner]+1, g.count+1) {
		return w
	}
	w.woken = make(chan struct{}, 1)
	if g.waiting[key] == nil {
		g.waiting[key] = map[*Waiter[K]]bool{}
	}
	g.waiting[key][w] = true
	g.count++
	g.byOwner[owner]++
	return w
}

// Leave gives up the waiter's place.
func (w *Waiter[K]) Leave() {
	if w.woken == nil {
		return
	}
	g := w.group
	g.mu.Lock()
	defer g.mu.Unlock()
	g.count--
	g.byOwner[w.owner]--
	if g.byOwner[w.owner] == 0 {
		delete(g.byOwner, w.owner)
	}
	delete(g.waiting[w.key], w)
	if len(g.waiting[w.key]) == 0 {
		delete(g.waiting, w.key)
	}
}

// Wait blocks until a wake or the next poll, and reports whether to check again. It returns
// false if the time was already over, the group is stopping or ctx has ended.
func (w *Waiter[K]) Wait(ctx context.Context) bool {
	left := time.Until(w.deadline)
	if w.woken == nil || left <= 0 || w.group.isStopping() {
		return false
	}
	select {
	case <-w.woken:
	case <-time.After(min(left, w.group.poll)):
	case <-ctx.Done():
	}
	return ctx.Err() == nil
}

// Wake ends the current [Waiter.Wait], or else the next, of all who wait for the key.
func (g *Group[K]) Wake(key K) {
	g.mu.Lock()
	defer g.mu.Unlock()
	wake(g.waiting[key])
}

func wake[K comparable](waiters map[*Waiter[K]]bool) {
	for w := range waiters {
		select {
		case w.woken <- struct{}{}:
		default:
		}
	}
}

// Stop ends all waits, so that they do not hold up the node's stop.
func (g *Group[K]) Stop() {
	g.mu.Lock()
	defer g.mu.Unlock()
	g.stopping = true
	for _, waiters := range g.waiting {
		wake(waiters)
	}
}

func (g *Group[K]) isStopping() bool {
	g.mu.Lock()
	defer g.mu.Unlock()
	return g.stopping
}
