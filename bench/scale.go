package main

import (
	"context"
	"fmt"
	"log"
	"runtime/debug"
	"slices"
	"time"

	"github.com/caphub/caphub/capspec"
)

const grantsPerRound = 50

// tenant is one population on a server of its own.
type tenant struct {
	population
	hub  *hub
	load *load

	speed
	grant, firstCheck, peak samples
	heap                    float64
}

func (t *tenant) String() string { return fmt.Sprintf("%s, %s", number(float64(t.size)), t.shape) }

func runScale(ctx context.Context, l *lab) error {
	pair := func(s shape, small int) []*tenant {
		return []*tenant{{population: population{s, small}}, {population: population{s, 10 * small}}}
	}
	pairs := [][]*tenant{pair(tenEach, 100_000), pair(oneGrantee, 1000), pair(star, 1000)}
	for i, s := range []schedule{l.long, l.short, l.short} {
		if err := l.compareSizes(ctx, s, pairs[i]); err != nil {
			return err
		}
	}

	section("Scale", "One owner on a server for each row, %d connections; rounds: %s from 100,000 specs, %s below. Each round restarts the server and times its first check. "+
		"A grant is timed with the check that proves it, %d times a round. Heap is the growth of the live heap, after collection, when the server's rule cache "+
		"loads the owner from the same database inside the benchmark. Peak is the server's highest resident memory in a round.", busy, l.long, l.short, grantsPerRound)
	table("specs", "checks a second", "p99, ms", "grant and check, ms",
		"first check, ms", "heap a spec, bytes", "peak, MiB")
	for _, t := range slices.Concat(pairs...) {
		row(t, t.rate, t.p99, t.grant, t.firstCheck, number(t.heap), t.peak)
	}
	targets()
	for _, pair := range pairs {
		small, large := pair[0], pair[1]
		sizes := fmt.Sprintf("%s ÷ %s", number(float64(large.size)), small)
		above("check rate, "+sizes, large.rate.over(small.rate), 0.7)
		below("grant and check, "+sizes, large.grant.over(small.grant), 2)
		below("KiB a spec at "+large.String(), large.heap/1024, 1)
	}
	return nil
}

func (l *lab) compareSizes(ctx context.Context, s schedule, tenants []*tenant) (err error) {
	for _, t := range tenants {
		log.Print("storing ", t)
		if t.hub, err = l.startHub(ctx); err != nil {
			return err
		}
		defer t.hub.close()
		if err := t.hub.populate(ctx, t.population); err != nil {
			return err
		}
		t.hub.stop()
		if t.heap, err = t.hub.heapPerSpec(ctx); err != nil {
			return err
		}
	}
	for _, t := range tenants {
		t.load = t.hub.checks(t.questions(), 1)
		defer func() { t.load = nil }()
	}
	debug.FreeOSMemory()
	return interleave(ctx, s.rounds, tenants, func(t *tenant) error { return t.round(ctx, s.length) })
}

// round has the server running only while it is measured, so that it takes nothing from the other.
func (t *tenant) round(ctx context.Context, length time.Duration) error {
	if err := t.hub.boot(ctx); err != nil {
		return err
	}
	defer t.hub.stop()
	began := time.Now()
	if err := t.hub.check(ctx, t.read(0)); err != nil {
		return err
	}
	t.firstCheck.add(milliseconds(time.Since(began)))
	if err := t.measure(ctx, t.load, busy, length); err != nil {
		return err
	}
	var grants samples
	for i := range grantsPerRound {
		took, err := t.grantOne(ctx, t.size+10*i)
		if err != nil {
			return err
		}
		grants.add(milliseconds(took))
	}
	t.grant.add(grants.median())
	if peak, known := t.hub.peakMiB(); known {
		t.peak.add(peak)
	}
	return nil
}

// grantOne times storing rule i and the check that it allows. It then revokes the
// rule, so that the population keeps its size.
func (t *tenant) grantOne(ctx context.Context, i int) (time.Duration, error) {
	q := t.read(i)
	spec, err := capspec.ParseSpec(t.hub.owner.Owner, capspec.Path{}, []byte(t.rule(i).spec()))
	if err != nil {
		return 0, err
	}
	began := time.Now()
	stored, err := t.hub.owner.Grant(ctx, spec)
	if err != nil {
		return 0, err
	}
	if err := t.hub.check(ctx, q); err != nil {
		return 0, err
	}
	took := time.Since(began)
	if err := t.hub.owner.Revoke(ctx, stored[0].ID); err != nil {
		return 0, err
	}
	q.allowed = false
	return took, t.hub.check(ctx, q)
}
