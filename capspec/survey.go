package capspec

import (
	"bytes"
	"slices"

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
