package hub

import (
	"context"
	"time"

	"github.com/google/uuid"

	"github.com/caphub/caphub/capspec"
	"github.com/caphub/caphub/crudx"
	"github.com/caphub/caphub/internal/problem"
	"github.com/caphub/caphub/internal/store"
)

// The delivery log, as the store has it.
type (
	// Delivery is one notification and its attempts.
	Delivery = store.LoggedDelivery
	// DeliveryStatus is how far a delivery has come.
	DeliveryStatus = store.DeliveryStatus
	// DeliveryFilter narrows the log.
	DeliveryFilter = store.DeliveryFilter
	// WaitReason is what a pending delivery waits for.
	WaitReason = store.WaitReason
	// Attempt is one entry of a delivery's log.
	Attempt = store.Attempt
)

// Deliveries returns a page of the delivery log, newest first.
func (h *Hub) Deliveries(
	ctx context.Context, call *Call, filter DeliveryFilter, paging Paging,
) (page Page[*Delivery], err error) {
	az, err := h.requireAdmin(ctx, call, crudx.Read, deliveriesPath)
	if err != nil {
		return page, err
	}
	last, err := parseCursor(paging, capspec.ParseID)
	if err != nil {
		return page, err
	}
	found, err := az.tree().Deliveries(ctx, filter, last, paging.Limit)
	return pageOf(found, func(d *Delivery) string { return d.ID.String() }), err
}

// Replayed counts what a replay did.
type Replayed struct {
	Deliveries int
	// Endpoints is how many were switched on again after a 410, or in a pause.
	Endpoints int64
}

// Replay sends one delivery again, with the same id, and switches its endpoint on.
// Like any attempt, it goes out only if the subscriber may still hear of it.
func (h *Hub) Replay(ctx context.Context, call *Call, id uuid.UUID) (Replayed, error) {
	az, err := h.requireAdmin(ctx, call, crudx.Update, deliveriesPath)
	if err != nil {
		return Replayed{}, err
	}
	filter := DeliveryFilter{ID: id}
	found, err := az.tree().Deliveries(ctx, filter, uuid.Nil, 1)
	if err != nil {
		return Replayed{}, err
	}
	if id == uuid.Nil || len(found.Items) == 0 {
		return Replayed{}, problem.New(problem.NotFound, "there is no delivery %s: it may be older than the log", id)
	}
	return az.replay(ctx, filter, found.Items[0].CapID, found.Items[0].Target)
}

// ReplayFailed sends again all that failed since a time, for one spec or with a
// zero id for all, and switches their endpoints on.
func (h *Hub) ReplayFailed(ctx context.Context, call *Call, capID uuid.UUID, since time.Time) (Replayed, error) {
	az, err := h.requireAdmin(ctx, call, crudx.Update, deliveriesPath)
	if err != nil {
		return Replayed{}, err
	}
	return az.replay(ctx, DeliveryFilter{CapID: capID, Status: store.DeliveryFailed, Since: since}, capID, "")
}

func (az *authorizer) replay(
	ctx context.Context, filter DeliveryFilter, capID uuid.UUID, target string,
) (r Replayed, err error) {
	var paused []string
	err = az.transact(ctx, "carrying out a replay", func(ctx context.Context, tx *store.Tx) (err error) {
		if r.Endpoints, err = tx.Reopen(ctx, capID, target); err != nil {
			return err
		}
		if paused, err = tx.Unpause(ctx, az.replayedTargets(capID, target)); err != nil {
			return err
		}
		r.Deliveries, err = tx.Replay(ctx, filter)
		return err
	})
	if err != nil {
		return r, err
	}
	r.Endpoints += int64(len(paused))
	az.hub.Dispatcher.Resume(az.call.Owner, paused)
	return r, nil
}

// replayedTargets returns the endpoints that a replay is about, or nil for all.
func (az *authorizer) replayedTargets(capID uuid.UUID, target string) []string {
	switch {
	case target != "":
		return []string{target}
	case capID == uuid.Nil:
		return nil
	}
	targets := []string{}
	if spec := az.rules.Get(capID); spec != nil {
		for _, callback := range spec.Ext.Callbacks {
			targets = append(targets, targetOf(spec, callback))
		}
	}
	return targets
}

// ShownTarget returns a delivery's target as its callback has it.
func ShownTarget(d *Delivery) string {
	if store.IsPull(d.Target) {
		return capspec.Callback{Pull: true}.Target()
	}
	return d.Target
}
