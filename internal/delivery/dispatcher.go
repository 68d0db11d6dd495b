package delivery

import (
	"context"
	"log/slog"
	"slices"
	"sync"
	"time"

	"golang.org/x/time/rate"

	"github.com/caphub/caphub/capspec"
	"github.com/caphub/caphub/internal/idle"
	"github.com/caphub/caphub/internal/metrics"
	"github.com/caphub/caphub/internal/store"
	"github.com/caphub/caphub/internal/waiters"
)

const (
	// lease is how long a claimed delivery is this node's. If the node dies, any
	// other takes it up after that.
	lease = 30 * time.Second
	// workTimeout bounds the permission and the attempt together, so that they end within the lease.
	workTimeout = 20 * time.Second
	// stopGrace is how long a stop waits for the attempts in flight.
	stopGrace = 5 * time.Second
	// sweepInterval is how soon a node finds what no commit of its own told it of.
	// With very many endpoints it grows, up to maxSweepInterval.
	sweepInterval    = 500 * time.Millisecond
	maxSweepInterval = 5 * time.Second
	// idleEndpoint is how long a node remembers an endpoint that has nothing pending.
	idleEndpoint = time.Minute
)

// Permission is what the rules say of a delivery at this moment.
type Permission struct {
	// Refusal says why it may not go out, and is empty if it may.
	Refusal  string
	Callback capspec.Callback
	// Object is the control object, as the subscriber may see it.
	Object capspec.Values
}

// Permit is the one question that this package asks the hub: may this go out now?
type Permit func(context.Context, capspec.DID, *store.Delivery) (Permission, error)

// Config holds the parts that a [Dispatcher] works with.
type Config struct {
	Store   *store.Store
	Sender  *Sender
	Idle    *idle.Monitor
	Metrics *metrics.Metrics
	Log     *slog.Logger
}

// Dispatcher is one node's part in working off the outbox.
type Dispatcher struct {
	Config
	limiter  *limiter
	outcomes chan *store.Outcome
	pullers  *waiters.Group[store.Endpoint]
	// warnings limits how often a warning is logged. It keeps an outage of the
	// database from filling the log.
	warnings rate.Sometimes
}

// New returns a dispatcher that hears of the deliveries which this node stores.
func New(config Config) *Dispatcher {
	d := &Dispatcher{
		Config: config, limiter: newLimiter(), outcomes: make(chan *store.Outcome, workers),
		pullers: waiters.New[store.Endpoint](maxPullers, pullRecheck),
	}
	d.warnings.Interval = 10 * time.Second
	config.Store.OnEnqueue(d.wake)
	return d
}

// wake is called after each commit on this node, with the targets that got deliveries.
func (d *Dispatcher) wake(owner capspec.DID, targets []string) {
	for _, target := range targets {
		if store.IsPull(target) {
			d.pullers.Wake(store.Endpoint{Owner: owner, Target: target})
		}
	}
	webhooks := slices.DeleteFunc(targets, store.IsPull)
	postponed := d.limiter.wake(owner, webhooks...)
	d.Metrics.Postponed(postponed)
	d.Idle.WorkStored()
}

// Resume tells this node that a replay has ended the pauses of the targets, so that it tries them at once.
func (d *Dispatcher) Resume(owner capspec.DID, targets []string) { d.limiter.resume(owner, targets) }

// maxOverdue is about as long as the standard schedule gives a delivery.
const maxOverdue = 3 * 24 * time.Hour

// FailOverdue ends the deliveries that a paused endpoint has kept waiting for too long.
func (d *Dispatcher) FailOverdue(ctx context.Context) error {
	attempt := store.Attempt{At: time.Now().UTC(), Error: "not sent: it waited three days for its endpoint"}
	return d.Store.FailOverdue(ctx, maxOverdue, attempt)
}

// Run sends deliveries until ctx ends. It then waits a little for the attempts in
// flight, and gives the others back.
func (d *Dispatcher) Run(ctx context.Context, permit Permit) {
	context.AfterFunc(ctx, d.pullers.Stop)
	// Attempts outlive ctx by stopGrace.
	attemptCtx, abort := context.WithCancel(context.WithoutCancel(ctx))
	defer abort()
	var background, attempts sync.WaitGroup
	background.Go(func() { d.sweep(ctx) })
	background.Go(func() { d.recordAll(ctx) })
	for ctx.Err() == nil {
		select {
		case <-ctx.Done():
		case <-d.limiter.ready:
			for _, claim := range d.claim(attemptCtx) {
				for _, claimed := range claim.Claimed {
					attempts.Go(func() { d.work(ctx, attemptCtx, permit, claim.Endpoint, claimed) })
				}
			}
		}
	}
	grace := time.AfterFunc(stopGrace, abort)
	attempts.Wait()
	grace.Stop()
	close(d.outcomes)
	background.Wait()
}

// claim takes as many due deliveries as there is room for. After an error, a sweep
// finds their endpoints again.
func (d *Dispatcher) claim(ctx context.Context) []*store.Claim {
	claims := d.limiter.reserve()
	if len(claims) == 0 {
		return nil
	}
	err := d.Store.Claim(ctx, claims, lease)
	if err != nil {
		d.warn(ctx, "cannot claim deliveries", err)
	}
	for _, claim := range claims {
		if err != nil {
			claim.Claimed = nil // their leases may not have been committed
		}
		d.limiter.claimed(claim)
	}
	return claims
}

// sweep looks for what this node has not been told of: retries, and what other
// nodes have stored or left. With very many endpoints it slows down, to keep its
// load on the database low.
func (d *Dispatcher) sweep(ctx context.Context) {
	wait := sweepInterval
	for {
		began := time.Now()
		horizon := 2 * wait
		err := d.Store.Heads(ctx, func(head store.Head) {
			if head.Pull {
				d.pullers.Wake(head.Endpoint)
			} else {
				d.limiter.found(head, horizon)
			}
		})
		wait = sweepInterval
		if err != nil {
			d.warn(ctx, "cannot look for due deliveries", err)
		} else {
			// Sweeping takes a tenth of the time at most, as far as maxSweepInterval allows.
			wait = min(max(wait, 9*time.Since(began)), maxSweepInterval)
			d.limiter.forgetIdle(began.Add(-idleEndpoint))
		}
		if !d.Idle.Sleep(ctx, wait) {
			return
		}
	}
}

func (d *Dispatcher) warn(ctx context.Context, message string, err error) {
	if ctx.Err() == nil {
		d.warnings.Do(func() { d.Log.Warn(message, "error", err) })
	}
}
