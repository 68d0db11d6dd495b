package api

import (
	"hash/maphash"
	"sync/atomic"

	"github.com/caphub/caphub/capspec"
	"github.com/caphub/caphub/internal/problem"
	"github.com/caphub/caphub/internal/share"
)

// inFlightRule is far above what a node can work on, and bounds what waits.
var inFlightRule = share.Rule{Most: 2048, Reserve: 512}

var errHandsFull = problem.New(problem.Overloaded, "the hub has too many requests in hand: try again in a second")

// inFlight counts the requests that a node has in hand.
type inFlight struct {
	all atomic.Int64
	// byParty is indexed by a hash, which takes no lock and no memory for each owner. Two
	// parties that happen to meet in one counter have one share between them.
	byParty [4096]atomic.Int64
}

// party is those whose requests count together. Callers without a token are apart from the
// owner's others, and the routes without an owner are one party.
type party struct {
	owner    capspec.DID
	hasToken bool
}

var partySeed = maphash.MakeSeed()

// limited counts a route's requests as in flight. For a route with an owner, [request.identify] says whose they are.
func limited(serve func(*request) error) func(*request) error {
	return func(r *request) error {
		r.inFlight.all.Add(1)
		defer r.leaveFlight()
		if r.gin.Param("did") == "" {
			if err := r.countFor(party{}); err != nil {
				return err
			}
		}
		return serve(r)
	}
}

// countFor counts the request towards a party's share, and refuses it if that is used up.
func (r *request) countFor(p party) error {
	counters := &r.inFlight.byParty
	r.partyCount = &counters[maphash.Comparable(partySeed, p)%uint64(len(counters))]
	if !inFlightRule.Allows(r.partyCount.Add(1), r.inFlight.all.Load()) {
		return errHandsFull
	}
	return nil
}

func (r *request) leaveFlight() {
	r.inFlight.all.Add(-1)
	if r.partyCount != nil {
		r.partyCount.Add(-1)
	}
}
