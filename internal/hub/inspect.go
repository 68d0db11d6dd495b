package hub

import (
	"cmp"
	"context"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/caphub/caphub/capspec"
	"github.com/caphub/caphub/crudx"
	"github.com/caphub/caphub/internal/audit"
	"github.com/caphub/caphub/internal/problem"
)

// maxExplained is lower than the limit of a check, since each explanation reads every spec.
const maxExplained = 20

// Explained is the explanation of one envelope, with the question that it came to.
type Explained struct {
	capspec.Explanation
	Request *capspec.Request
	// Summary says why in one sentence.
	Summary string
}

// Explain is like [Hub.Check], and says why.
func (h *Hub) Explain(ctx context.Context, call *Call, envelopes []capspec.Envelope) ([]Explained, error) {
	j, err := h.admin(ctx, call, crudx.Execute, checkPath)
	if err != nil {
		return nil, err
	}
	if len(envelopes) > maxExplained {
		return nil, problem.New(problem.TooLarge, "at most %d envelopes are explained at a time", maxExplained)
	}
	if err := j.refuseWrongPerson(ctx, envelopes); err != nil {
		return nil, err
	}
	explained := make([]Explained, len(envelopes))
	for i := range envelopes {
		op := new(operation)
		if err := j.check(ctx, op, &envelopes[i]); err != nil {
			return nil, err
		}
		j.record(audit.Checked, &op.req, &op.decision)
		x := j.rules.Explain(&op.req)
		explained[i] = Explained{Explanation: x, Request: &op.req, Summary: x.Sentence(nil)}
		if op.objection != nil {
			explained[i].Decision = op.decision
			explained[i].Summary = fmt.Sprintf("Refused: %v.", op.objection)
		}
	}
	return explained, nil
}

// inspector returns the judge of a call that may see who can do what: by reading
// the specs, or by asking about anyone.
func (h *Hub) inspector(ctx context.Context, call *Call) (*judge, error) {
	j, err := h.judge(ctx, call)
	if err != nil {
		return nil, err
	}
	if may, err := j.may(ctx, crudx.Read, capabilitiesPath); may || err != nil {
		return j, err
	}
	return j, j.require(ctx, crudx.Execute, checkPath)
}

// What returns the specs in force that are about a subject, through patterns too,
// without the headers of their callbacks.
func (h *Hub) What(ctx context.Context, call *Call, subject capspec.Caller, paging Paging) (page Page[*capspec.Spec], err error) {
	j, err := h.inspector(ctx, call)
	if err != nil {
		return page, err
	}
	last, err := after(paging, capspec.ParseID)
	if err != nil {
		return page, err
	}
	held, unsure, err := j.held(ctx, subject)
	if len(unsure) > 0 {
		return page, problem.New(problem.Unavailable, "the handle or PDS of %s cannot be looked up, and some specs depend on it: try again, or state its handle", subject.DID)
	}
	for _, spec := range held {
		if slices.Compare(spec.ID[:], last[:]) <= 0 {
			continue
		}
		if len(page.Items) == paging.Limit {
			page.Next = page.Items[paging.Limit-1].ID.String()
			break
		}
		page.Items = append(page.Items, withoutHeaders(spec))
	}
	return page, err
}

// Holder is a grantee that a check allows.
type Holder struct {
	Grantee capspec.Grantee
	capspec.Decision
	// Arguments and Object are what the check must come with, if anything.
	Arguments capspec.Values
	Object    *capspec.Values
	// Except are the denies that take some members out of a pattern, a group or everyone.
	Except []*capspec.Spec
}

// maxExceptions ends a page early whose patterns each list many denies.
const maxExceptions = 20_000

// Who returns the owner and the grantees that may do what an envelope asks, one
// for each spec. Each is put through a check, so the two cannot disagree.
func (h *Hub) Who(ctx context.Context, call *Call, e capspec.Envelope, paging Paging) (page Page[Holder], err error) {
	j, err := h.inspector(ctx, call)
	if err != nil {
		return page, err
	}
	place, err := h.cursors.open(paging.Cursor)
	if err != nil {
		return page, err
	}
	if place == "" {
		place = " " // before every key
		page.Items = append(page.Items, Holder{Grantee: call.Owner.Grantee(), Decision: capspec.Decision{Allowed: true, Reason: capspec.ReasonOwner}})
	}
	allows, denies := j.rules.Reaching(&capspec.Request{Operation: e.Operation, Path: e.Path, Now: j.now})
	if denies, err = j.effectiveDenies(ctx, e, denies); err != nil {
		return page, err
	}
	keyed := map[string]*capspec.Spec{}
	for _, spec := range allows {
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
		holder, err := j.holder(ctx, e, keyed[key])
		if err != nil {
			return page, err
		}
		if place = key; holder.Allowed && holder.Reason != capspec.ReasonOwner {
			holder.Except = cutInto(holder.Grantee, denies)
			page.Items, exceptions = append(page.Items, holder), exceptions+len(holder.Except)
		}
	}
	return page, nil
}

