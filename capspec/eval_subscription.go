package capspec

import (
	"slices"

	"github.com/google/uuid"

	"github.com/caphub/caphub/crudx"
)

// Subscriptions returns the specs that have a callback for an event: an operation
// that was carried out, with Object as it stands afterwards. Who did it does not
// matter. Whether a subscriber may hear of it is for [Index.DecideDelivery].
func (ix *Index) Subscriptions(event *Request) []*Spec {
	var specs []*Spec
	e := newEvaluation(ix, event)
	s := search{ix: ix, req: event}
	s.in(callbackBucket, "", &visitor{spec: func(spec *Spec) bool {
		if e.fires(spec) == "" {
			specs = append(specs, spec)
		}
		return true
	}})
	return specs
}

// fires returns why a spec has no callback for the event, or "".
func (e *evaluation) fires(spec *Spec) Reason {
	switch {
	case spec == nil || spec.inert != nil:
		return ReasonUnknownCapability
	case spec.Expired(e.req.Now):
		return ReasonExpired
	case !slices.ContainsFunc(spec.Ext.Callbacks, func(c Callback) bool { return c.Events.Has(e.req.Operation) }):
		return ReasonExceedsCapability
	case !spec.Path.Match(e.req.Path) || !e.argumentsAllow(spec) || !e.objectAllows(spec, e.req.Object):
		return ReasonOutOfScope
	}
	return ""
}

// DecideDelivery says whether the grantee of a spec may hear of an event now: the
// spec must still subscribe to it, and no deny of R may cover the grantee. The
// denies are judged on the event's Object, and on the asset's current one too.
// That may be nil, and the decision then says whether a deny would have read it.
func (ix *Index) DecideDelivery(id uuid.UUID, event *Request, current *Object) Decision {
	return ix.decideDelivery(id, event, current)
}

// DecideDeliveryTo is like [Index.DecideDelivery] for a caller who fetches the
// notification itself. The denies that cover that caller count too.
func (ix *Index) DecideDeliveryTo(caller Caller, id uuid.UUID, event *Request, current *Object) Decision {
	return ix.decideDelivery(id, event, current, caller)
}

func (ix *Index) decideDelivery(id uuid.UUID, event *Request, current *Object, also ...Caller) Decision {
	spec := ix.Get(id)
	e := newEvaluation(ix, event)
	if reason := e.fires(spec); reason != "" {
		return Decision{Reason: reason}
	}
	if ix.isOwner(spec.Grantee.DID()) {
		return Decision{Allowed: true, Reason: ReasonOwner, CapID: id}
	}
	read := *event
	read.Operation = crudx.Read
	read.Action = ""
	read.Updated = nil
	e.req = &read
	objects := []*Object{event.Object}
	if current != nil {
		objects = append(objects, current)
	}
	var fields []FieldDeny
	for _, caller := range append(spec.Grantee.Callers(), also...) {
		subscriber := newPrincipal(&caller, event.Accounts)
		if current == nil {
			// Without an object, this notes in e.missing whether a deny would read the current one.
			read.Object = nil
			e.denials(&subscriber)
		}
		for _, object := range objects {
			read.Object = object
			denied := e.exactDenials(&subscriber)
			if denied.deny != nil {
				return Decision{Reason: ReasonDenied, CapID: denied.deny.ID, Missing: e.missing}
			}
			fields = append(fields, denied.fields...)
		}
	}
	return Decision{Allowed: true, Reason: ReasonGranted, CapID: id, Fields: mergeFields(fields), Missing: e.missing}
}
