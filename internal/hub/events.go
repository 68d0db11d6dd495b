package hub

import (
	"cmp"
	"context"
	"crypto/sha256"

	"github.com/google/uuid"

	"github.com/caphub/caphub/capspec"
	"github.com/caphub/caphub/crudx"
	"github.com/caphub/caphub/internal/problem"
	"github.com/caphub/caphub/internal/store"
)

// announce enqueues the notifications for requests that tx carries out.
func (j *judge) announce(ctx context.Context, tx *store.Tx, done ...*capspec.Request) error {
	var deliveries []*store.Delivery
	for _, req := range done {
		deliveries = j.appendDeliveries(deliveries, req, j.call.actor())
	}
	return tx.Enqueue(ctx, deliveries)
}

// announceAlone is for a request that writes nothing else.
func (j *judge) announceAlone(ctx context.Context, done *capspec.Request) error {
	deliveries := j.appendDeliveries(nil, done, j.call.actor())
	if len(deliveries) == 0 {
		return nil
	}
	return j.transact(ctx, func(ctx context.Context, tx *store.Tx) error { return tx.Enqueue(ctx, deliveries) })
}

func (j *judge) appendDeliveries(deliveries []*store.Delivery, done *capspec.Request, actor string) []*store.Delivery {
	event := *done
	event.Now, event.Object, event.Updated = j.now, cmp.Or(done.Updated, done.Object), nil
	for _, spec := range j.rules.Subscriptions(&event) {
		ordinals := map[string]int{}
		for _, callback := range spec.Ext.Callbacks {
			if !callback.Events.Has(event.Operation) {
				continue
			}
			deliveries = append(deliveries, &store.Delivery{
				ID: uuid.Must(uuid.NewV7()), CapID: spec.ID, Subscriber: subscriberDigest(spec),
				Target: targetOf(callback), Ordinal: ordinals[targetOf(callback)],
				Operation: event.Operation, Path: event.Path, Actor: actor, Object: event.Object,
				// They matched, so they are the event's arguments as far as this spec can tell.
				Arguments: spec.ArgumentFilters,
				Hops:      j.call.Hops, OccurredAt: j.now, Delay: j.hub.gate.Delay(targetOf(callback)),
			})
			ordinals[targetOf(callback)]++
		}
	}
	return deliveries
}

// targetOf returns the name that a callback's deliveries are stored under. A
// stored URI may hold a NUL, which would fail the transaction of every event.
func targetOf(callback capspec.Callback) string { return store.Storable(callback.Target()) }

func subscriberDigest(spec *capspec.Spec) []byte {
	digest := sha256.Sum256([]byte(spec.Grantee.String()))
	return digest[:16]
}

// Event is an operation that a service has carried out on an asset of its own.
type Event struct {
	// ID is the service's name for the event. One that was reported before fires nothing.
	ID        string
	Operation crudx.Set
	Path      capspec.Path
	Actor     string
	Object    *capspec.Values
}

// Report fires the callbacks for an event.
func (h *Hub) Report(ctx context.Context, call *Call, e *Event) error {
	j, err := h.admin(ctx, call, crudx.Execute, eventsPath)
	if err != nil {
		return err
	}
	if e.Path.IsAdministrative() {
		return problem.Invalidf("/path", `only the hub itself has events below ".hub"`)
	}
	event := &capspec.Request{Operation: e.Operation, Path: e.Path}
	if e.Object != nil {
		if err := checkControl(*e.Object); err != nil {
			return err
		}
		event.Object = &capspec.Object{Control: *e.Object}
	}
	return j.transact(ctx, func(ctx context.Context, tx *store.Tx) error {
		if first, err := tx.FirstReport(ctx, e.ID); err != nil || !first {
			return err
		}
		return tx.Enqueue(ctx, j.appendDeliveries(nil, event, e.Actor))
	})
}
