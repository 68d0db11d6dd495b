package hub

import (
	"cmp"
	"context"
	"maps"
	"slices"

	"github.com/caphub/caphub/capspec"
	"github.com/caphub/caphub/crudx"
)

// Holder is a grantee that a check allows.
type Holder struct {
	Grantee capspec.Grantee
	capspec.Decision
	// Spec is the one that allows it, as far as that is in force. It is nil for the owner.
	Spec *capspec.Spec
	// Object is what the check must come with, if anything.
	Object *capspec.Values
	Except []capspec.Exception
}

// maxExceptions ends a page early whose patterns each list many denies.
const maxExceptions = 20_000

// Who returns the owner and the grantees that may do what an envelope asks, one
// for each spec. Each is put through a check, so the two cannot disagree.
func (h *Hub) Who(ctx context.Context, call *Call, e capspec.Envelope, paging Paging) (page Page[Holder], err error) {
	az, err := h.requireInspector(ctx, call)
	if err != nil {
		return page, err
	}
	place, err := h.cursors.open(paging.Cursor)
	if err != nil {
		return page, err
	}
	if place == "" {
		place = " " // before every key
		asOwner := capspec.Decision{Allowed: true, Reason: capspec.ReasonOwner}
		page.Items = append(page.Items, Holder{Grantee: call.Owner.Grantee(), Decision: asOwner})
	}
	asked := capspec.Request{Operation: e.Operation, Action: e.Action, Path: e.Path, Now: az.now}
	if e.Operation != crudx.Create {
		asked.Object, err = az.storedObject(ctx, e.Path)
		if err != nil {
			return page, err
		}
	}
	query := whoQuery{authorizer: az, envelope: e, stored: asked.Object != nil, asked: &asked}
	keyed := map[string]*capspec.Spec{}
	for _, spec := range az.rules.Allowing(&asked) {
		if key := granteeName(spec.Grantee) + " " + spec.ID.String(); key > place {
			keyed[key] = spec
		}
	}
	exceptions := 0
	for _, key := range slices.Sorted(maps.Keys(keyed)) {
		if len(page.Items) == paging.Limit || exceptions > maxExceptions {
			page.Next = h.cursors.seal(place)
			break
		}
		holder, err := query.holder(ctx, keyed[key])
		if err != nil {
			return page, err
		}
		place = key
		if holder.Reason == capspec.ReasonGranted {
			page.Items = append(page.Items, holder)
			exceptions += len(holder.Except)
		}
	}
	return page, nil
}

// whoQuery is one question of who may do something.
type whoQuery struct {
	*authorizer
	envelope capspec.Envelope
	stored   bool             // the question is about an asset or an object that the hub holds
	asked    *capspec.Request // the question, without a caller
}

// holder tries a spec for its own grantee. Where the hub holds no asset, it tries
// with the object that the spec asks for too, as a service would.
func (q *whoQuery) holder(ctx context.Context, spec *capspec.Spec) (Holder, error) {
	effective := q.rules.Effective(spec)
	if effective == nil {
		return Holder{}, nil
	}
	e := q.envelope
	e.Capability = spec.Capability(e.Operation)
	e.Arguments = effective.ArgumentFilters
	e.Action = cmp.Or(e.Action, e.Arguments.Get("action").String())
	if _, err := capspec.ResolveOperation(e.Operation, e.Action); err != nil {
		return Holder{}, nil //nolint:nilerr // no envelope can have these arguments, so none is allowed
	}
	objects := []*capspec.Values{nil}
	if !q.stored {
		objects = append(objects, &effective.ObjectFilters)
	}
	for _, candidate := range candidatesFor(effective) {
		e.Subject = &candidate.caller
		for _, object := range objects {
			e.Object = object
			op, err := q.try(ctx, e)
			if err != nil {
				return Holder{}, err
			}
			if !op.decision.Allowed || op.decision.CapID != spec.ID {
				continue
			}
			op.req.Stored = q.stored
			except := q.rules.ExceptionsTo(q.asked, spec, candidate.grantee, &op.req)
			return Holder{
				Grantee: candidate.grantee, Decision: op.decision, Spec: effective, Object: e.Object, Except: except,
			}, nil
		}
	}
	return Holder{}, nil
}

// try checks an envelope that names a spec. A write to a stored asset is tried
// without that name too, since another spec may allow the old object or show a field.
func (q *whoQuery) try(ctx context.Context, e capspec.Envelope) (*operation, error) {
	op := new(operation)
	named := e.Capability
	q.contentBytes = 0 // the limit of a page bounds this work
	if err := q.check(ctx, op, &e); err != nil {
		return nil, err
	}
	if q.stored && !op.decision.Allowed && (e.Operation == crudx.Update || e.Operation == crudx.Delete) {
		e.Capability = capspec.Capability{}
		if err := q.check(ctx, op, &e); err != nil {
			return nil, err
		}
	}
	// Another spec may show a member of a team, a group or a pattern that the asset has no locked field.
	isOfMany := e.Subject.IsStandIn() || e.Subject.DID == ""
	memberMaySeeMore := isOfMany && op.hidesSize && !op.decision.Allowed
	if (op.withheld || memberMaySeeMore) && e.Operation == crudx.Delete {
		// The content might let it through, so it is listed with its locked fields.
		op.req.Capability = named
		op.req.Touches = nil
		return op, q.decideOperation(ctx, op)
	}
	return op, nil
}

// candidate is a caller to try a spec with, and the grantee to list if it passes.
type candidate struct {
	grantee capspec.Grantee
	caller  capspec.Caller
}

func candidatesFor(spec *capspec.Spec) (candidates []candidate) {
	for _, caller := range spec.Grantee.Callers() {
		if caller.Key != "" {
			caller.DID = "" // the key of an inline document may sign as any DID
		}
		candidates = append(candidates, candidate{spec.Grantee, caller})
	}
	// A filter on the writer singles one member out of a pattern.
	for _, key := range []string{authorKey, updatedByKey} {
		writer, err := capspec.ParseGrantee(spec.ObjectFilters.Get(key).String())
		if err == nil && !isMany(writer) {
			candidates = append(candidates, candidate{writer, writer.Callers()[0]})
		}
	}
	return candidates
}

// isMany reports whether a grantee stands for callers who cannot be listed.
func isMany(g capspec.Grantee) bool {
	first := g.Callers()[0]
	return first.IsStandIn() || first.Name() == ""
}
