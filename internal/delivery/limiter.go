package delivery

import (
	"sync"
	"time"

	"github.com/caphub/caphub/capspec"
	"github.com/caphub/caphub/internal/store"
)

const (
	// workers is how many claimed deliveries a node holds at a time.
	workers = 1024
	// endpointsPerClaim bounds one round trip, which everyone else waits for.
	endpointsPerClaim = 64
	// lateCommit is how far a claim looks back behind the last one, for deliveries
	// that were stored earlier but committed later. A sweep finds any that took longer.
	lateCommit = 250 * time.Millisecond
	// pauseRecorded is how long a pause that this node began may take to reach the
	// database. After that, what a sweep reads there replaces what the node remembers.
	pauseRecorded = 2 * time.Second
)

// limiter shares a node's workers: among owners first, then among an owner's hosts,
// then among a host's endpoints. A worker cannot be taken back from an attempt, so some
// are always left free: an owner takes at most half of those that other owners leave,
// and one host about a third of them.
type limiter struct {
	// ready is signalled when there may be something to claim.
	ready chan struct{}

	mu        sync.Mutex
	busy      int // the workers in use, here and in owner, host and endpoint
	owners    map[capspec.DID]*owner
	waiting   map[*owner]bool
	endpoints map[store.Endpoint]*endpoint
}

// owner is the limiter's state for one owner. An endpoint is waiting, for workers, if it is
// due, not paused and below its capacity. A host or an owner is waiting if one of its endpoints is.
type owner struct {
	busy    int
	hosts   map[string]*host
	waiting map[*host]bool
}

// host is the limiter's state for those endpoints of one owner that are on one server.
type host struct {
	owner           *owner
	busy, endpoints int
	waiting         map[*endpoint]bool
}

func newLimiter() *limiter {
	return &limiter{
		ready:  make(chan struct{}, 1),
		owners: map[capspec.DID]*owner{}, waiting: map[*owner]bool{}, endpoints: map[store.Endpoint]*endpoint{},
	}
}

// roomOfOwner is positive while an owner holds fewer workers than are free. So it may
// take more until it has half of those that the others leave.
func (l *limiter) roomOfOwner(o *owner) int { return workers - l.busy - o.busy }

// roomOfHost applies the same rule to a host, within its owner's room.
func (l *limiter) roomOfHost(h *host) int { return l.roomOfOwner(h.owner) - h.busy }

// hasRoom reports whether an endpoint may take one more worker.
func (l *limiter) hasRoom(e *endpoint) bool { return e.busy < min(e.capacity(), l.roomOfHost(e.host)) }

// addBusy counts n more workers as held by an endpoint, or fewer if n is negative.
func (l *limiter) addBusy(e *endpoint, n int) {
	e.busy += n
	e.host.busy += n
	e.host.owner.busy += n
	l.busy += n
}

// endpoint returns the state of an endpoint, which is new if it was not in use.
func (l *limiter) endpoint(id store.Endpoint) *endpoint {
	if e := l.endpoints[id]; e != nil {
		return e
	}
	o := l.owners[id.Owner]
	if o == nil {
		o = &owner{hosts: map[string]*host{}, waiting: map[*host]bool{}}
		l.owners[id.Owner] = o
	}
	name := hostOf(id.Target)
	if o.hosts[name] == nil {
		o.hosts[name] = &host{owner: o, waiting: map[*endpoint]bool{}}
	}
	e := &endpoint{Endpoint: id, host: o.hosts[name], share: firstShare}
	e.host.endpoints++
	l.endpoints[id] = e
	return e
}

// update files an endpoint as waiting or not, after any change to it.
func (l *limiter) update(e *endpoint, now time.Time) {
	e.lastUsed = now
	e.grantSlots(now)
	paused := e.isPaused(now)
	if paused && e.due {
		l.wakeAt(e, e.pausedUntil)
	}
	h := e.host
	if e.due && !paused && e.busy < e.capacity() {
		h.waiting[e] = true
		h.owner.waiting[h] = true
		l.waiting[h.owner] = true
	} else {
		delete(h.waiting, e)
	}
	if len(h.waiting) == 0 {
		delete(h.owner.waiting, h)
	}
	if len(h.owner.waiting) == 0 {
		delete(l.waiting, h.owner)
	}
	if len(l.waiting) > 0 {
		select {
		case l.ready <- struct{}{}:
		default:
		}
	}
}

// wakeAt makes an endpoint due at the given time, unless it is woken sooner anyway.
func (l *limiter) wakeAt(e *endpoint, at time.Time) {
	if e.timer != nil && !at.Before(e.wakeAt) {
		return
	}
	if e.timer != nil {
		e.timer.Stop()
	}
	var timer *time.Timer
	timer = time.AfterFunc(time.Until(at), func() {
		l.mu.Lock()
		defer l.mu.Unlock()
		if e.timer == timer { // it has not been replaced meanwhile
			e.timer = nil
			e.due = true
			l.update(e, time.Now())
		}
	})
	e.timer = timer
	e.wakeAt = at
}

// wake says that endpoints have deliveries which are due. It returns how many of
// the endpoints are paused or at their capacity.
func (l *limiter) wake(owner capspec.DID, targets ...string) (postponed int) {
	l.mu.Lock()
	defer l.mu.Unlock()
	now := time.Now()
	for _, target := range targets {
		e := l.endpoint(store.Endpoint{Owner: owner, Target: target})
		e.due = true
		l.update(e, now)
		if !e.host.waiting[e] {
			postponed++
		}
	}
	return postponed
}