// filtersOf returns the filters of a spec together with those of its ancestors.
func (j *judge) filtersOf(spec *capspec.Spec) (object, arguments capspec.Values) {
	for link := spec; link != nil; link = j.rules.Get(link.Parent) {
		for name, value := range link.ObjectFilters.All() {
			object = object.With(name, value)
		}
		for name, value := range link.ArgumentFilters.All() {
			arguments = arguments.With(name, value)
		}
	}
	return object, arguments
}

// trial is a check of the envelope for one caller, with the arguments that a spec asks for.
func (j *judge) trial(ctx context.Context, e capspec.Envelope, caller capspec.Caller, arguments capspec.Values) (capspec.Decision, error) {
	e.Subject, e.Arguments, e.Action = &caller, arguments, cmp.Or(e.Action, arguments.Get("action").String())
	if _, err := capspec.ResolveOperation(e.Operation, e.Action); err != nil {
		return capspec.Decision{}, nil //nolint:nilerr // no envelope can have these arguments, so none is allowed
	}
	var op operation
	err := j.check(ctx, &op, &e)
	return op.decision, err
}

// holder tries a spec for its own grantee. Where the hub holds no asset, it tries
// with the object that the spec asks for too, as a service would.
func (j *judge) holder(ctx context.Context, e capspec.Envelope, spec *capspec.Spec) (Holder, error) {
	object, arguments := j.filtersOf(spec)
	stored, err := j.stored(ctx, e.Path)
	if err != nil {
		return Holder{}, err
	}
	objects := []*capspec.Values{nil}
	if stored == nil || e.Operation == crudx.Create {
		objects = append(objects, &object)
	}
	// A filter on the writer singles one member out of a pattern.
	grantees := []capspec.Grantee{spec.Grantee}
	for _, key := range []string{authorKey, updatedByKey} {
		if writer, err := capspec.ParseGrantee(object.Get(key).String()); err == nil && !writer.IsEveryone() {
			grantees = append(grantees, writer)
		}
	}
	e.Capability = spec.Capability(e.Operation)
	for _, grantee := range grantees {
		for _, e.Object = range objects {
			for _, caller := range grantee.Callers() {
				if d, err := j.trial(ctx, e, caller, arguments); err != nil || d.Allowed {
					return Holder{Grantee: grantee, Decision: d, Arguments: arguments, Object: e.Object}, err
				}
			}
		}
	}
	return Holder{}, nil
}

// effectiveDenies drops the denies that refuse nobody, such as those whose object filters the asset escapes.
func (j *judge) effectiveDenies(ctx context.Context, e capspec.Envelope, denies []*capspec.Spec) (effective []*capspec.Spec, err error) {
	for _, deny := range denies {
		d, err := j.trial(ctx, e, deny.Grantee.Callers()[0], deny.ArgumentFilters)
		if err != nil {
			return nil, err
		}
		if d.Reason == capspec.ReasonDenied || e.Operation == crudx.Create && !deny.ObjectFilters.IsZero() {
			effective = append(effective, deny)
		}
	}
	return effective, nil
}

// isMany reports whether a grantee stands for callers who cannot be listed.
func isMany(g capspec.Grantee) bool {
	first := g.Callers()[0]
	return first.IsStandIn() || first.Name() == ""
}

// cutInto returns the denies that may be about some of a grantee's members.
func cutInto(g capspec.Grantee, denies []*capspec.Spec) []*capspec.Spec {
	if !isMany(g) {
		return nil
	}
	return slices.DeleteFunc(slices.Clone(denies), func(deny *capspec.Spec) bool {
		did := deny.Grantee.DID()
		return strings.HasPrefix(g.String(), "did:") && did != "" && len(deny.Grantee.Keys()) == 0 && !g.Covers(capspec.Caller{DID: did})
	})
}
