package capspec

import (
	"cmp"
	"iter"
	"slices"

	"github.com/google/uuid"

	"github.com/caphub/caphub/crudx"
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
	if e.probesHiddenSize(spec) {
		return TestObjectFilters
	}
	return ""
}

// probesHiddenSize reports whether a link of a whole chain filters on a size that
// its issuers may not see. With one delegation for each size they could find it out.
func (e *evaluation) probesHiddenSize(spec *Spec) bool {
	if e.req.Operation == crudx.Create {
		return false
	}
	for link := range e.ix.chain(spec) {
		if link.Parent != uuid.Nil && !link.ObjectFilters.Get("size").IsZero() {
			return !e.issuersSeeAll(link) // which asks the same of the links above
		}
	}
	return false
}

// issuersSeeAll reports whether those who passed a spec on may read all of the asset.
func (e *evaluation) issuersSeeAll(spec *Spec) bool {
	read := &Request{
		Operation: crudx.Read, Path: e.req.Path, Arguments: e.req.Arguments,
		Now: e.req.Now, Object: e.req.Object, Accounts: e.req.Accounts,
	}
	reading := evaluation{ix: e.ix, req: read, path: e.path, missing: e.missing}
	allowed := reading.testChain(e.ix.Get(spec.Parent), read.Object) == ""
	denied := reading.deniesOfIssuers(spec)
	e.missing = reading.missing
	hides := func(f FieldDeny) bool { return f.Levels.Has(crudx.Read) }
	return allowed && denied.deny == nil && !slices.ContainsFunc(denied.fields, hides)
}

// chainReaches reports whether a delegation and the specs above it pass all tests but their object filters.
func (e *evaluation) chainReaches(spec *Spec) bool {
	for link := range e.ix.chain(spec) {
		if link == nil || e.req.Path.IsAdministrative() || e.reach(link) != "" {
			return false
		}
	}
	return true
}

// filtersCouldProbe reports whether issuers have added object filters to a whole
// chain, about a stored asset on which nothing is allowed yet. If the reason of a
// refusal showed whether those match, it would tell a denied issuer the asset's keys.
func (e *evaluation) filtersCouldProbe(spec *Spec) bool {
	if !e.req.Stored || e.req.Updated != nil || e.req.Touches != nil {
		return false
	}
	for link := range e.ix.chain(spec) {
		if link.Parent != uuid.Nil && !link.ObjectFilters.IsZero() {
			return true
		}
	}
	return false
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
		if b.deny == nil && issuer.unasked {
			b.deny = b.doubt
		}
		all.outright = first(all.outright, b.outright)
		all.deny = cmp.Or(all.outright, first(all.deny, b.deny))
		all.fields = append(all.fields, b.fields...)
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
