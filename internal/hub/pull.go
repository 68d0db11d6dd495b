package hub

import (
	"context"
	"fmt"
	"slices"
	"time"

	"github.com/google/uuid"

	"github.com/caphub/caphub/capspec"
	"github.com/caphub/caphub/crudx"
	"github.com/caphub/caphub/internal/delivery"
	"github.com/caphub/caphub/internal/problem"
	"github.com/caphub/caphub/internal/store"
)

// Pulled is a notification that a subscriber has fetched.
type Pulled = delivery.Pulled

// Pull marks the deliveries in ack as delivered, and returns the next ones of a
// spec's pull callbacks. It is for the exact grantee and for an admin.
func (h *Hub) Pull(ctx context.Context, call *Call, id uuid.UUID, ack []uuid.UUID, wait time.Duration, limit int) ([]Pulled, error) {
	authorize := func(ctx context.Context) (delivery.Permit, error) {
		j, err := h.judge(ctx, call)
		if err != nil {
			return nil, err
		}
		return j.permitPulled, j.authorizePull(ctx, id)
	}
	return h.Dispatcher.Pull(ctx, delivery.Pull{Owner: call.Owner, CapID: id, Ack: ack, Wait: wait, Limit: limit, Authorize: authorize})
}

func (j *judge) authorizePull(ctx context.Context, id uuid.UUID) error {
	spec := j.rules.Get(id)
	if spec == nil || !spec.Grantee.Names(j.call.Caller) {
		if err := j.requirePullAdmin(ctx); err != nil {
			return err
		}
	}
	if spec == nil {
		return errNoSpec(id)
	}
	if !slices.ContainsFunc(spec.Ext.Callbacks, func(c capspec.Callback) bool { return c.Pull }) {
		return problem.New(problem.Conflict, `the spec %s has no callback with "pull": true`, id)
	}
	return nil
}

// requirePullAdmin admits those who may replay deliveries, and those who could make the spec their own.
func (j *judge) requirePullAdmin(ctx context.Context) error {
	if may, err := j.may(ctx, crudx.Update, capabilitiesPath); may || err != nil {
		return err
	}
	return j.require(ctx, crudx.Update, deliveriesPath)
}

// permitPulled makes the check of a webhook. A deny of the puller itself, such as of
// its key or of an admin, refuses it without costing the subscriber the delivery.
func (j *judge) permitPulled(ctx context.Context, _ capspec.DID, d *store.Delivery) (delivery.Permission, error) {
	decision, err := j.decideDelivery(ctx, d, j.forSubscriber(d))
	if err != nil {
		return delivery.Permission{}, err
	}
	if decision.Allowed && j.call.Caller.DID != j.call.Owner {
		decision, err = j.decideDelivery(ctx, d, func(event *capspec.Request, current *capspec.Object) capspec.Decision {
			return j.rules.DecideDeliveryTo(j.call.Caller, d.CapID, event, current)
		})
		if err != nil {
			return delivery.Permission{}, err
		}
		if decision.Reason == capspec.ReasonDenied {
			why := fmt.Sprintf("the spec %s denies the caller to read an asset that a notification is about", decision.CapID)
			return delivery.Permission{}, j.refuse(j.request(crudx.Read, deliveriesPath), decision, why)
		}
	}
	return permissionFrom(&decision, j.rules.Get(d.CapID), d), nil
}
