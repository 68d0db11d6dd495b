package main

import (
	"cmp"
	"context"
	"fmt"
	"log"
	"net/http"
	"slices"
	"time"
)

// growthCase fills a hub to a size, and says what to time on it.
type growthCase struct {
	name string
	// n is the smaller size. The larger one is ten times that, unless large gives it.
	n, large int
	// bound, unless it is 0, takes the place of flatBound.
	bound float64
	flags []string
	// build returns the same operations at every size.
	build func(ctx context.Context, o *owner, n int) ([]operation, error)
}

// operation is one line of the growth suite.
type operation struct {
	name string
	// linear says that its input or its result grows with the size too.
	linear bool
	// run does it once and verifies the result. Only the requests count towards the time.
	run func(context.Context) (time.Duration, error)
}

var growthCases = []growthCase{
	{name: "apply a file, all specs changed", n: 60, build: buildApply},
	{name: "who", n: 300, build: buildWhoAmongDenies},
	{name: "who, every holder", n: 300, build: buildWhoOfMany},
	{name: "200 checks among like specs", n: 1000, build: buildLikeSpecs},
	{name: "200 checks among others' pattern shapes", n: 200, build: buildShapes},
	{name: "200 checks among others' delegations", n: 500, build: buildDelegationsToAnyone},
	{name: "assets", n: 1200, build: buildAssets},
	{name: "find", n: 10_000, build: buildFind},
	{name: "a team of 100,000 against one of N", n: 100, large: 100_000, bound: 2, build: buildTeam},
	{name: "objects without content", n: 1200, build: buildObjects},
	{name: "deleted assets", n: 1200, build: buildDeletedAssets},
	{name: "among others' specs", n: 5000, build: buildQueries},
	{name: "audit trail", n: 5000, build: buildAudit},
	{name: "deliveries", n: 5000, build: buildDeliveries},
	// Requests can be filed only one at a time, so there are fewer of them.
	{name: "requests", n: 1000, build: buildRequests, flags: []string{"--trusted-proxies=127.0.0.0/8"}},
	{name: "delegations below a root", n: 900, build: buildDelegations},
}

const (
	// wanted is the size of a result.
	wanted = 10
	// An operation is repeated within a round until it has had this much time.
	growthRound = 40 * time.Millisecond
	// The bounds on the cost at ten times the size. The linear one leaves room for sorting and for caches.
	flatBound, linearBound = 3.0, 15.0
)

// growthLine is an operation at one size.
type growthLine struct {
	operation
	times samples
	// gaveUp is the hub's answer if it lacks the route or could not do the work in time.
	gaveUp int
}

func (g *growthLine) String() string { return g.name }

func runGrowth(ctx context.Context, l *lab) error {
	cases, err := matching(&l.only, growthCases, func(c growthCase) string { return c.name })
	if err != nil {
		return err
	}
	section("Growth", "Each operation runs through the HTTP API on two hubs with no lease, one filled to N and "+
		"one to 10 N, unless a line names another size. They take turns in each of %d rounds. "+
		"The result has the same size on both unless the target says linear, "+
		"and is verified each time. A list is read to its last page. "+
		"The first line is the fixed cost of a request, which is part of every other.", l.short.rounds)
	table("operation", "N", "at N, ms", "at 10 N, ms", "ratio", "target", "verdict")
	fixed := growthCase{name: "one check", n: 100, build: buildFixedCost}
	for _, c := range append([]growthCase{fixed}, cases...) {
		if err := c.measure(ctx, l); err != nil {
			return fmt.Errorf("%s: %w", c.name, err)
		}
	}
	return nil
}

func (c growthCase) measure(ctx context.Context, l *lab) error {
	began := time.Now()
	n := max(l.size(c.n), 2*wanted)
	var sizes [][]*growthLine
	for _, size := range []int{n, cmp.Or(l.size(c.large), 10*n)} {
		h, err := l.startHub(ctx, hubSetup{flags: c.flags})
		if err != nil {
			return err
		}
		defer h.close()
		operations, err := c.build(ctx, h.owner, size)
		if err != nil {
			return fmt.Errorf("filling a hub to %d: %w", size, err)
		}
		if err := h.db.settle(ctx); err != nil {
			return err
		}
		sizes = append(sizes, each(operations, func(op operation) *growthLine { return &growthLine{operation: op} }))
	}
	for i, small := range sizes[0] {
		large := sizes[1][i]
		for round := range l.short.rounds {
			for _, line := range rotated([]*growthLine{small, large}, round) {
				if err := line.measure(ctx); err != nil {
					return fmt.Errorf("%s: %w", line, err)
				}
			}
		}
		c.report(n, small, large)
	}
	log.Printf("%s took %s", c.name, time.Since(began).Round(time.Second))
	return nil
}

func (c growthCase) report(n int, small, large *growthLine) {
	name := c.name + ": " + small.name
	size := number(float64(n))
	if status := max(small.gaveUp, large.gaveUp); status != 0 {
		row(name, size, small.times, large.times, "", "", fmt.Sprintf("**answered %d**", status))
		return
	}
	bound := cmp.Or(c.bound, flatBound)
	target := fmt.Sprint("below ", bound)
	if small.linear {
		bound = linearBound
		target = fmt.Sprint("linear: below ", linearBound)
	}
	ratio := large.times.over(small.times)
	row(name, size, small.times, large.times, number(ratio), target, verdictWord(ratio < bound))
}

// measure adds a round.
func (g *growthLine) measure(ctx context.Context) error {
	if g.gaveUp != 0 {
		return nil
	}
	times, err := g.repeat(ctx)
	switch status := statusOf(err); {
	case status == http.StatusNotFound || status == http.StatusServiceUnavailable:
		log.Print(err)
		g.gaveUp = status
	case err != nil:
		return err
	default:
		g.times.add(times.median())
	}
	return nil
}

func (g *growthLine) repeat(ctx context.Context) (times samples, err error) {
	if len(g.times) == 0 { // The first run may load the rules and prepare statements.
		if _, err := g.run(ctx); err != nil {
			return nil, err
		}
	}
	for began := time.Now(); times == nil || time.Since(began) < growthRound; {
		took, err := g.run(ctx)
		if err != nil {
			return nil, err
		}
		times.add(milliseconds(took))
	}
	return times, nil
}

// expectNames fails unless got has just the names that are wanted, in any order.
func expectNames(got, want []string) error {
	if !slices.Equal(slices.Sorted(slices.Values(got)), slices.Sorted(slices.Values(want))) {
		return fmt.Errorf("the answer has %d results, %.300s, where %d were expected, %.300s",
			len(got), fmt.Sprint(got), len(want), fmt.Sprint(want))
	}
	return nil
}

// listing returns the operation that reads a list, whose items must have the wanted values in one member.
func listing(name string, r request, member string, want []string) operation {
	return operation{name: name, run: func(ctx context.Context) (time.Duration, error) {
		items, took, err := list[map[string]any](ctx, r)
		if err != nil {
			return 0, err
		}
		got := each(items, func(item map[string]any) string { return fmt.Sprint(item[member]) })
		return took, expectNames(got, want)
	}}
}

func buildFixedCost(ctx context.Context, o *owner, n int) ([]operation, error) {
	p := population{tenEach, n}
	check := func(ctx context.Context) (time.Duration, error) { return o.check(ctx, p.read(0)) }
	return []operation{{name: "the fixed cost", run: check}}, o.grant(ctx, each(p.rules(), rule.spec)...)
}
