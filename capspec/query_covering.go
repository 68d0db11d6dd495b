package capspec

import (
	"slices"
	"time"
)

// Covering asks whether one direct grant of the request's caller plainly holds
// all that wanted would allow. It may say no where several grants together do.
// Only Caller, Accounts and Now of the request count.
func (ix *Index) Covering(req *Request, wanted *Spec) Decision {
	refusal := Decision{Reason: ReasonNoGrant}
	if len(wanted.Ext.Callbacks) > 0 {
		return refusal
	}
	sample := Request{
		Caller: req.Caller, Accounts: req.Accounts, Now: wanted.FirstChance(req.Now),
		Path: wanted.Path.Example(), Object: &Object{Control: wanted.ObjectFilters},
		Arguments: wanted.ArgumentFilters, Action: wanted.ArgumentFilters.Get(actionName).String(),
	}
	sample.Caller.Scope = nil // The question is what the caller holds, whichever token it asks with.
	// One request that wanted would allow shows whether a deny stands in the way.
	for level := range wanted.Allow.Levels() {
		sample.Operation = level
		if d := ix.Decide(&sample); d.Reason != ReasonGranted || len(d.Missing.Accounts) > 0 {
			return d
		}
	}
	var found *Spec
	caller := ix.principal(&req.Caller, &sample)
	s := search{ix: ix, req: &sample}
	s.about(&caller, allowing, &visitor{spec: func(spec *Spec) bool {
		isHeld := caller.matchesAllow(&spec.Grantee) && !spec.Expired(sample.Now)
		if isHeld && caller.forAsLongAsHeld(spec, allowing).holdsAllOf(wanted, req.Now) {
			found = preferred(found, spec)
		}
		return true
	}})
	if found == nil {
		return refusal
	}
	return Decision{Allowed: true, Reason: ReasonGranted, CapID: found.ID}
}

// holdsAllOf reports whether s is a direct grant with no restriction that other lacks, from now on.
func (s *Spec) holdsAllOf(other *Spec, now time.Time) bool {
	return s.inert == nil &&
		!s.isDelegation() &&
		s.Allow.Has(other.Allow) &&
		s.Path.Contains(other.Path) &&
		!s.NotYetValid(other.FirstChance(now)) &&
		s.Outlasts(other) &&
		s.Ext.admitsAllOf(&other.Ext) &&
		s.ObjectFilters.subsetOf(other.ObjectFilters) &&
		s.ArgumentFilters.subsetOf(other.ArgumentFilters)
}

// admitsAllOf reports whether every total within other's quota is within e's.
func (e *Ext) admitsAllOf(other *Ext) bool {
	upwards := e.MaxSize == nil || other.MaxSize != nil && *other.MaxSize <= *e.MaxSize
	downwards := e.MinSize == nil || other.MinSize != nil && *other.MinSize >= *e.MinSize
	return upwards && downwards
}

func (vs Values) subsetOf(other Values) bool {
	return !slices.ContainsFunc(vs.members, func(m member) bool { return !m.value.equals(other.Get(m.name)) })
}
