package capspec

import (
	"cmp"
	"iter"
	"slices"

	"github.com/caphub/caphub/crudx"
)

// MaxChain is the most specs that a chain of delegations may have, its root included.
const MaxChain = 8

// chain yields a spec and its ancestors. It ends with nil if the chain is broken:
// a parent is gone or no longer delegable, or there are too many.
func (ix *Index) chain(spec *Spec) iter.Seq[*Spec] {
	return func(yield func(*Spec) bool) {
		for length := 1; ; length++ {
			if !yield(spec) {
				return
			}
			if spec == nil || !spec.isDelegation() {
				return
			}
			spec = ix.delegableParent(spec)
			if length == MaxChain {
				spec = nil
			}
		}
	}
}

// delegableParent returns the parent of a delegation, or nil if that is gone or cannot delegate.
func (ix *Index) delegableParent(spec *Spec) *Spec {
	parent := ix.Get(spec.Parent)
	if parent == nil || !parent.Delegable || parent.Grantee.kind != granteeDID {
		return nil
	}
	return parent
}

// testChain returns the first test that an allow or its ancestors fail, or "".
func (e *evaluation) testChain(spec *Spec, object *Object) Test {
	failed := e.testAllow(spec, object)
	if failed != "" || !spec.isDelegation() {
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

// probesHiddenSize reports whether a link of an unbroken chain filters on a size
// that its issuers may not see. Such a link allows nothing: with one delegation for
// each size, they could tell the size from the one that a check names.
func (e *evaluation) probesHiddenSize(spec *Spec) bool {
	if e.req.Operation == crudx.Create {
		return false
	}
	for link := range e.ix.chain(spec) {
		if link.isDelegation() && !link.ObjectFilters.Get("size").IsZero() {
			// One link is enough: issuersSeeAll tests the chain above it, and so comes back here.
			return !e.issuersSeeAll(link)
		}
	}
	return false
}

// issuersSeeAll reports whether those who passed a spec on may read all of the asset.
func (e *evaluation) issuersSeeAll(spec *Spec) bool {
	read := e.readOfAsset()
	reading := evaluation{ix: e.ix, req: read, missing: e.missing}
	allowed := reading.testChain(e.ix.Get(spec.Parent), read.Object) == ""
	denied := reading.issuerDenials(spec)
	e.missing = reading.missing
	hides := func(f FieldDeny) bool { return f.Levels.Has(crudx.Read) }
	return allowed && denied.deny == nil && !slices.ContainsFunc(denied.fields, hides)
}

// readOfAsset returns a request to read what this one is about.
func (e *evaluation) readOfAsset() *Request {
	return &Request{
		Operation: crudx.Read, Path: e.req.Path, Arguments: e.req.Arguments,
		Now: e.req.Now, Object: e.req.Object, Accounts: e.req.Accounts,
	}
}

// chainPassesWithoutObject reports whether a delegation and the specs above it pass
// all tests but their object filters.
func (e *evaluation) chainPassesWithoutObject(spec *Spec) bool {
	for link := range e.ix.chain(spec) {
		if link == nil || e.req.Path.IsAdministrative() || e.testWithoutObject(link) != "" {
			return false
		}
	}
	return true
}

// filtersCouldProbe reports whether a refusal could tell an issuer about a stored
// asset that it may not read. That takes a delegation with object filters, which
// the issuer chose, and a request that has not been allowed anything yet: for a stored
// asset, Updated and Touches are set only once it has. The chain must be unbroken.
func (e *evaluation) filtersCouldProbe(spec *Spec) bool {
	if !e.req.Stored || e.req.Updated != nil || e.req.Touches != nil {
		return false
	}
	for link := range e.ix.chain(spec) {
		if link.isDelegation() && !link.ObjectFilters.IsZero() {
			return true
		}
	}
	return false
}

// withinQuota reports whether the store stays within the bounds of every link of an unbroken chain.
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

// issuerDenials gathers what is denied to those who passed a spec on. Nobody can
// give what it may not do itself, so all of it binds the spec's grantee too.
func (e *evaluation) issuerDenials(spec *Spec) denials {
	var all denials
	if !spec.isDelegation() {
		return all
	}
	for caller := range e.ix.Issuers(spec) {
		issuer := e.ix.principal(&caller, e.req)
		d := e.exactDenials(&issuer)
		all.unconditional = preferred(all.unconditional, d.unconditional)
		all.deny = cmp.Or(all.unconditional, preferred(all.deny, d.deny))
		all.fields = append(all.fields, d.fields...)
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
