package hub

import (
	"cmp"
	"context"
	"crypto/sha256"
	"iter"
	"strings"

	"github.com/google/uuid"

	"github.com/caphub/caphub/capspec"
	"github.com/caphub/caphub/crudx"
	"github.com/caphub/caphub/internal/delivery"
	"github.com/caphub/caphub/internal/problem"
	"github.com/caphub/caphub/internal/store"
)

// announce enqueues the notifications for requests that tx carries out.
func (j *judge) announce(ctx context.Context, tx *store.Tx, done ...*capspec.Request) error {
	for _, req := range done {
		if err := j.enqueue(ctx, tx, req, j.call.actor()); err != nil {
			return err
		}
	}
	return nil
}

// announceAlone is for a request that writes nothing else.
func (j *judge) announceAlone(ctx context.Context, done *capspec.Request) error {
	if j.countDeliveries(done) == 0 {
		return nil
	}
	return j.transact(ctx, func(ctx context.Context, tx *store.Tx) error { return j.announce(ctx, tx, done) })
}

// subscribers yields the callbacks that hear of a request which was carried out, each with its spec.
func (j *judge) subscribers(done *capspec.Request) iter.Seq2[*capspec.Spec, capspec.Callback] {
	return func(yield func(*capspec.Spec, capspec.Callback) bool) {
		event := *done
		event.Now, event.Object, event.Updated = j.now, cmp.Or(done.Updated, done.Object), nil
		for _, spec := range j.rules.Subscriptions(&event) {
			for _, callback := range spec.Ext.Callbacks {
				if callback.Events.Has(done.Operation) && !yield(spec, callback) {
					return
				}
			}
		}
	}
}

func (j *judge) countDeliveries(done *capspec.Request) (n int) {
	for range j.subscribers(done) {
		n++
	}
	return n
}

func (j *judge) enqueue(ctx context.Context, tx *store.Tx, done *capspec.Request, actor string) error {
	notice, err := j.notice(done, actor)
	if err != nil {
		return err
	}
	return tx.Enqueue(ctx, notice)
}

// notice returns the event of a request that was carried out, with those who hear of it.
func (j *judge) notice(done *capspec.Request, actor string) (*store.Notice, error) {
	if err := j.refuseLoop(done); err != nil {
		return nil, err
	}
	var recipients []store.Recipient
	for spec, callback := range j.subscribers(done) {
		next := store.Recipient{
			ID: uuid.Must(uuid.NewV7()), CapID: spec.ID, Subscriber: subscriberDigest(spec), Target: targetOf(spec, callback),
			// They matched, so they are the event's arguments as far as this spec can tell.
			Arguments: spec.ArgumentFilters,
		}
		for i := len(recipients) - 1; i >= 0 && recipients[i].CapID == spec.ID; i-- {
			if recipients[i].Target == next.Target {
				next.Ordinal++
			}
		}
		recipients = append(recipients, next)
	}
	event := store.Event{
		Operation: done.Operation, Path: done.Path, Actor: actor, Object: cmp.Or(done.Updated, done.Object), Hops: j.call.Hops, OccurredAt: j.now,
	}
	return &store.Notice{Event: event, Recipients: recipients}, nil
}

// refuseLoop refuses a request whose count of hops is so high that another hub would
// not take its notification. Otherwise a writer could claim that count to go unseen.
// A hub's own notification is let in, and the next hub ends the loop.
func (j *judge) refuseLoop(done *capspec.Request) error {
	fromHub := j.call.Caller.DID.Method() == "web" && strings.HasPrefix(done.Path.String(), delivery.NotificationsFolder)
	if j.call.Hops < delivery.MaxHops || fromHub {
		return nil
	}
	for _, callback := range j.subscribers(done) {
		if callback.DID != "" {
			return problem.New(problem.LoopDetected, "this request comes from a chain of %d notifications, and its own would be refused: end the chain sooner", j.call.Hops)
		}
	}
	return nil
}

// targetOf returns the name that a callback's deliveries are stored under.
func targetOf(spec *capspec.Spec, callback capspec.Callback) string {
	if callback.Pull {
		return store.PullTarget(spec.ID)
	}
	return store.Storable(callback.Target()) // a stored URI may hold a NUL, which would fail every event's transaction
}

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
		return j.enqueue(ctx, tx, event, e.Actor)
	})
}
