package main

import (
	"bytes"
	"context"
	"fmt"
	"strconv"
	"sync/atomic"
	"time"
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
	// file has the requests for wrk, once that has run them.
	file string
}

func (l *load) next(w *wire) error {
	e := &l.exchanges[int(l.sent.Add(1)-1)%len(l.exchanges)]
	answer, err := w.roundTrip(e.request)
	if err == nil && !e.correct(answer) {
		err = fmt.Errorf("the answer to %.300s is wrong: %.300s", e.body(), answer)
	}
	return err
}

// run sends requests for a length of time, and returns how many were answered a second.
func (l *load) run(ctx context.Context, connections int, length time.Duration) (rate float64, err error) {
	ctx, cancel := context.WithTimeout(ctx, length+patience)
	defer cancel()
	before := l.sent.Load()
	began := time.Now()
	err = l.send(ctx, connections, func() bool { return time.Since(began) < length })
	return float64(l.sent.Load()-before) / time.Since(began).Seconds(), err
}

// verify sends each request once, or the next so many if there are more.
func (l *load) verify(ctx context.Context, most int) error {
	ctx, cancel := context.WithTimeout(ctx, patience)
	defer cancel()
	var left atomic.Int64
	left.Store(int64(min(most, len(l.exchanges))))
	return l.send(ctx, busy, func() bool { return left.Add(-1) >= 0 })
}

// send keeps one request in flight on each connection while more says so, and fails on the first wrong answer.
func (l *load) send(ctx context.Context, connections int, more func() bool) error {
	return inParallel(ctx, connections, connections, func(ctx context.Context, _ int) error {
		w, err := dial(l.address)
		if err != nil {
			return err
		}
		defer w.Close()
		context.AfterFunc(ctx, func() { w.Close() })
		for more() {
			err := l.next(w)
			if ctx.Err() != nil {
				return ctx.Err() // That closed the connection, so err is only its effect.
			}
			if err != nil {
				return err
			}
		}
		return nil
	})
}
