package hub

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/go-json-experiment/json"

	"github.com/caphub/caphub/callbacks"
	"github.com/caphub/caphub/capspec"
	"github.com/caphub/caphub/internal/courier"
	"github.com/caphub/caphub/internal/store"
)

// afterTrouble is when a delivery is looked at again after a fault of the hub's
// own, which costs it no attempt.
const afterTrouble = 2 * time.Second

// Deliver looks at one delivery, and returns when to look again, or 0 if it has ended.
func (h *Hub) Deliver(ctx context.Context, job store.Job) time.Duration {
	// The turn comes first, so that no wait lies between the permission and the attempt.
	turn, later := h.gate.Enter(ctx, job.Target)
	if turn == nil {
		h.Metrics.Postponed()
		return later
	}
	outcome, err := h.attempt(ctx, job)
	turn.Leave(outcome == nil || outcome.Attempt.Status != 0 || outcome.Status == store.DeliveryCancelled)
	if outcome != nil {
		h.Metrics.Attempt(string(outcome.Status), time.Duration(outcome.Attempt.DurationMS)*time.Millisecond)
		err = h.Store.Record(context.WithoutCancel(ctx), job, *outcome)
	}
	switch {
	case err != nil:
		if ctx.Err() == nil {
			h.Log.Warn("a delivery is put off", "delivery", job.ID, "error", err)
		}
		return afterTrouble
	case outcome == nil || outcome.Status != store.DeliveryPending:
		return 0
	}
	return max(time.Until(outcome.NextAttemptAt), time.Millisecond)
}

// attempt sends a delivery if it is still due and still permitted. It has no
// outcome for one that has ended already.
func (h *Hub) attempt(ctx context.Context, job store.Job) (*store.Outcome, error) {
	due, err := h.Store.Due(ctx, job)
	if err != nil || due == nil {
		return nil, err
	}
	ended := func(status store.DeliveryStatus, why string) (*store.Outcome, error) {
		return &store.Outcome{Status: status, Attempt: store.Attempt{At: clock(), Error: why}}, nil
	}
	permit, err := h.permit(ctx, job.Owner, &due.Delivery)
	switch {
	case err != nil:
		return nil, err
	case permit.refusal != "":
		return ended(store.DeliveryCancelled, permit.refusal)
	case due.Closed:
		return ended(store.DeliveryFailed, "not sent: the endpoint answered 410 earlier, and a replay switches it on again")
	}
	body, err := json.Marshal(callbacks.Notification{
		Type: "asset." + due.Operation.Event(), Timestamp: due.OccurredAt.UTC(),
		Data: callbacks.Data{Owner: job.Owner, Path: due.Path, CapID: due.CapID, Actor: due.Actor, Object: permit.object},
	})
	if err != nil {
		return nil, err
	}
	began := time.Now()
	parcel := courier.Parcel{ID: due.ID.String(), Body: body, Secrets: signingSecrets(due.Secrets), Hops: due.Hops}
	result := h.Courier.Deliver(ctx, permit.callback, parcel, due.Tries)
	if result.Status == 0 && errors.Is(ctx.Err(), context.Canceled) {
		return nil, ctx.Err() // the node is stopping, which is not the endpoint's fault
	}
	return outcomeOf(result, began), nil
}

func outcomeOf(r courier.Result, began time.Time) *store.Outcome {
	o := &store.Outcome{Status: store.DeliveryFailed, Close: r.Gone, Attempt: store.Attempt{
		At: began.UTC(), DurationMS: time.Since(began).Milliseconds(), Status: r.Status, Reply: r.Reply, Error: r.Error,
	}}
	if r.Delivered {
		o.Status = store.DeliveryDelivered
	} else if r.RetryIn > 0 {
		o.Status, o.NextAttemptAt = store.DeliveryPending, time.Now().Add(r.RetryIn)
	}
	return o
}

// permit is what the rules say of a delivery now.
type permit struct {
	refusal  string // why it may not go out, or ""
	callback capspec.Callback
	object   capspec.Values // as the subscriber may see it
}

func (h *Hub) permit(ctx context.Context, owner capspec.DID, d *store.Delivery) (permit, error) {
	if !h.Admits(owner) {
		return permit{refusal: "the hub no longer serves this owner"}, nil
	}
	event := capspec.Request{
		Operation: d.Operation, Path: d.Path, Object: d.Object,
		Arguments: d.Arguments, Action: d.Arguments.Get("action").String(),
	}
	var accounts map[capspec.DID]capspec.Account
	for {
		j, err := h.judge(ctx, &Call{Owner: owner})
		if err != nil {
			return permit{}, err
		}
		event.Now, event.Accounts, j.accounts = j.now, accounts, accounts
		decision := j.rules.DecideDelivery(d.CapID, &event, nil)
		if decision.Allowed && decision.Missing.Object {
			// A deny may have come to cover the asset since the event, by a new tag.
			current, err := j.tree().Asset(ctx, d.Path, -1)
			if err != nil {
				return permit{}, err
			}
			decision = j.rules.DecideDelivery(d.CapID, &event, objectOf(current))
		}
		if len(decision.Missing.Accounts) == 0 {
			return permitFrom(&decision, j.rules.Get(d.CapID), d), nil
		}
		// A lookup takes time, so the rules are read again after it.
		if err := j.lookUp(ctx, decision.Missing.Accounts); err != nil {
			return permit{}, err
		}
		accounts = j.accounts
	}
}

func permitFrom(decision *capspec.Decision, spec *capspec.Spec, d *store.Delivery) permit {
	switch {
	case spec == nil:
		return permit{refusal: "the spec was revoked"}
	case decision.Reason == capspec.ReasonExpired:
		return permit{refusal: "the spec has expired"}
	case decision.Reason == capspec.ReasonDenied:
		return permit{refusal: fmt.Sprintf("the spec %s denies the subscriber to read the asset", decision.CapID)}
	case !bytes.Equal(d.Subscriber, subscriberDigest(spec)):
		return permit{refusal: "the spec has another grantee now"}
	}
	earlier := d.Ordinal
	for _, callback := range spec.Ext.Callbacks {
		if decision.Allowed && targetOf(callback) == d.Target && callback.Events.Has(d.Operation) {
			if earlier--; earlier < 0 {
				return permit{callback: callback, object: shown(d.Object, decision)}
			}
		}
	}
	return permit{refusal: "the spec no longer has this callback for the asset"}
}
