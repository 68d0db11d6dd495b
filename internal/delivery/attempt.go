package delivery

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/go-json-experiment/json"

	"github.com/caphub/caphub/callbacks"
	"github.com/caphub/caphub/capspec"
	"github.com/caphub/caphub/internal/store"
)

// retryAfterFault is how long a delivery waits after a fault of the hub's own, such as
// rules that cannot be read. That costs it no attempt.
const retryAfterFault = 2 * time.Second

// work takes one claimed delivery to its outcome. The end of running ends the wait for
// a slot, and the end of ctx also aborts the attempt.
//
// The order is a security rule: first the slot, then the permission, then at once the
// attempt. A wait after the permission would let a revoked subscriber get the delivery.
func (d *Dispatcher) work(running, ctx context.Context, permit Permit, to store.Endpoint, claimed *store.Claimed) {
	outcome := unchanged(to, &claimed.Delivery)
	defer func() {
		// The worker is held until the recorder has room, so that no node sends more than it can record.
		d.outcomes <- outcome
		d.limiter.releaseWorker(to)
	}()
	if !d.limiter.acquireSlot(running, to) {
		return
	}
	result, err := d.attempt(ctx, permit, claimed, outcome)
	if err != nil && ctx.Err() == nil {
		d.warn(ctx, "a delivery is put off", err)
		outcome.RetryIn = retryAfterFault
	}
	if a := outcome.Attempt; a != nil {
		d.Metrics.Attempt(string(outcome.Status), time.Duration(a.DurationMS)*time.Millisecond)
	}
	outcome.Pause = d.limiter.releaseSlot(to, result, d.firstPause())
}

// firstPause returns the length of an endpoint's first pause for recovery. It follows
// the schedule, so that an operator who retries sooner also pauses less.
func (d *Dispatcher) firstPause() time.Duration {
	standard := StandardSchedule()[0]
	if len(d.Sender.Schedule) == 0 {
		return standard
	}
	return min(d.Sender.Schedule[0], standard)
}

// unchanged returns the outcome that gives a delivery back as it was.
func unchanged(to store.Endpoint, delivery *store.Delivery) *store.Outcome {
	return &store.Outcome{
		Endpoint: to, ID: delivery.ID, CapID: delivery.CapID, Round: delivery.Round, Status: store.DeliveryPending,
	}
}

// endUnsent ends a delivery without a request, and puts the reason in its log.
func endUnsent(outcome *store.Outcome, status store.DeliveryStatus, why string) {
	outcome.Status = status
	outcome.Attempt = &store.Attempt{At: time.Now().UTC(), Error: why}
}

// attempt sends a delivery if it is still permitted, and fills in its outcome. It
// has no result if it leaves the delivery as it was.
func (d *Dispatcher) attempt(
	ctx context.Context, permit Permit, claimed *store.Claimed, outcome *store.Outcome,
) (*Result, error) {
	ctx, cancel := context.WithTimeout(ctx, workTimeout)
	defer cancel()
	permission, err := permit(ctx, outcome.Owner, &claimed.Delivery)
	switch {
	case err != nil:
		return nil, fmt.Errorf("asking whether it may go out: %w", err)
	case permission.Refusal != "":
		endUnsent(outcome, store.DeliveryCancelled, permission.Refusal)
		return &Result{Unsent: true}, nil
	case permission.Callback.Pull: // the spec has got its pull callback back since the sweep
		return nil, nil
	case claimed.Closed:
		endUnsent(outcome, store.DeliveryFailed, "not sent: the endpoint answered 410 earlier, and a replay switches it on again")
		return &Result{Unsent: true}, nil
	}
	body, err := json.Marshal(notification(outcome.Owner, &claimed.Delivery, permission))
	if err != nil {
		return nil, fmt.Errorf("encoding its notification: %w", err)
	}
	began := time.Now()
	message := Message{
		ID: claimed.ID.String(), Body: body, Secrets: SigningSecrets(claimed.Secrets), Hops: claimed.Hops,
	}
	result := d.Sender.Send(ctx, permission.Callback, message, claimed.Tries)
	if result.Status == 0 && errors.Is(ctx.Err(), context.Canceled) {
		return nil, ctx.Err() // the node is stopping, which is not the endpoint's fault
	}
	result.Took = time.Since(began)
	outcome.Attempt = &store.Attempt{
		At: began.UTC(), DurationMS: result.Took.Milliseconds(),
		Status: result.Status, Reply: result.Reply, Error: result.Error,
	}
	outcome.Close = result.Gone
	outcome.RetryIn = result.RetryIn
	if result.Delivered {
		outcome.Status = store.DeliveryDelivered
	} else if result.RetryIn == 0 {
		outcome.Status = store.DeliveryFailed
	}
	return &result, nil
}

func notification(owner capspec.DID, delivery *store.Delivery, permission Permission) callbacks.Notification {
	return callbacks.Notification{
		Type: "asset." + delivery.Operation.Event(), Timestamp: delivery.OccurredAt.UTC(),
		Data: callbacks.Data{
			Owner: owner, Path: delivery.Path, CapID: delivery.CapID, Actor: delivery.Actor, Object: permission.Object,
		},
	}
}
