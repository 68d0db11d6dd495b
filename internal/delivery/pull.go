package delivery

import (
	"bytes"
	"cmp"
	"context"
	"slices"
	"time"

	"github.com/google/uuid"

	"github.com/caphub/caphub/callbacks"
	"github.com/caphub/caphub/capspec"
	"github.com/caphub/caphub/internal/store"
)

const (
	// pullLease is how long a pulled delivery waits for its acknowledgement before it comes again.
	pullLease = time.Minute
	// maxPullers bounds the pulls of one owner that wait on one node. One more gets its answer at once.
	maxPullers = 512
	// pullRecheck is how often a waiting pull is authorized again, so that it ends soon after
	// a revocation. New deliveries wake it sooner, through this node's commits and sweeps.
	pullRecheck = 5 * time.Second
	// maxCancelledBatches bounds the work of one pull among deliveries that may no longer go out.
	maxCancelledBatches = 20
)

// Pull is a subscriber's request for the deliveries of one spec.
type Pull struct {
	Owner capspec.DID
	CapID uuid.UUID
	// Ack names the deliveries that it has dealt with.
	Ack  []uuid.UUID
	Wait time.Duration
	// Limit is the most to return. With 0, it only acknowledges.
	Limit int
	// Authorize refuses a caller who may not pull, by rules read at that moment.
	// Otherwise it returns the question to ask of each delivery, by the same rules.
	Authorize func(context.Context) (Permit, error)
}

// Pulled is a notification that a subscriber has fetched.
type Pulled struct {
	ID           uuid.UUID
	Notification callbacks.Notification
}

// Pull marks what is acknowledged as delivered, and then returns the oldest
// deliveries as soon as there are any, or none when the wait is over.
func (d *Dispatcher) Pull(ctx context.Context, p Pull) ([]Pulled, error) {
	if _, err := p.Authorize(ctx); err != nil {
		return nil, err
	}
	if len(p.Ack) > 0 {
		tree := d.Store.Tree(p.Owner)
		if err := tree.InTurn(ctx, func() error { return tree.Acknowledge(ctx, p.CapID, p.Ack) }); err != nil {
			return nil, err
		}
		p.Ack = nil // It may be large, and the wait long.
	}
	if p.Limit == 0 {
		return nil, nil
	}
	from := store.Endpoint{Owner: p.Owner, Target: store.PullTarget(p.CapID)}
	waiter := d.pullers.Join(string(p.Owner), from, p.Wait)
	defer waiter.Leave()
	for cancelledBatches := 0; cancelledBatches < maxCancelledBatches; {
		pulled, cancelled, err := d.pullOnce(ctx, from, p)
		if err != nil {
			return nil, err
		}
		if len(pulled) > 0 {
			return pulled, nil
		}
		if cancelled > 0 { // permitted ones may lie behind them
			cancelledBatches++
			continue
		}
		if !waiter.Wait(ctx) {
			break
		}
	}
	return nil, nil
}

// pullOnce claims some deliveries, and returns those that are permitted. It cancels the others.
func (d *Dispatcher) pullOnce(
	ctx context.Context, from store.Endpoint, p Pull,
) (pulled []Pulled, cancelled int, err error) {
	claim := &store.Claim{Endpoint: from, Limit: p.Limit}
	err = d.Store.Tree(p.Owner).InTurn(ctx, func() error { return d.Store.ClaimPulled(ctx, claim, pullLease) })
	if err != nil {
		return nil, 0, err
	}
	slices.SortFunc(claim.Claimed, func(a, b *store.Claimed) int {
		return cmp.Or(a.DueAt.Compare(b.DueAt), bytes.Compare(a.ID[:], b.ID[:]))
	})
	// The order is a security rule: the rules are read after the claim. The spec may have
	// passed to another grantee since the pull began, and these may be that grantee's events.
	pulled, refused, err := splitByPermission(ctx, from, claim.Claimed, p)
	if err != nil {
		d.giveBack(ctx, from, claim.Claimed)
		return nil, 0, err
	}
	if len(refused) > 0 {
		if err := d.Store.Record(context.WithoutCancel(ctx), refused); err != nil {
			return nil, 0, err
		}
	}
	return pulled, len(refused), nil
}

// giveBack ends the leases of deliveries that will not be handed out. If that fails,
// the leases run out by themselves.
func (d *Dispatcher) giveBack(ctx context.Context, from store.Endpoint, claimed []*store.Claimed) {
	if len(claimed) == 0 {
		return
	}
	var outcomes []*store.Outcome
	for _, c := range claimed {
		outcomes = append(outcomes, unchanged(from, &c.Delivery))
	}
	_ = d.Store.Record(context.WithoutCancel(ctx), outcomes)
}

// splitByPermission authorizes the pull anew. It returns the notifications of the
// deliveries that may go out, and outcomes that cancel the others.
func splitByPermission(
	ctx context.Context, from store.Endpoint, claimed []*store.Claimed, p Pull,
) (pulled []Pulled, cancelled []*store.Outcome, err error) {
	permit, err := p.Authorize(ctx)
	if err != nil {
		return nil, nil, err
	}
	for _, c := range claimed {
		permission, err := permit(ctx, from.Owner, &c.Delivery)
		if err != nil {
			return nil, nil, err
		}
		if permission.Refusal == "" {
			pulled = append(pulled, Pulled{c.ID, notification(from.Owner, &c.Delivery, permission)})
			continue
		}
		outcome := unchanged(from, &c.Delivery)
		endUnsent(outcome, store.DeliveryCancelled, permission.Refusal)
		cancelled = append(cancelled, outcome)
	}
	return pulled, cancelled, nil
}
