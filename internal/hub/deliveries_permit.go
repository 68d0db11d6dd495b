package hub

import (
	"bytes"
	"context"
	"fmt"
	"slices"

	"github.com/caphub/caphub/capspec"
	"github.com/caphub/caphub/internal/delivery"
	"github.com/caphub/caphub/internal/store"
)

// Permit says whether a delivery may go out now, by rules that are read afresh.
func (h *Hub) Permit(ctx context.Context, owner capspec.DID, d *store.Delivery) (delivery.Permission, error) {
	if !h.Admits(owner) {
		return delivery.Permission{Refusal: "the hub no longer serves this owner"}, nil
	}
	// A notification about .hub tells of a change.
	if d.Path.IsAdministrative() {
		if err := h.Settle(ctx, owner); err != nil {
			return delivery.Permission{}, err
		}
	}
	// Leased rules might lack the spec that the delivery is for, and would cancel it.
	az, err := h.newAuthorizer(ctx, &Call{Owner: owner})
	if err != nil {
		return delivery.Permission{}, err
	}
	decision, err := az.decideDelivery(ctx, d, az.forSubscriber(d))
	if err != nil {
		return delivery.Permission{}, err
	}
	return permissionFrom(&decision, az.rules.Get(d.CapID), d), nil
}

// deliveryQuestion asks the evaluator about an event, given the asset's current control object or nil.
type deliveryQuestion func(event *capspec.Request, current *capspec.Object) capspec.Decision

func (az *authorizer) forSubscriber(d *store.Delivery) deliveryQuestion {
	return func(event *capspec.Request, current *capspec.Object) capspec.Decision {
		return az.rules.DecideDelivery(d.CapID, event, current)
	}
}

// decideDelivery asks a question about a delivery, with the facts that it turns out to need.
func (az *authorizer) decideDelivery(
	ctx context.Context, d *store.Delivery, ask deliveryQuestion,
) (capspec.Decision, error) {
	event := capspec.Request{
		Operation: d.Operation, Path: d.Path, Object: d.Object,
		Arguments: d.Arguments, Action: d.Arguments.Get("action").String(),
	}
	for {
		event.Now = az.now
		event.Accounts = az.accounts
		decision := ask(&event, nil)
		if decision.Allowed && decision.Missing.Object {
			// A deny may have come to cover the asset since the event, by a new tag.
			current, err := az.storedObject(ctx, d.Path)
			if err != nil {
				return decision, err
			}
			decision = ask(&event, current)
		}
		if len(decision.Missing.Accounts) == 0 {
			return decision, nil
		}
		if err := az.lookUp(ctx, decision.Missing.Accounts); err != nil {
			return decision, err
		}
		// A lookup takes time, so the rules are read again after it.
		if err := az.refresh(ctx); err != nil {
			return decision, err
		}
	}
}

// permissionFrom turns the decision on a delivery into its callback, or the reason to cancel it.
func permissionFrom(decision *capspec.Decision, spec *capspec.Spec, d *store.Delivery) delivery.Permission {
	var refusal string
	switch {
	case spec == nil:
		refusal = "the spec was revoked"
	case decision.Reason == capspec.ReasonExpired:
		refusal = "the spec has expired"
	case decision.Reason == capspec.ReasonNotYetValid:
		refusal = "the spec is still to start"
	case decision.Reason == capspec.ReasonDenied:
		refusal = fmt.Sprintf("the spec %s denies the subscriber to read the asset", decision.CapID)
	case !bytes.Equal(d.Subscriber, subscriberDigest(spec)):
		refusal = "the spec has another grantee now"
	case decision.Reason == capspec.ReasonUnknownCapability && spec.Grantee.Team() != "":
		refusal = "the spec's team has no members"
	}
	if refusal != "" {
		return delivery.Permission{Refusal: refusal}
	}
	alike := slices.DeleteFunc(slices.Clone(spec.Ext.Callbacks), func(c capspec.Callback) bool {
		return targetOf(spec, c) != d.Target || !c.Events.Has(d.Operation)
	})
	if !decision.Allowed || d.Ordinal >= len(alike) {
		return delivery.Permission{Refusal: "the spec no longer has this callback for the asset"}
	}
	return delivery.Permission{Callback: alike[d.Ordinal], Object: shown(d.Object, decision)}
}
