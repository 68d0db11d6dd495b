package hub

import (
	"cmp"
	"context"
	"crypto/sha256"
	"iter"
	"strings"

	"github.com/google/uuid"

	"github.com/caphub/caphub/capspec"
	"github.com/caphub/caphub/internal/delivery"
	"github.com/caphub/caphub/internal/problem"
	"github.com/caphub/caphub/internal/store"
)

// notify enqueues the notifications for requests that tx carries out.
func (az *authorizer) notify(ctx context.Context, tx *store.Tx, done ...*capspec.Request) error {
	for _, req := range done {
		if err := az.enqueue(ctx, tx, req, az.call.actor()); err != nil {
			return err
		}
	}
	return nil
}

// notifyAlone is like [authorizer.notify] for a request that writes nothing else.
// It opens a transaction only if somebody subscribes.
func (az *authorizer) notifyAlone(ctx context.Context, done *capspec.Request) error {
	notice, err := az.notice(done, az.call.actor())
	if err != nil {
		return err
	}
	if len(notice.Recipients) == 0 {
		return nil
	}
	return az.transact(ctx, "enqueuing notifications", func(ctx context.Context, tx *store.Tx) error {
		return tx.Enqueue(ctx, notice)
	})
}

// subscribers yields the callbacks that hear of a request which was carried out, each with its spec.
func (az *authorizer) subscribers(done *capspec.Request) iter.Seq2[*capspec.Spec, capspec.Callback] {
	return func(yield func(*capspec.Spec, capspec.Callback) bool) {
		event := *done
		event.Now = az.now
		event.Object = cmp.Or(done.Updated, done.Object)
		event.Updated = nil
		for _, spec := range az.rules.Subscriptions(&event) {
			for _, callback := range spec.Ext.Callbacks {
				if callback.Events.Has(done.Operation) && !yield(spec, callback) {
					return
				}
			}
		}
	}
}

func (az *authorizer) countDeliveries(done *capspec.Request) (n int) {
	for range az.subscribers(done) {
		n++
	}
	return n
}

func (az *authorizer) enqueue(ctx context.Context, tx *store.Tx, done *capspec.Request, actor string) error {
	notice, err := az.notice(done, actor)
	if err != nil {
		return err
	}
	return tx.Enqueue(ctx, notice)
}

// notice returns the event of a request that was carried out, with those who hear of it.
func (az *authorizer) notice(done *capspec.Request, actor string) (*store.Notice, error) {
	if err := az.refuseLoop(done); err != nil {
		return nil, err
	}
	var recipients []store.Recipient
	for spec, callback := range az.subscribers(done) {
		next := store.Recipient{
			ID: uuid.Must(uuid.NewV7()), CapID: spec.ID,
			Subscriber: subscriberDigest(spec), Target: targetOf(spec, callback),
			// The request's own arguments may be secrets. The filters matched them, so the filters stand in.
			Arguments: spec.ArgumentFilters,
		}
		// Ordinal tells apart the callbacks of one spec that have the same target.
		for i := len(recipients) - 1; i >= 0 && recipients[i].CapID == spec.ID; i-- {
			if recipients[i].Target == next.Target {
				next.Ordinal++
			}
		}
		recipients = append(recipients, next)
	}
	event := store.Event{
		Operation: done.Operation, Path: done.Path, Actor: actor,
		Object: cmp.Or(done.Updated, done.Object), Hops: az.call.Hops, OccurredAt: az.now,
	}
	return &store.Notice{Event: event, Recipients: recipients}, nil
}

// refuseLoop refuses a request whose count of hops is so high that another hub would
// not take its notification. Otherwise a writer could claim that count to go unseen.
// A hub's own notification is let in, and the next hub ends the loop.
func (az *authorizer) refuseLoop(done *capspec.Request) error {
	fromHub := az.call.Caller.DID.Method() == "web" &&
		strings.HasPrefix(done.Path.String(), delivery.NotificationsFolder)
	if az.call.Hops < delivery.MaxHops || fromHub {
		return nil
	}
	for _, callback := range az.subscribers(done) {
		if callback.DID != "" {
			return problem.New(problem.LoopDetected, "this request comes from a chain of %d notifications, and its own would be refused: end the chain sooner", az.call.Hops)
		}
	}
	return nil
}

// targetOf returns the name that a callback's deliveries are stored under.
func targetOf(spec *capspec.Spec, callback capspec.Callback) string {
	if callback.Pull {
		return store.PullTarget(spec.ID)
	}
	// A stored URI may hold a NUL, which would fail every event's transaction.
	return store.ReplaceNUL(callback.Target())
}

func subscriberDigest(spec *capspec.Spec) []byte {
	digest := sha256.Sum256([]byte(spec.Grantee.String()))
	return digest[:16]
}
