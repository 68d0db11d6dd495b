package share

import (
	"context"
	"math"
	"slices"
	"sync"
)

// Pool lends units, such as bytes or connections, by a [Rule]. An owner that holds none may
// take whatever is free, since that is what the reserve is for.
//
// One owner's callers are served in the order they came. Among owners, those who hold least go first.
type Pool struct {
	rule Rule

	mu   sync.Mutex
	lent int64
	// accounts has the owners that hold units or wait for some.
	accounts map[string]*account
	// waiting are the accounts with a queue, the one that was served last at the end.
	waiting []*account
}

type account struct {
	owner string
	held  int64
	queue []*waiter
}

type waiter struct {
	units  int64
	served chan struct{}
}

// NewPool returns a pool with nothing lent.
func NewPool(rule Rule) *Pool { return &Pool{rule: rule, accounts: map[string]*account{}} }

// TryTake takes units for an owner if that needs no wait, and reports whether it did.
func (p *Pool) TryTake(owner string, units int64) bool {
	p.mu.Lock()
	defer p.mu.Unlock()
	a := p.account(owner)
	took := p.takeAtOnce(a, units)
	p.dropIfIdle(a)
	return took
}

// Take waits until it has taken units for an owner, which must be no more than the rule's Most.
// If ctx ends first, it takes nothing and returns that error.
func (p *Pool) Take(ctx context.Context, owner string, units int64) error {
	p.mu.Lock()
	a := p.account(owner)
	if p.takeAtOnce(a, units) {
		p.mu.Unlock()
		return nil
	}
	w := &waiter{units: units, served: make(chan struct{})}
	if len(a.queue) == 0 {
		p.waiting = append(p.waiting, a)
	}
	a.queue = append(a.queue, w)
	p.mu.Unlock()

	select {
	case <-w.served:
		return nil
	case <-ctx.Done():
	}
	if p.withdraw(a, w) {
		return ctx.Err()
	}
	return nil
}

// withdraw takes a waiter out of its queue. It returns false if that has been served meanwhile.
func (p *Pool) withdraw(a *account, w *waiter) bool {
	p.mu.Lock()
	defer p.mu.Unlock()
	place := slices.Index(a.queue, w)
	if place < 0 {
		return false
	}
	a.queue = slices.Delete(a.queue, place, place+1)
	if len(a.queue) == 0 {
		p.stopWaiting(a)
	}
	p.serve()
	p.dropIfIdle(a)
	return true
}

// Return gives back units that the owner has taken.
func (p *Pool) Return(owner string, units int64) {
	p.mu.Lock()
	defer p.mu.Unlock()
	a := p.accounts[owner]
	p.lend(a, -units)
	p.serve()
	p.dropIfIdle(a)
}

// The methods below need p.mu.

func (p *Pool) account(owner string) *account {
	a := p.accounts[owner]
	if a == nil {
		a = &account{owner: owner}
		p.accounts[owner] = a
	}
	return a
}

func (p *Pool) dropIfIdle(a *account) {
	if a.held == 0 && len(a.queue) == 0 {
		delete(p.accounts, a.owner)
	}
}

func (p *Pool) takeAtOnce(a *account, units int64) bool {
	if len(a.queue) > 0 || a.held > p.leastHeldByWaiting() || !p.fits(a, units) {
		return false
	}
	p.lend(a, units)
	return true
}

func (p *Pool) fits(a *account, units int64) bool {
	if a.held == 0 {
		return p.lent+units <= p.rule.Total()
	}
	return p.rule.Allows(a.held+units, p.lent+units)
}

func (p *Pool) lend(a *account, units int64) {
	a.held += units
	p.lent += units
}

func (p *Pool) leastHeldByWaiting() int64 {
	least := int64(math.MaxInt64)
	for _, a := range p.waiting {
		least = min(least, a.held)
	}
	return least
}

// serve lends to those who wait, for as long as one of those who hold least can be served.
func (p *Pool) serve() {
	for {
		least := p.leastHeldByWaiting()
		isNext := func(a *account) bool { return a.held == least && p.fits(a, a.queue[0].units) }
		next := slices.IndexFunc(p.waiting, isNext)
		if next < 0 {
			return
		}
		a := p.waiting[next]
		w := a.queue[0]
		a.queue = a.queue[1:]
		p.lend(a, w.units)
		close(w.served)
		p.stopWaiting(a)
		if len(a.queue) > 0 {
			p.waiting = append(p.waiting, a)
		}
	}
}

func (p *Pool) stopWaiting(a *account) {
	p.waiting = slices.DeleteFunc(p.waiting, func(other *account) bool { return other == a })
}
