package main

import (
	"context"
	"fmt"
	"time"
)

// grantTimes holds the medians of each round, in ms.
type grantTimes struct{ grant, proved, revocation samples }

// measure adds a round. It stores so many further rules, one at a time, and revokes each again.
// A check proves each step, and so also keeps a lease in use.
func (g *grantTimes) measure(ctx context.Context, o *owner, p population, count int) error {
	var round grantTimes
	for i := range count {
		if err := round.grantAndRevoke(ctx, o, p, p.size+10*i); err != nil {
			return err
		}
	}
	g.grant.add(round.grant.median())
	g.proved.add(round.proved.median())
	g.revocation.add(round.revocation.median())
	return nil
}

func (g *grantTimes) grantAndRevoke(ctx context.Context, o *owner, p population, rule int) error {
	id, granting, err := o.grantOne(ctx, o.self, p.rule(rule).spec())
	if err != nil {
		return err
	}
	q := p.read(rule)
	checking, err := o.check(ctx, q)
	if err != nil {
		return err
	}
	revoking, err := o.revoke(ctx, id)
	if err != nil {
		return err
	}
	g.grant.add(milliseconds(granting))
	g.proved.add(milliseconds(granting + checking))
	g.revocation.add(milliseconds(revoking))
	q.allowed = false
	_, err = o.check(ctx, q)
	return err
}

// leasedHub is a hub with one length of lease.
type leasedHub struct {
	lease time.Duration
	hub   *hub
	grantTimes
}

func (h *leasedHub) String() string { return fmt.Sprintf("%g ms", milliseconds(h.lease)) }

func runGrants(ctx context.Context, l *lab) (err error) {
	const grantsPerRound = 9
	p := population{tenEach, l.size(10_000)}
	hubs := []*leasedHub{{lease: 0}, {lease: 10 * time.Millisecond}, {lease: 100 * time.Millisecond}}
	for _, h := range hubs {
		setup := hubSetup{flags: []string{"--lease=" + h.lease.String()}}
		if h.hub, err = l.startPopulatedHub(ctx, setup, p); err != nil {
			return err
		}
		defer h.hub.close()
	}
	if err := interleave(ctx, l.short.rounds, hubs, func(h *leasedHub) error {
		return h.measure(ctx, h.hub.owner, p, grantsPerRound)
	}); err != nil {
		return err
	}

	section("Grants", "One grant at a time among %s rules, and its revocation, each proved by a check; "+
		"%d rounds of %d. Each hub has a database of its own, so no other's lease counts.",
		number(float64(p.size)), l.short.rounds, grantsPerRound)
	table("lease", "grant, ms", "more than with no lease, ms", "revocation, ms")
	for _, h := range hubs {
		row(h, h.grant, number(h.grant.median()-hubs[0].grant.median()), h.revocation)
	}
	return nil
}