// found takes in what a sweep has read of an endpoint. If that falls due within the
// horizon, it sets a timer. Anything later is left to a later sweep.
func (l *limiter) found(head store.Head, horizon time.Duration) {
	l.mu.Lock()
	defer l.mu.Unlock()
	wait := max(head.DueIn, head.PausedFor)
	if wait > horizon && l.endpoints[head.Endpoint] == nil {
		return
	}
	e := l.endpoint(head.Endpoint)
	now := time.Now()
	if head.DueAt.Before(e.claimFrom) {
		e.claimFrom = head.DueAt
	}
	if now.Sub(e.pausedAt) > pauseRecorded {
		e.pausedUntil = now.Add(head.PausedFor)
	}
	if head.DueIn <= 0 {
		e.due = true
	} else if wait <= horizon {
		l.wakeAt(e, now.Add(wait))
	}
	l.update(e, now)
}

// reserve sets workers aside for the endpoints that wait, and returns what to claim
// for them. Each owner and each of its hosts gets an equal part of endpointsPerClaim.
// Go walks maps in a random order, so none is always last.
func (l *limiter) reserve() (claims []*store.Claim) {
	l.mu.Lock()
	defer l.mu.Unlock()
	now := time.Now()
	perOwner := max(endpointsPerClaim/max(len(l.waiting), 1), 1)
	for o := range l.waiting {
		ownerEnd := min(len(claims)+perOwner, endpointsPerClaim)
		perHost := max(perOwner/len(o.waiting), 1)
		for h := range o.waiting {
			if len(claims) == ownerEnd || l.roomOfOwner(o) <= 0 {
				break
			}
			claims = l.reserveAt(h, claims, min(len(claims)+perHost, ownerEnd), now)
		}
	}
	return claims
}

// reserveAt adds claims for the endpoints of one host, until there are end of them in all.
func (l *limiter) reserveAt(h *host, claims []*store.Claim, end int, now time.Time) []*store.Claim {
	for e := range h.waiting {
		if len(claims) == end || l.roomOfHost(h) <= 0 {
			break
		}
		claim := store.Claim{Endpoint: e.Endpoint, From: e.claimFrom, Newest: e.isRecovering()}
		for l.hasRoom(e) {
			l.addBusy(e, 1)
			claim.Limit++
		}
		if claim.Limit > 0 {
			claims = append(claims, new(claim))
			e.due = false
			l.update(e, now)
		}
	}
	return claims
}

// claimed takes in the result of a claim, and gives back the workers for which there was no delivery.
func (l *limiter) claimed(c *store.Claim) {
	l.mu.Lock()
	defer l.mu.Unlock()
	e := l.endpoints[c.Endpoint]
	l.addBusy(e, len(c.Claimed)-c.Limit)
	if len(c.Claimed) == c.Limit {
		e.due = true // there may be more
	}
	// The next claim starts near where this one ended, unless a sweep has meanwhile
	// found an earlier delivery and moved e.claimFrom back.
	if len(c.Claimed) > 0 && !c.Newest && e.claimFrom.Equal(c.From) {
		e.claimFrom = latestDue(c.Claimed).Add(-lateCommit)
	}
	l.update(e, time.Now())
}

func latestDue(claimed []*store.Claimed) (latest time.Time) {
	for _, c := range claimed {
		if c.DueAt.After(latest) {
			latest = c.DueAt
		}
	}
	return latest
}

// releaseWorker gives back the worker of one delivery.
func (l *limiter) releaseWorker(id store.Endpoint) {
	l.mu.Lock()
	defer l.mu.Unlock()
	e := l.endpoints[id]
	l.addBusy(e, -1)
	l.update(e, time.Now())
}

// wakeIn makes an endpoint due after a wait that is too short to leave to a sweep.
func (l *limiter) wakeIn(id store.Endpoint, wait time.Duration) {
	l.mu.Lock()
	defer l.mu.Unlock()
	e := l.endpoint(id)
	now := time.Now()
	l.wakeAt(e, now.Add(wait))
	l.update(e, now)
}

// resume forgets the pauses of endpoints, which a replay has ended.
func (l *limiter) resume(owner capspec.DID, targets []string) {
	l.mu.Lock()
	defer l.mu.Unlock()
	for _, target := range targets {
		if e := l.endpoints[store.Endpoint{Owner: owner, Target: target}]; e != nil {
			e.pausedUntil = time.Time{}
			e.due = true
			l.update(e, time.Now())
		}
	}
}

// forgetIdle drops the endpoints on which nothing has happened since the cutoff.
func (l *limiter) forgetIdle(cutoff time.Time) {
	l.mu.Lock()
	defer l.mu.Unlock()
	for id, e := range l.endpoints {
		if e.busy > 0 || e.host.waiting[e] || e.lastUsed.After(cutoff) {
			continue
		}
		if e.timer != nil {
			e.timer.Stop()
			e.timer = nil
		}
		delete(l.endpoints, id)
		e.host.endpoints--
		o := e.host.owner
		if e.host.endpoints == 0 {
			delete(o.hosts, hostOf(id.Target))
		}
		if len(o.hosts) == 0 {
			delete(l.owners, id.Owner)
		}
	}
}
