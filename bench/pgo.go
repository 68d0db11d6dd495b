package main

import (
	"context"
	"fmt"
	"time"
)

// phase is one part of the mixed load.
type phase struct {
	name    string
	load    *load
	seconds int
}

// runPGO saves a profile for the compiler. Its phases follow each other, since the compiler only
// asks which calls were hot, and checks get the most time because they matter most.
func runPGO(ctx context.Context, l *lab) error {
	p := population{tenEach, l.size(200_000)}
	questions := p.questions(l.size(20_000))
	h, err := l.startPopulatedHub(ctx, hubSetup{flags: []string{usualLease}}, p)
	if err != nil {
		return err
	}
	defer h.close()
	if err := h.grant(ctx, allowRead(string(h.service.did), "collections/*", "")); err != nil {
		return err
	}
	puts := h.puts(mainCollection)
	if err := puts.verify(ctx, putPaths); err != nil {
		return err
	}
	phases := []phase{
		{"single checks", h.checks(questions, 1), 12},
		{"batches of checks", h.checks(questions, batchSize), 5},
		{"reads", h.reads(mainCollection), 5},
		{"PUTs", puts, 4},
		{"POSTs", h.writes(sideCollection), 4},
	}
	// The rules are loaded and changed in the time that the phases leave.
	length := 4 * time.Second
	for i := range phases {
		if l.quick {
			phases[i].seconds = 1
		}
		length += time.Duration(phases[i].seconds) * time.Second
	}

	h.stop() // so that the first check loads all rules
	if err := h.boot(ctx); err != nil {
		return err
	}
	mixed := func(ctx context.Context) error { return h.mixedLoad(ctx, p, phases) }
	if err := h.profile(ctx, compilerProfile, length, mixed); err != nil {
		return err
	}
	section("Profile for the compiler", "default.pgo covers %s, in which the hub loads %s rules, "+
		"grants and revokes some, and serves these.", length, number(float64(p.size)))
	table("load", "seconds")
	for _, ph := range phases {
		row(ph.name, ph.seconds)
	}
	return nil
}

func (h *hub) mixedLoad(ctx context.Context, p population, phases []phase) error {
	time.Sleep(200 * time.Millisecond) // Nothing tells when the profiler has started.
	if _, err := h.check(ctx, p.read(0)); err != nil {
		return err
	}
	if err := new(grantTimes).measure(ctx, h.owner, p, 20); err != nil {
		return err
	}
	for _, ph := range phases {
		if _, err := h.lab.wrk.run(ctx, ph.load, busy, time.Duration(ph.seconds)*time.Second); err != nil {
			return fmt.Errorf("%s: %w", ph.name, err)
		}
	}
	return nil
}
