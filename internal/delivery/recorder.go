package delivery

import (
	"context"
	"time"

	"github.com/caphub/caphub/internal/store"
)

const (
	// recordTries is how often outcomes are offered to a database in trouble. After
	// that their leases run out, and the deliveries are sent again.
	recordTries = 5
	recordRetry = time.Second
	// recordInterval lets outcomes gather, so that a busy node writes many at a time.
	recordInterval = 10 * time.Millisecond
)

// recordAll writes outcomes until their channel is closed. Once running has ended,
// it still writes them, but no longer tries again after an error.
func (d *Dispatcher) recordAll(running context.Context) {
	for first := range d.outcomes {
		outcomes := []*store.Outcome{first}
		for range len(d.outcomes) {
			outcomes = append(outcomes, <-d.outcomes)
		}
		d.record(running, outcomes)
		for _, o := range outcomes {
			// A sweep might come too late for a retry that is due so soon.
			if o.RetryIn > 0 && o.RetryIn <= 2*sweepInterval {
				d.limiter.wakeIn(o.Endpoint, o.RetryIn)
			}
		}
		time.Sleep(recordInterval)
	}
}

func (d *Dispatcher) record(running context.Context, outcomes []*store.Outcome) {
	for range recordTries {
		err := d.Store.Record(context.WithoutCancel(running), outcomes)
		if err == nil {
			return
		}
		d.warn(running, "cannot record the outcomes of deliveries", err)
		select {
		case <-running.Done():
			return
		case <-time.After(recordRetry):
		}
	}
}
