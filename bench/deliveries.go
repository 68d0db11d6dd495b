package main

import (
	"context"
	"errors"
	"fmt"
	"time"
)

const (
	neighbours = 20
	// backlog and trickle are the events that wait for each hanging endpoint at
	// the start, and the time between its new ones.
	backlog = 500
	trickle = 500 * time.Millisecond

	// keepsUp leaves room for the notifications that are on their way when the writes stop.
	keepsUp = 0.98

	// The load writes to the main collection, and the healthy endpoint hears of it.
	mainCollection, sideCollection = "main", "side"
)

// scene is who listens while the hub is written to as fast as it goes.
type scene struct {
	name string
	// floor has pgbench write in place of a hub.
	floor bool
	// put writes to given paths, each under its lock, in place of new ones.
	put bool
	// unheard leaves out the healthy endpoint.
	unheard bool
	// others is the collection that its neighbours subscribe to, if it has any.
	others string
	hang   bool

	writes, deliveries, behind, drain samples
}

func (s *scene) String() string { return s.name }

func runDeliveries(ctx context.Context, l *lab) error {
	var (
		floor      = &scene{name: "pgbench, one INSERT", floor: true}
		bare       = &scene{name: "no callback", unheard: true}
		alone      = &scene{name: "one endpoint"}
		backlogged = &scene{name: "and 20 hanging, with a backlog and a trickle", others: sideCollection, hang: true}
		fanHanging = &scene{name: "and 20 hanging, every write to all 21", others: mainCollection, hang: true}
		fanHealthy = &scene{name: "and 20 healthy, every write to all 21", others: mainCollection}
		barePut    = &scene{name: "PUT, no callback", put: true, unheard: true}
		alonePut   = &scene{name: "PUT, one endpoint", put: true}
		all        = []*scene{floor, bare, alone, backlogged, fanHanging, fanHealthy, barePut, alonePut}
	)
	if err := interleave(ctx, l.long.rounds, all, func(s *scene) error { return s.measure(ctx, l) }); err != nil {
		return err
	}
	if l.profiles != "" {
		if err := alone.profile(ctx, l); err != nil {
			return err
		}
	}
	var q quiet
	if err := q.measure(ctx, l); err != nil {
		return err
	}

	section("Deliveries", "%d connections create assets on a new hub with no lease as fast as it takes them; "+
		"rounds: %s. Deliveries are the distinct notifications that one healthy endpoint gets meanwhile. "+
		"With a backlog, each hanging endpoint starts %d events behind and gets another every %s.",
		busy, l.long, backlog, trickle)
	table("subscribers", "writes a second", "deliveries a second", "undelivered when writes stop", "time to catch up, ms")
	for _, s := range all {
		row(s, s.writes, s.deliveries, s.behind, s.drain)
	}
	fmt.Printf("\nA quiet hub gets one write at a time, %s apart, %d a round. The commit lies between "+
		"sending a write and its answer, so the target is held against the longer time.\n", quietGap, quietWrites)
	table("a write, ms", "from its answer to arrival, ms", "from sending it to arrival, ms")
	row(q.write, q.fromAnswer, q.fromSending)
	targets()
	atLeast("writes, no callback ÷ pgbench", bare.writes.over(floor.writes), 0.5)
	atLeast("writes, one callback ÷ none", alone.writes.over(bare.writes), 0.55)
	atLeast("deliveries ÷ writes, one callback", alone.deliveries.over(alone.writes), keepsUp)
	below("sending to arrival ÷ a write, quiet hub", q.fromSending.over(q.write), 10)
	above("deliveries, 20 hanging with a backlog ÷ alone", backlogged.deliveries.over(alone.deliveries), 0.8)
	atLeast("deliveries, fan-out to 20 hanging ÷ alone", fanHanging.deliveries.over(alone.deliveries), 0.6)
	above("deliveries, fan-out to 20 hanging ÷ to 20 healthy", fanHanging.deliveries.over(fanHealthy.deliveries), 0.8)
	untargeted("PUT, no callback ÷ pgbench", barePut.writes.over(floor.writes))
	untargeted("PUT, one callback ÷ none", alonePut.writes.over(barePut.writes))
	return nil
}

func (s *scene) measure(ctx context.Context, l *lab) error {
	if s.floor {
		rate, err := l.insertRate(ctx, l.long.length)
		s.writes.add(rate)
		return err
	}
	st, err := l.setStage(ctx, s)
	if err != nil {
		return err
	}
	defer st.close()
	if s.others == sideCollection {
		stop, err := st.feedSide(ctx)
		if err != nil {
			return err
		}
		return errors.Join(s.record(ctx, st, l.long.length), stop())
	}
	return s.record(ctx, st, l.long.length)
}

func (s *scene) profile(ctx context.Context, l *lab) error {
	st, err := l.setStage(ctx, s)
	if err != nil {
		return err
	}
	defer st.close()
	return st.profile(ctx, "deliveries.pprof", profileLength, func(ctx context.Context) error {
		_, err := st.writes(mainCollection).run(ctx, busy, profileLength)
		return err
	})
}

func (s *scene) record(ctx context.Context, st *stage, length time.Duration) error {
	writes := st.writes(mainCollection)
	if s.put {
		writes = st.puts(mainCollection)
	}
	began := time.Now()
	rate, err := writes.run(ctx, busy, length)
	if err != nil {
		return err
	}
	s.writes.add(rate)
	if s.unheard {
		return nil
	}
	stopped := time.Now()
	arrived, _ := st.healthy.received()
	s.deliveries.add(float64(arrived) / stopped.Sub(began).Seconds())
	s.behind.add(float64(writes.sent.Load() - arrived))
	if s.others != "" { // these queues can take many times the round to empty
		return nil
	}
	last, err := st.healthy.await(ctx, writes.sent.Load())
	s.drain.add(milliseconds(max(last.Sub(stopped), 0)))
	return err
}
