package capspec

import (
	"slices"

	"github.com/caphub/caphub/crudx"
)

// Standing is all that the rules say of one caller.
type Standing struct {
	// Specs are sorted by id. Each is cut down to what it means for the caller.
	Specs []*Spec
	// KeyDenies are the further denies that cover the caller if it can sign with a key that they follow.
	KeyDenies []*Spec
	// Unsure says that some spec turns on the caller's handle or PDS, which is unknown.
	Unsure  bool
	Missing Missing
}

// Standing returns the allows and denies in force that are about the request's
// caller, and the denies that reach it through those who delegated to it. Only
// Caller, Accounts and Now of the request count.
func (ix *Index) Standing(req *Request) (s Standing) {
	caller := ix.principal(&req.Caller, req)
	counts := func(spec *Spec) bool {
		return ix.inForce(spec, req) && (spec.Unreadable() == "" || spec.Deny != crudx.None)
	}
	delegated := map[issuerName][]Pattern{}
	for spec := range ix.specsAbout(&caller) {
		switch {
		case !counts(spec):
		case caller.matchesAllow(&spec.Grantee):
			if effective := ix.Effective(spec); effective != nil {
				s.Specs = append(s.Specs, caller.forAsLongAsHeld(effective, allowing))
				for issuer := range ix.Issuers(spec) {
					name := issuerName{issuer.DID, issuer.Key}
					delegated[name] = append(delegated[name], effective.Path)
				}
			}
		case spec.Deny != crudx.None && caller.matchesDeny(&spec.Grantee):
			s.Specs = append(s.Specs, caller.forAsLongAsHeld(spec, denying).onlyDeny())
		}
	}

	all := ix.everything()
	untilUnsure := visitor{spec: func(spec *Spec) bool {
		isKnown := caller.matchesAllow(&spec.Grantee) || spec.Deny != crudx.None && caller.matchesDeny(&spec.Grantee)
		s.Unsure = s.Unsure || !isKnown && counts(spec)
		return !s.Unsure
	}}
	all.perhapsAbout(&caller, allowing, &untilUnsure)
	all.perhapsAbout(&caller, denying, &untilUnsure)
	if s.Unsure {
		s.Missing.addAccount(&caller)
	}

	// Someone else's deny counts if it covers an issuer on a delegated path, or a key that may be the caller's.
	isOthers := func(deny *Spec) bool {
		return !caller.matchesDeny(&deny.Grantee) && !caller.mayMatch(&deny.Grantee) && counts(deny)
	}
	reaching := ix.deniesOfIssuers(delegated, req, isOthers, &s.Missing)
	for deny := range reaching {
		s.Specs = append(s.Specs, deny.onlyDeny())
	}
	if caller.maySignWithAnotherKey() {
		all.in(keyDenyBucket, "", &visitor{spec: func(deny *Spec) bool {
			if _, reaches := reaching[deny]; !reaches && ix.namesKeys(&deny.Grantee) && isOthers(deny) {
				s.KeyDenies = append(s.KeyDenies, deny.onlyDeny())
			}
			return true
		}})
	}
	slices.SortFunc(s.Specs, compareIDs)
	return s
}

type issuerName struct{ did, key DID }

// deniesOfIssuers returns the wanted denies that may cover an issuer on one of the paths that it has passed on.
func (ix *Index) deniesOfIssuers(
	delegated map[issuerName][]Pattern, req *Request, wanted func(*Spec) bool, missing *Missing,
) specSet {
	reaching := specSet{}
	all := ix.everything()
	for name, paths := range delegated {
		issuer := ix.principal(&Caller{DID: name.did, Key: name.key}, req)
		add := visitor{spec: func(deny *Spec) bool {
			unsure := issuer.mayMatch(&deny.Grantee)
			if !unsure && !issuer.matchesDeny(&deny.Grantee) || !wanted(deny) {
				return true
			}
			if unsure {
				missing.addAccount(&issuer)
			}
			if _, known := reaching[deny]; !known && slices.ContainsFunc(paths, deny.Path.mayOverlap) {
				reaching[deny] = struct{}{}
			}
			return true
		}}
		all.aboutNames(&issuer, denying, &add) // A deny for everyone is the caller's own.
		all.perhapsAbout(&issuer, denying, &add)
	}
	return reaching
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
