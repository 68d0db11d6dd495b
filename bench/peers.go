package main

import (
	"context"
	"fmt"
	"os"
)

// heat is one contestant at one number of connections.
type heat struct {
	*contestant
	connections int
	speed       *speed
}

func (h heat) String() string { return fmt.Sprintf("%s, at %d", h.name, h.connections) }

func runPeers(ctx context.Context, l *lab) error {
	p := population{tenEach, l.size(10_000)}
	questions := p.questions(l.size(verifiedQuestions))
	var f field
	defer f.close()
	if err := f.open(ctx, l, p, questions); err != nil {
		return err
	}
	// The near contestants' heats are neighbours in time, since most ratios are between those.
	var heats []heat
	for _, c := range f.all() {
		heats = append(heats, heat{c, busy, &c.many})
	}
	for _, c := range f.all() {
		heats = append(heats, heat{c, 1, &c.one})
	}
	if err := interleave(ctx, l.short.rounds, heats, func(h heat) error {
		return h.speed.measure(ctx, l.wrk, h.load, h.connections, l.short.length)
	}); err != nil {
		return err
	}

	section("Peers", "%s rules, and the same %s questions for all, half of them allowed; rounds: %s. "+
		"wrk sends them from one thread, and any error status ends the run. "+
		"Every answer is verified before and after each timed run. Latencies are wrk's, which adds the "+
		"requests that a stall has kept from being sent. caphub authenticates each request and the peers do not. "+
		"OPA has its data in memory, keyed by DID; its request histogram has no off switch. OpenFGA reads one tuple "+
		"from the same PostgreSQL, with its check cache off because that would serve stale answers. "+
		"The echo handler has the hub's ballast for the collector, and like the hub is built %s.",
		number(float64(p.size)), number(float64(len(questions))), l.short, l.binary.optimization())
	f.report(fmt.Sprint(busy, " connections"), func(c *contestant) *speed { return &c.many })
	f.report("one connection", func(c *contestant) *speed { return &c.one })
	if err := f.reportProxy(ctx, database(l.postgres.URL())); err != nil {
		return err
	}
	f.reportTargets()

	if l.chart != "" {
		if err := os.WriteFile(l.chart, chart(&f, p.size), 0o644); err != nil {
			return err
		}
	}
	if l.profiles == "" {
		return nil
	}
	return l.profileChecks(ctx, p, questions)
}

func (f *field) report(heading string, of func(*contestant) *speed) {
	table(heading, "requests a second", "p50, ms", "p99, ms", "requests ÷ OPA", "÷ echo")
	for _, c := range f.all() {
		s := of(c)
		row(c.name, s.rate, s.p50, s.p99, number(s.rate.over(of(f.opa).rate)), number(s.rate.over(of(f.echo).rate)))
	}
}

func (f *field) reportProxy(ctx context.Context, db database) error {
	var medians []any
	for _, via := range []*proxy{nil, f.instant, f.slow} {
		times, err := db.roundTrips(ctx, via)
		if err != nil {
			return fmt.Errorf("timing round trips to the database: %w", err)
		}
		medians = append(medians, number(times.median()))
	}
	fmt.Printf("\nThe delay is %s for each round trip, and comes from a proxy that shares the cores. "+
		"The row without delay shows what the proxy itself costs.\n", databaseDelay)
	table("an empty query, ms: direct", "through the proxy", "with the delay")
	row(medians...)
	return nil
}

func (f *field) reportTargets() {
	leased, unleased := f.leased, f.unleased
	targets()
	atLeast("rate, lease ÷ OPA", leased.many.rate.over(f.opa.many.rate), 2.3)
	atLeast("rate, lease ÷ echo", leased.many.rate.over(f.echo.many.rate), 0.8)
	atLeast("rate with one connection, lease ÷ OPA", leased.one.rate.over(f.opa.one.rate), 1.5)
	atLeast("rate, lease ÷ OpenFGA", leased.many.rate.over(f.openFGA.many.rate), 8)
	below("p99, lease ÷ OPA", leased.many.p99.over(f.opa.many.p99), 1)
	batched := batchSize * f.batches.many.rate.over(leased.many.rate)
	atLeast("decisions a second, batches ÷ single checks", batched, 8)
	untargeted("rate with the delay, lease ÷ OpenFGA", f.farLeased.many.rate.over(f.farOpenFGA.many.rate))
	untargeted("rate with the delay, no lease ÷ OpenFGA", f.farUnleased.many.rate.over(f.farOpenFGA.many.rate))
	if other := f.other; other != nil {
		untargeted("rate, no lease ÷ "+other.name, unleased.many.rate.over(other.many.rate))
		untargeted("rate with one connection, no lease ÷ "+other.name, unleased.one.rate.over(other.one.rate))
	}
}
