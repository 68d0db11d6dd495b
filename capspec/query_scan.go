package capspec

import (
	"bytes"
	"slices"

	"github.com/google/uuid"

	"github.com/caphub/caphub/crudx"
)

// The surveys read every spec. They find what is worth asking [Index.Decide]
// about, and decide nothing themselves.

// Held returns the specs in force that are about the request's caller, through
// patterns too, sorted by id. Unsure are those for which its handle or PDS would
// have to be known. Only Caller, Accounts and Now of the request count.
func (ix *Index) Held(req *Request) (held, unsure []*Spec) {
	caller := newParty(&req.Caller, req.Accounts)
	for spec := range ix.All() {
		switch {
		case !ix.inForce(spec, req):
		case caller.allowedAs(&spec.Grantee), spec.Deny != crudx.None && caller.deniedAs(&spec.Grantee):
			held = append(held, spec)
		case caller.unsure(&spec.Grantee):
			unsure = append(unsure, spec)
		}
	}
	slices.SortFunc(held, compareIDs)
	return held, unsure
}

func (ix *Index) inForce(spec *Spec, req *Request) bool {
	for link := range ix.chain(spec) {
		if link == nil || link.Expired(req.Now) {
			return false
		}
	}
	return true
}

// Reaching returns the specs in force that allow, and those that deny, the
// request's operation on its path to someone, with whatever filters. A deny of
// one field is neither. Both lists are sorted by id.
func (ix *Index) Reaching(req *Request) (allows, denies []*Spec) {
	for spec := range ix.All() {
		if spec.Allow.Has(req.Operation) && spec.Path.Match(req.Path) && ix.inForce(spec, req) {
			allows = append(allows, spec)
		}
		if spec.Deny.Has(req.Operation) && spec.Path.field == "" && spec.Path.matchInDeny(req.Path) && ix.inForce(spec, req) {
			denies = append(denies, spec)
		}
	}
	slices.SortFunc(allows, compareIDs)
	slices.SortFunc(denies, compareIDs)
	return allows, denies
}

func compareIDs(a, b *Spec) int { return bytes.Compare(a.ID[:], b.ID[:]) }

// Covering asks whether one direct grant of the request's caller plainly holds
// all that wanted would allow. It may say no where several grants together do.
// Only Caller, Accounts and Now of the request count.
func (ix *Index) Covering(req *Request, wanted *Spec) Decision {
	refusal := Decision{Reason: ReasonNoGrant}
	if len(wanted.Ext.Callbacks) > 0 {
		return refusal
	}
	sample := Request{
		Caller: req.Caller, Accounts: req.Accounts, Now: req.Now, Path: wanted.Path.Example(), Object: &Object{Control: wanted.ObjectFilters},
		Arguments: wanted.ArgumentFilters, Action: wanted.ArgumentFilters.Get(actionName).String(),
	}
	for sample.Operation = range wanted.Allow.Levels() {
		if d := ix.Decide(&sample); d.Reason != ReasonGranted || len(d.Missing.Accounts) > 0 {
			return d
		}
	}
	var found *Spec
	caller, path := newParty(&req.Caller, req.Accounts), splitPath(sample.Path.text)
	caller.candidates(ix, allowing, &path, func(spec *Spec) bool {
		if caller.allowedAs(&spec.Grantee) && spec.holdsAllOf(wanted) && !spec.Expired(req.Now) {
			found = first(found, spec)
		}
		return true
	})
	if found == nil {
		return refusal
	}
	return Decision{Allowed: true, Reason: ReasonGranted, CapID: found.ID}
}

func (s *Spec) holdsAllOf(other *Spec) bool {
	within := func(ours, theirs Values) bool {
		return !slices.ContainsFunc(ours.members, func(m member) bool { return !m.value.equals(theirs.Get(m.name)) })
	}
	roomy := (s.Ext.MaxSize == nil || other.Ext.MaxSize != nil && *other.Ext.MaxSize <= *s.Ext.MaxSize) &&
		(s.Ext.MinSize == nil || other.Ext.MinSize != nil && *other.Ext.MinSize >= *s.Ext.MinSize)
	return s.Parent == uuid.Nil && s.Allow.Has(other.Allow) && s.Path.Contains(other.Path) && s.Outlasts(other) && roomy &&
		within(s.ObjectFilters, other.ObjectFilters) && within(s.ArgumentFilters, other.ArgumentFilters)
}
