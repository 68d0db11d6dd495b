package capspec

import (
	"iter"

	"github.com/google/uuid"
)

// MaxChain is the most specs that a chain of delegations may have, its root included.
const MaxChain = 8

// chain yields a spec and its ancestors. It ends with nil if the chain is broken:
// a parent is gone or no longer delegable, or there are too many.
func (ix *Index) chain(spec *Spec) iter.Seq[*Spec] {
	return func(yield func(*Spec) bool) {
		for length := 1; yield(spec) && spec != nil && spec.Parent != uuid.Nil; length++ {
			spec = ix.Get(spec.Parent)
			if spec != nil && (length == MaxChain || !spec.Delegable || spec.Grantee.kind != granteeDID) {
				spec = nil
			}
		}
	}
}

// testChain returns the first test that an allow or its ancestors fail, or "".
func (e *evaluation) testChain(spec *Spec, object *Object) Test {
	if failed := e.testAllow(spec, object); failed != "" || spec.Parent == uuid.Nil {
		return failed
	}
	for link := range e.ix.chain(spec) {
		if link == nil || e.req.Path.IsAdministrative() || e.testAllow(link, object) != "" {
			return TestParent
		}
	}
	return ""
}

// withinQuota is for a spec whose chain is whole.
func (e *evaluation) withinQuota(spec *Spec) bool {
	if e.req.StoreBytes == nil {
		return true
	}
	for link := range e.ix.chain(spec) {
		if !link.Ext.admits(*e.req.StoreBytes) {
			return false
		}
	}
	return true
}

// deniesOfIssuers gathers what is denied to those who passed on a spec whose
// chain is whole. Each holds its own spec by its exact DID, so a mere doubt about
// its handle does not stop it.
func (e *evaluation) deniesOfIssuers(spec *Spec) (all bars) {
	for caller := range e.ix.Issuers(spec) {
		issuer := newParty(&caller, e.req.Accounts)
		b := e.denies(&issuer)
		all.deny = first(all.deny, b.deny)
		all.fields = append(all.fields, b.fields...)
		if b.doubt != nil && issuer.unasked {
			all.deny = first(all.deny, b.doubt)
		}
	}
	return all
}

// Issuers yields those who passed a spec on, the last one first, each with the key
// that it signed with. The owner, whom no deny covers, is left out.
func (ix *Index) Issuers(spec *Spec) iter.Seq[Caller] {
	return func(yield func(Caller) bool) {
		child := spec
		for link := range ix.chain(spec) {
			if link == nil || link == spec {
				continue
			}
			issuer := Caller{DID: link.Grantee.DID(), Key: child.IssuerKey}
			if !ix.isOwner(issuer.DID) && !yield(issuer) {
				return
			}
			child = link
		}
	}
}
