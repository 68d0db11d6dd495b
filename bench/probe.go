package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"maps"
	"net"
	"slices"
	"strings"
	"sync"
	"time"
)

// probe is one kind of request that is sent again and again, and how it fared.
type probe struct {
	// times are in ms, and include those of the failures.
	times    samples
	failures tally
	// wrong is an answer that should never be given, however busy the hub is.
	wrong error
}

// run sends one request at a time, no more often than every pace, until stopped is closed.
func (p *probe) run(
	ctx context.Context, stopped <-chan struct{}, pace time.Duration,
	send func(ctx context.Context, i int) (time.Duration, error),
) {
	tick := time.Tick(pace)
	for i := 0; ; i++ {
		sendCtx, cancel := context.WithTimeout(ctx, probePatience)
		took, err := send(sendCtx, i)
		cancel()
		p.times.add(milliseconds(took))
		if err != nil {
			p.failures.add(err)
		}
		if err != nil && statusOf(err) == 0 && !isUnanswered(err) {
			p.wrong = err
		}
		select {
		case <-stopped:
			return
		case <-tick:
		}
	}
}

func isUnanswered(err error) bool {
	_, isNetwork := errors.AsType[net.Error](err)
	return isNetwork || errors.Is(err, io.ErrUnexpectedEOF)
}

func (p *probe) passed() int { return len(p.times) - p.failures.total() }

func (p *probe) String() string {
	text := number(p.times.median()) + " / " + number(slices.Max(p.times))
	if p.failures.total() > 0 {
		text += fmt.Sprintf("; of %d, **%s**", len(p.times), &p.failures)
	}
	return text
}

// tally counts requests by how they ended. It is safe for concurrent use.
type tally struct {
	mu     sync.Mutex
	counts map[string]int
}

func (t *tally) add(err error) {
	end := "no answer"
	switch status := statusOf(err); {
	case err == nil:
		end = "2xx"
	case status != 0:
		end = fmt.Sprint(status)
	}
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.counts == nil {
		t.counts = map[string]int{}
	}
	t.counts[end]++
}

func (t *tally) total() (sum int) {
	t.mu.Lock()
	defer t.mu.Unlock()
	for _, count := range t.counts {
		sum += count
	}
	return sum
}

func (t *tally) String() string {
	t.mu.Lock()
	defer t.mu.Unlock()
	return strings.Join(each(slices.Sorted(maps.Keys(t.counts)), func(end string) string {
		return number(float64(t.counts[end])) + " × " + end
	}), ", ")
}
