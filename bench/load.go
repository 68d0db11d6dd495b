package main

import (
	"bytes"
	"context"
	"fmt"
	"slices"
	"strconv"
	"sync/atomic"
	"time"

	"golang.org/x/sync/errgroup"
)

const (
	// busy is the number of connections that loads a server fully.
	busy = 64
	// patience bounds every wait for a server.
	patience = 2 * time.Minute
)

// exchange is a rendered request, and the test that its answer must pass.
type exchange struct {
	request []byte
	correct func(answer []byte) bool
}

func (e *exchange) body() []byte {
	_, body, _ := bytes.Cut(e.request, []byte("\r\n\r\n"))
	return body
}

// decides returns the test that an answer's members of the given name are the
// answers to the questions: all of them, in order, and no more.
func decides(member string, questions ...question) func([]byte) bool {
	key := []byte(`"` + member + `":`)
	return func(answer []byte) bool {
		for _, q := range questions {
			_, answer, _ = bytes.Cut(answer, key)
			if !bytes.HasPrefix(bytes.TrimLeft(answer, " "), []byte(strconv.FormatBool(q.allowed))) {
				return false
			}
		}
		return !bytes.Contains(answer, key)
	}
}

// load is the requests for one server. Each run goes on where the last one ended.
type load struct {
	address   string
	exchanges []exchange
	sent      atomic.Int64
}

func (l *load) next(w *wire) error {
	e := &l.exchanges[int(l.sent.Add(1)-1)%len(l.exchanges)]
	answer, err := w.roundTrip(e.request)
	if err == nil && !e.correct(answer) {
		err = fmt.Errorf("the answer to %.300s is wrong: %.300s", e.body(), answer)
	}
	return err
}

// outcome is what one run of a load measured.
type outcome struct {
	elapsed   time.Duration
	latencies []time.Duration // sorted
}

func (o outcome) rate() float64 { return float64(len(o.latencies)) / o.elapsed.Seconds() }

func (o outcome) percentile(p int) float64 {
	return milliseconds(o.latencies[len(o.latencies)*p/100])
}

// run keeps one request in flight on each connection, and fails on the first wrong answer.
func (l *load) run(ctx context.Context, connections int, length time.Duration) (o outcome, err error) {
	wires := make([]*wire, connections)
	for i := range wires {
		if wires[i], err = dial(l.address); err != nil {
			return o, err
		}
		defer wires[i].Close()
	}
	ctx, cancel := context.WithTimeout(ctx, length+patience)
	defer cancel()
	group, ctx := errgroup.WithContext(ctx)
	latencies := make([][]time.Duration, connections)
	began := time.Now()
	for i, w := range wires {
		context.AfterFunc(ctx, func() { w.Close() })
		group.Go(func() error {
			var took []time.Duration
			for last := time.Since(began); last < length || took == nil; {
				if err := l.next(w); err != nil {
					if ctx.Err() != nil {
						return ctx.Err() // That closed the connection, so err is only its effect.
					}
					return err
				}
				now := time.Since(began)
				took = append(took, now-last)
				last = now
			}
			latencies[i] = took
			return nil
		})
	}
	err = group.Wait()
	o = outcome{time.Since(began), slices.Concat(latencies...)}
	slices.Sort(o.latencies)
	return o, err
}

// speed gathers the rounds of one load.
type speed struct{ rate, p50, p99 samples }

// measure adds a round, after a tenth of its length to warm the server up.
func (s *speed) measure(ctx context.Context, l *load, connections int, length time.Duration) error {
	if _, err := l.run(ctx, connections, length/10); err != nil {
		return err
	}
	o, err := l.run(ctx, connections, length)
	if err != nil {
		return err
	}
	s.rate.add(o.rate())
	s.p50.add(o.percentile(50))
	s.p99.add(o.percentile(99))
	return nil
}
