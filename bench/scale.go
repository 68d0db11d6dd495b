package main

import (
	"context"
	"fmt"
	"log"
	"runtime/debug"
	"slices"
	"time"
)

const grantsPerRound = 50

// tenant is one population on a server of its own.
type tenant struct {
	population
	hub  *hub
	load *load

	speed
	grantTimes
	firstCheck, peak samples
	heap             float64
}

func (t *tenant) String() string { return fmt.Sprintf("%s, %s", number(float64(t.size)), t.shape) }

func runScale(ctx context.Context, l *lab) error {
	pair := func(s shape, small int) []*tenant {
		small = l.size(small)
		return []*tenant{{population: population{s, small}}, {population: population{s, 10 * small}}}
	}
	pairs := [][]*tenant{pair(tenEach, 100_000), pair(oneGrantee, 1000), pair(star, 1000)}
	for i, s := range []schedule{l.long, l.short, l.short} {
		if err := l.compareSizes(ctx, s, pairs[i]); err != nil {
			return err
		}
	}

	section("Scale", "One owner on a server with no lease for each row, and wrk at %d connections; "+
		"rounds: %s for the first two rows, and %s below. Up to %s answers are verified before and after each run. "+
		"Each round restarts the server and times its first check. A grant is timed with the check that proves it, "+
		"%d times a round. Heap is the growth of the live heap, after collection, when this tree's rule cache loads "+
		"the owner from the same database inside the benchmark. "+
		"Peak is the server's highest resident memory in a round.",
		busy, l.long, l.short, number(verifiedQuestions), grantsPerRound)
	table("specs", "checks a second", "p99, ms", "grant and check, ms",
		"first check, ms", "heap a spec, bytes", "peak, MiB")
	for _, t := range slices.Concat(pairs...) {
		row(t, t.rate, t.p99, t.proved, t.firstCheck, number(t.heap), t.peak)
	}
	targets()
	for _, pair := range pairs {
		small, large := pair[0], pair[1]
		sizes := fmt.Sprintf("%s ÷ %s", number(float64(large.size)), small)
		above("check rate, "+sizes, large.rate.over(small.rate), 0.7)
		below("grant and check, "+sizes, large.proved.over(small.proved), 2)
		below("KiB a spec at "+large.String(), large.heap/1024, 1)
	}
	return nil
}

func (l *lab) compareSizes(ctx context.Context, s schedule, tenants []*tenant) (err error) {
	for _, t := range tenants {
		log.Print("storing ", t)
		// An owner may have no more rules than the node keeps in memory.
		setup := hubSetup{flags: []string{"--rules-memory=4096"}}
		if t.hub, err = l.startPopulatedHub(ctx, setup, t.population); err != nil {
			return err
		}
		defer t.hub.close()
		t.hub.stop()
		if t.heap, err = t.hub.heapPerSpec(ctx); err != nil {
			return err
		}
	}
	for _, t := range tenants {
		t.load = t.hub.checks(t.questions(200_000), 1)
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
	took, err := t.hub.check(ctx, t.read(0))
	if err != nil {
		return err
	}
	t.firstCheck.add(milliseconds(took))
	if err := t.speed.measure(ctx, t.hub.lab.wrk, t.load, busy, length); err != nil {
		return err
	}
	if err := t.grantTimes.measure(ctx, t.hub.owner, t.population, grantsPerRound); err != nil {
		return err
	}
	if peak, known := t.hub.peakMiB(); known {
		t.peak.add(peak)
	}
	return nil
}
