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
func (h *Hub) Pull(
	ctx context.Context, call *Call, id uuid.UUID, ack []uuid.UUID, wait time.Duration, limit int,
) ([]Pulled, error) {
	authorize := func(ctx context.Context) (delivery.Permit, error) {
		az, err := h.newAuthorizer(ctx, call)
		if err != nil {
			return nil, err
		}
		return az.permitPulled, az.authorizePull(ctx, id)
	}
	return h.Dispatcher.Pull(ctx, delivery.Pull{
		Owner: call.Owner, CapID: id, Ack: ack, Wait: wait, Limit: limit, Authorize: authorize,
	})
}

func (az *authorizer) authorizePull(ctx context.Context, id uuid.UUID) error {
	err := az.hub.requireInScope(az.call, right{crudx.Read, deliveriesPath}, right{crudx.Update, deliveriesPath},
		right{crudx.Read, capabilitiesPath}, right{crudx.Update, capabilitiesPath})
	if err != nil {
		return err
	}
	spec := az.rules.Get(id)
	if spec == nil || !spec.Grantee.Names(az.call.Caller) {
		// An admin is whoever may replay deliveries, or could make the spec its own. This
		// comes before the 404, so that nobody else learns which ids exist.
		err := az.requireEither(ctx, right{crudx.Update, capabilitiesPath}, right{crudx.Update, deliveriesPath})
		if err != nil {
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

// permitPulled makes the same check as [Hub.Permit], which cancels what the subscriber
// may not hear of. Then it checks the caller, who may be an admin or sign with a denied
// key. That refusal is an error of the pull, so the subscriber keeps the delivery.
func (az *authorizer) permitPulled(ctx context.Context, _ capspec.DID, d *store.Delivery) (delivery.Permission, error) {
	decision, err := az.decideDelivery(ctx, d, az.forSubscriber(d))
	if err != nil {
		return delivery.Permission{}, err
	}
	if decision.Allowed && az.call.Caller.DID != az.call.Owner {
		forPuller := func(event *capspec.Request, current *capspec.Object) capspec.Decision {
			return az.rules.DecideDeliveryTo(az.call.Caller, d.CapID, event, current)
		}
		decision, err = az.decideDelivery(ctx, d, forPuller)
		if err != nil {
			return delivery.Permission{}, err
		}
		if decision.Reason == capspec.ReasonDenied {
			why := fmt.Sprintf("the spec %s denies the caller to read an asset that a notification is about", decision.CapID)
			return delivery.Permission{}, az.refuse(az.request(crudx.Read, deliveriesPath), decision, why)
		}
	}
	return permissionFrom(&decision, az.rules.Get(d.CapID), d), nil
}
