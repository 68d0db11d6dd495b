package capspec

import (
	"slices"

	"github.com/caphub/caphub/crudx"
)

// These queries find the specs that are worth asking [Index.Decide] about.

// Held returns the specs in force that are about the request's caller, through
// patterns too, sorted by id. Unsure are those for which its handle or PDS would
// have to be known. Only Caller, Accounts and Now of the request count.
func (ix *Index) Held(req *Request) (held, unsure []*Spec) {
	caller := ix.principal(&req.Caller, req)
	candidates := ix.specsAbout(&caller)
	s := ix.everything()
	s.perhapsAbout(&caller, allowing, candidates.visitor())
	s.perhapsAbout(&caller, denying, candidates.visitor())
	for spec := range candidates {
		switch {
		case !ix.inForce(spec, req):
		case caller.matchesAllow(&spec.Grantee), spec.Deny != crudx.None && caller.matchesDeny(&spec.Grantee):
			held = append(held, spec)
		case caller.mayMatch(&spec.Grantee):
			unsure = append(unsure, spec)
		}
	}
	slices.SortFunc(held, compareIDs)
	return held, unsure
}

// specsAbout returns at least the specs whose grantee is p.
func (ix *Index) specsAbout(p *principal) specSet {
	specs := specSet{}
	s := ix.everything()
	s.about(p, allowing, specs.visitor())
	s.about(p, denying, specs.visitor())
	return specs
}

// inForce reports whether a spec and all that it is delegated from exist, have started and have not expired.
func (ix *Index) inForce(spec *Spec, req *Request) bool {
	for link := range ix.chain(spec) {
		if link == nil || link.isDormant(req.Now) {
			return false
		}
	}
	return true
}

// Reaching returns the specs in force that allow, and those that deny, the request's
// operation on its path to someone, with whatever filters. A deny of one field is neither,
// and a delegation allows only where the specs above it do. Both lists are sorted by id.
func (ix *Index) Reaching(req *Request) (allows, denies []*Spec) {
	candidates := specSet{}
	s := search{ix: ix, req: req, open: anyArguments | anyObject}
	s.denies(candidates.visitor())
	denies = candidates.sorted(func(spec *Spec) bool {
		deniesWhole := spec.Deny.Has(req.Operation) && spec.Path.field == ""
		return deniesWhole && spec.Path.matchInDeny(req.Path) && ix.inForce(spec, req) && !ix.isForNobody(spec, req.Now)
	})
	return ix.Allowing(&Request{Operation: req.Operation, Path: req.Path, Now: req.Now}), denies
}

// Allowing returns the allows of [Index.Reaching]. If the request has an Object, it leaves
// out those whose filters that fails, unless they are on keys which the operation sets by itself.
func (ix *Index) Allowing(req *Request) []*Spec {
	s := search{ix: ix, req: req, open: anyArguments | objectOpenness(req)}
	candidates := specSet{}
	s.in(allowBucket, "", candidates.visitor())
	fails := func(filter member) bool {
		if s.leavesOpen(shape{kind: kindOfKey(filter.name)}, 0) {
			return false
		}
		return !matchesInAllow(filter.value, req.Object.Control.Get(filter.name))
	}
	return candidates.sorted(func(spec *Spec) bool {
		for link := range ix.chain(spec) {
			reaches := link != nil && link.Allow.Has(req.Operation) && link.Path.Match(req.Path)
			if !reaches || link.isDormant(req.Now) || slices.ContainsFunc(link.ObjectFilters.members, fails) {
				return false
			}
		}
		return !ix.isForNobody(spec, req.Now)
	})
}

// objectOpenness says what is unknown of the object of a request that anyone may send.
func objectOpenness(req *Request) openness {
	switch {
	case req.Object == nil:
		return anyObject
	case req.Operation == crudx.Update:
		return anyUpdate
	}
	return 0
}
