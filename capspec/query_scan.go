package capspec

import (
	"slices"

	"github.com/caphub/caphub/crudx"
)

// Held and Reaching read every spec. They find those that are worth asking
// [Index.Decide] about.

// Held returns the specs in force that are about the request's caller, through
// patterns too, sorted by id. Unsure are those for which its handle or PDS would
// have to be known. Only Caller, Accounts and Now of the request count.
func (ix *Index) Held(req *Request) (held, unsure []*Spec) {
	caller := newPrincipal(&req.Caller, req.Accounts)
	for spec := range ix.All() {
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

// inForce reports whether a spec and all that it is delegated from exist and have not expired.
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
		deniesWhole := spec.Deny.Has(req.Operation) && spec.Path.field == ""
		if deniesWhole && spec.Path.matchInDeny(req.Path) && ix.inForce(spec, req) {
			denies = append(denies, spec)
		}
	}
	slices.SortFunc(allows, compareIDs)
	slices.SortFunc(denies, compareIDs)
	return allows, denies
}
