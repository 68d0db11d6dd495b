package main

import (
	"context"
	"fmt"
	"runtime"
	"time"
)

// library is one engine in this process.
type library struct {
	name        string
	build       func(population, []question) (decider, error)
	nanoseconds samples
}

func (lib *library) String() string { return lib.name }

func runEmbedded(ctx context.Context, l *lab) error {
	p := population{tenEach, l.size(100_000)}
	questions := p.questions(2 * p.size)
	own := &library{name: "capspec", build: newCapspec}
	cedar := &library{name: "cedar-go", build: newCedar}
	casbin := &library{name: "Casbin", build: newCasbin}
	all := []*library{own, cedar, casbin}
	measure := func(lib *library) error { return lib.measure(p, questions, l.short.length) }
	if err := interleave(ctx, l.short.rounds, all, measure); err != nil {
		return err
	}

	section("Embedded", "%s rules, ten a DID, on one goroutine, with %s prebuilt requests in random order and "+
		"every answer verified; rounds: %s. cedar-go and Casbin have one policy set or enforcer for each DID, "+
		"and are handed the collection's name, while capspec matches the path.",
		number(float64(p.size)), number(float64(len(questions))), l.short)
	table("library", "ns a decision")
	for _, lib := range all {
		row(lib.name, lib.nanoseconds)
	}
	targets()
	atLeast("rate, capspec ÷ cedar-go", cedar.nanoseconds.over(own.nanoseconds), 8)
	untargeted("rate, capspec ÷ Casbin", casbin.nanoseconds.over(own.nanoseconds))
	return nil
}

// measure builds the engine anew, so that it never pays for collecting another's heap.
func (lib *library) measure(p population, questions []question, length time.Duration) error {
	decide, err := lib.build(p, questions)
	if err != nil {
		return err
	}
	ask := func(from, to int) error {
		for n := from; n < to; n++ {
			i := n % len(questions)
			allowed, err := decide(i)
			if err != nil {
				return err
			}
			if allowed != questions[i].allowed {
				return fmt.Errorf("the answer to %s is wrong", questions[i].envelope())
			}
		}
		return nil
	}
	// Casbin compiles an enforcer's matcher on first use, and this reaches nearly every DID.
	warm := len(questions) / 4
	if err := ask(0, warm); err != nil {
		return err
	}
	runtime.GC()
	const stride = 1000 // decisions between two looks at the clock
	next := warm
	began := time.Now()
	for ; next == warm || time.Since(began) < length; next += stride {
		if err := ask(next, next+stride); err != nil {
			return err
		}
	}
	lib.nanoseconds.add(float64(time.Since(began)) / float64(next-warm))
	return nil
}
