package main

import (
	"bytes"
	"context"
	"fmt"
	"os"
	"slices"
)

const batchSize = 100

// entrant is one server under one load.
type entrant struct {
	name        string
	load        *load
	connections int
	speed
}

func (e *entrant) String() string { return e.name }

// field is the four servers at one number of connections.
type field struct{ echo, caphub, opa, openFGA *entrant }

func (f field) entrants() []*entrant { return []*entrant{f.echo, f.caphub, f.opa, f.openFGA} }

func runPeers(ctx context.Context, l *lab) error {
	p := population{tenEach, 10_000}
	questions := p.questions()
	opa, stop, err := l.startOPA(ctx, p, questions)
	if err != nil {
		return err
	}
	defer stop()
	openFGA, stop, err := l.startOpenFGA(ctx, p, questions)
	if err != nil {
		return err
	}
	defer stop()
	h, err := l.startHub(ctx)
	if err != nil {
		return err
	}
	defer h.close()
	if err := h.populate(ctx, p); err != nil {
		return err
	}
	caphub := h.checks(questions, 1)
	echo, stop, err := l.startEcho(ctx, caphub)
	if err != nil {
		return err
	}
	defer stop()

	at := func(connections int) field {
		enter := func(name string, l *load) *entrant { return &entrant{name: name, load: l, connections: connections} }
		return field{
			enter("gin, echo only", echo), enter("caphub", caphub),
			enter("OPA "+opaVersion, opa), enter("OpenFGA "+openFGAVersion, openFGA),
		}
	}
	many := at(busy)
	one := at(1)
	batched := &entrant{
		name: fmt.Sprint("caphub, batches of ", batchSize), load: h.checks(questions, batchSize), connections: busy,
	}
	all := slices.Concat(many.entrants(), []*entrant{batched}, one.entrants())
	if err := interleave(ctx, l.short.rounds, all, func(e *entrant) error {
		return e.measure(ctx, e.load, e.connections, l.short.length)
	}); err != nil {
		return err
	}

	if l.profiles != "" {
		if err := h.profile(ctx, "checks", caphub); err != nil {
			return err
		}
	}

	section("Peers", "10,000 rules, half of the questions allowed, every answer verified; rounds: %s. "+
		"caphub authenticates each request and the peers do not. OPA has its data in memory, keyed by DID; its request histogram has no off switch. "+
		"OpenFGA reads one tuple from the same PostgreSQL, with its check cache off because that would serve stale answers.", l.short)
	table("server", "connections", "requests a second", "p50, ms", "p99, ms")
	for _, e := range all {
		row(e.name, e.connections, e.rate, e.p50, e.p99)
	}
	targets()
	atLeast("rate, caphub ÷ OPA", many.caphub.rate.over(many.opa.rate), 2)
	atLeast("rate, caphub ÷ OpenFGA", many.caphub.rate.over(many.openFGA.rate), 8)
	atLeast("rate, caphub ÷ echo", many.caphub.rate.over(many.echo.rate), 0.65)
	below("p99, caphub ÷ OPA", many.caphub.p99.over(many.opa.p99), 1)
	atLeast("decisions a second, batches ÷ single checks", batchSize*batched.rate.over(many.caphub.rate), 8)
	untargeted("p50 with one connection, caphub ÷ OPA", one.caphub.p50.over(one.opa.p50))
	untargeted("p50 with one connection, caphub ÷ OpenFGA", one.caphub.p50.over(one.openFGA.p50))
	if l.chart == "" {
		return nil
	}
	return os.WriteFile(l.chart, chart(many, one), 0o644)
}

// startEcho returns a load of the very bytes that caphub is sent.
func (l *lab) startEcho(ctx context.Context, caphub *load) (_ *load, stop func(), err error) {
	if err := l.install(ctx, ".", "./echo"); err != nil {
		return nil, nil, err
	}
	address, err := freeAddress()
	if err != nil {
		return nil, nil, err
	}
	server, err := l.start(ctx, "http://"+address+"/readyz", "echo", address)
	if err != nil {
		return nil, nil, err
	}
	return &load{address: address, exchanges: each(caphub.exchanges, func(e exchange) exchange {
		body := e.body()
		return exchange{e.request, func(answer []byte) bool { return bytes.Equal(answer, body) }}
	})}, server.stop, nil
}
