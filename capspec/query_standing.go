package capspec

import (
	"slices"

	"github.com/caphub/caphub/crudx"
)

// Standing is all that the rules say of one caller.
type Standing struct {
	// Specs are sorted by id. Each is cut down to what it means for the caller.
	Specs []*Spec
	// KeyDenies are the further denies that cover the caller if it can sign with one of their keys.
	KeyDenies []*Spec
	// Unsure says that some spec turns on the caller's handle or PDS, which is unknown.
	Unsure  bool
	Missing Missing
}

// Standing returns the allows and denies in force that are about the request's
// caller, and the denies that reach it through those who delegated to it. Only
// Caller, Accounts and Now of the request count.
func (ix *Index) Standing(req *Request) (s Standing) {
	caller := newPrincipal(&req.Caller, req.Accounts)
	type issuerName struct{ did, key DID }
	// delegated has, for each issuer, the paths that it has passed on to the caller.
	delegated := map[issuerName][]Pattern{}
	var otherDenies []*Spec
	for spec := range ix.All() {
		switch {
		case !ix.inForce(spec, req) || spec.Unreadable() != "" && spec.Deny == crudx.None:
		case caller.matchesAllow(&spec.Grantee):
			if effective := ix.Effective(spec); effective != nil {
				s.Specs = append(s.Specs, effective)
				for issuer := range ix.Issuers(spec) {
					name := issuerName{issuer.DID, issuer.Key}
					delegated[name] = append(delegated[name], effective.Path)
				}
			}
		case spec.Deny != crudx.None && caller.matchesDeny(&spec.Grantee):
			s.Specs = append(s.Specs, spec.onlyDeny())
		case caller.mayMatch(&spec.Grantee):
			s.Unsure = true
			s.Missing.addAccount(&caller)
		case spec.Deny != crudx.None:
			otherDenies = append(otherDenies, spec)
		}
	}
	// Someone else's deny counts if it covers an issuer on a delegated path, or a key that may be the caller's.
	for _, deny := range otherDenies {
		reaches := false
		for name, paths := range delegated {
			issuer := newPrincipal(&Caller{DID: name.did, Key: name.key}, req.Accounts)
			if issuer.mayMatch(&deny.Grantee) {
				s.Missing.addAccount(&issuer)
			} else if !issuer.matchesDeny(&deny.Grantee) {
				continue
			}
			reaches = reaches || slices.ContainsFunc(paths, deny.Path.mayOverlap)
		}
		if reaches {
			s.Specs = append(s.Specs, deny.onlyDeny())
		} else if caller.maySignWithAnotherKey() && len(deny.Grantee.Keys()) > 0 {
			s.KeyDenies = append(s.KeyDenies, deny.onlyDeny())
		}
	}
	slices.SortFunc(s.Specs, compareIDs)
	return s
}

func (p Pattern) mayOverlap(other Pattern) bool {
	_, _, overlaps := p.intersect(other)
	return overlaps
}

// onlyDeny returns the spec without what it gives, for someone whom only its deny covers.
func (s *Spec) onlyDeny() *Spec {
	deny := *s
	deny.Allow = crudx.None
	deny.Delegable = false
	deny.Ext.Callbacks = nil
	return &deny
}

// maySignWithAnotherKey reports whether p is a DID whose keys its name does not tell.
func (p *principal) maySignWithAnotherKey() bool { return p.DID != "" && !p.DID.isKey() && p.Key == "" }
