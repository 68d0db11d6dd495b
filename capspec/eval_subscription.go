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
	case spec == nil || spec.inert != nil || e.ix.isForNobody(spec, e.req.Now):
		return ReasonUnknownCapability
	case spec.Expired(e.req.Now):
		return ReasonExpired
	case spec.NotYetValid(e.req.Now):
		return ReasonNotYetValid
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
// A team may hear what one of its members may.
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
	n := notification{evaluation: &e, event: event.Object, current: current}
	team := spec.Grantee.Team()
	// Nothing is denied to the owner as a member, not even what is denied to the whole team.
	hasOwner := team != "" && n.isOwnerIn(team)
	subscribers := also
	if !hasOwner {
		subscribers = append(spec.Grantee.Callers(), also...)
	}
	denied := n.denialsOfAll(subscribers)
	if team != "" && !hasOwner && denied.deny == nil {
		member := n.denialsOfBestMember(team, denied.hidesFields())
		denied.deny = member.deny
		denied.fields = append(denied.fields, member.fields...)
	}
	if denied.deny != nil {
		return Decision{Reason: ReasonDenied, CapID: denied.deny.ID, Missing: e.missing}
	}
	fields := mergeFields(denied.fields)
	return Decision{Allowed: true, Reason: ReasonGranted, CapID: id, Fields: fields, Missing: e.missing}
}

// notification is the evaluation of a read of what an event is about.
type notification struct {
	*evaluation
	// event and current are the asset's control objects, then and now. The latter may be nil.
	event, current *Object
}

func (n *notification) isOwnerIn(team Team) bool {
	owner := n.ix.principal(&Caller{DID: n.ix.owner}, n.req)
	return owner.isInTeam(team, allowing)
}

// denialsOfAll returns what is denied to any of the callers, on either object.
func (n *notification) denialsOfAll(callers []Caller) (all denials) {
	objects := []*Object{n.event}
	if n.current != nil {
		objects = append(objects, n.current)
	}
	for _, caller := range callers {
		subscriber := n.ix.principal(&caller, n.req)
		if n.current == nil {
			// Without an object, this notes in n.missing whether a deny would read the current one.
			n.req.Object = nil
			n.denials(&subscriber)
		}
		for _, object := range objects {
			n.req.Object = object
			denied := n.exactDenials(&subscriber)
			if denied.deny != nil {
				return denials{deny: denied.deny}
			}
			all.fields = append(all.fields, denied.fields...)
		}
	}
	return all
}

const (
	// maxMembersTried bounds the work for one notification of a team.
	maxMembersTried = 1000
	// maxMembersLookedUp is how many accounts of members are asked for at a time.
	maxMembersLookedUp = 8
)

// denialsOfBestMember returns those of a member who may hear, if it can of one from whom no field
// is hidden, and else a deny. With anyWillDo, the first who may hear is good enough.
func (n *notification) denialsOfBestMember(team Team, anyWillDo bool) (best denials) {
	isHeard := false
	tried := 0
	for m := range n.ix.Members(team) {
		if m.Expired(n.req.Now) {
			continue
		}
		denied := n.denialsOfAll(m.Member.Callers())
		switch {
		case denied.deny == nil && (anyWillDo || !denied.hidesFields()):
			return denied
		case denied.deny == nil && !isHeard:
			best = denied
			isHeard = true
		case !isHeard:
			best.deny = preferred(best.deny, denied.deny)
		}
		tried++
		if tried == maxMembersTried || len(n.missing.Accounts) >= maxMembersLookedUp {
			break
		}
	}
	return best
}

func (d *denials) hidesFields() bool {
	return slices.ContainsFunc(d.fields, func(f FieldDeny) bool { return f.Levels.Has(crudx.Read) })
}
