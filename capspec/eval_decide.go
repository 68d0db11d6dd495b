package capspec

import (
	"cmp"

	"github.com/google/uuid"

	"github.com/caphub/caphub/crudx"
)

// Decide answers a request by the table in the package comment. A plain allow or
// refusal allocates nothing.
func (ix *Index) Decide(req *Request) Decision {
	if !req.Operation.IsOperation() || req.Path.IsRoot() {
		return Decision{Reason: ReasonNoGrant}
	}
	if ix.isOwner(req.Caller.DID) {
		return Decision{Allowed: true, Reason: ReasonOwner}
	}
	e := newEvaluation(ix, req)
	caller := newParty(&req.Caller, req.Accounts)
	d := e.decide(&caller)
	d.Missing = e.missing
	return d
}

func (ix *Index) isOwner(did DID) bool { return did != "" && did == ix.owner }

// evaluation is one request on its way to a decision.
type evaluation struct {
	ix      *Index
	req     *Request
	path    segments
	missing Missing
}

func newEvaluation(ix *Index, req *Request) evaluation {
	return evaluation{ix: ix, req: req, path: splitPath(req.Path.text)}
}

func (e *evaluation) decide(caller *party) Decision {
	bars := e.denies(caller)
	switch {
	case bars.deny != nil && !e.req.Stored:
		return deniedBy(bars.deny)
	case bars.outright != nil:
		return deniedBy(bars.outright)
	}
	found := search{doubt: bars.doubt}
	if e.req.Capability.named {
		if reason := e.searchNamed(caller, &found); reason != "" {
			return Decision{Reason: reason}
		}
	} else {
		e.searchAll(caller, &found)
	}
	switch {
	case bars.deny != nil && found.matched:
		// This deny depends on the stored asset, so only a caller whom an allow matches is told of it.
		return deniedBy(bars.deny)
	case found.allowed():
		fields := mergeFields(bars.fields, found.before.fields(e.req.Operation), found.after.fields(e.req.Operation))
		return Decision{Allowed: true, Reason: ReasonGranted, CapID: found.after.spec.ID, Fields: fields}
	case found.barredBy != nil:
		return deniedBy(found.barredBy)
	case found.overQuota != nil:
		return Decision{Reason: ReasonQuotaExceeded, CapID: found.overQuota.ID}
	case e.req.Capability.named:
		return Decision{Reason: ReasonOutOfScope}
	}
	return Decision{Reason: ReasonNoGrant}
}

func deniedBy(deny *Spec) Decision { return Decision{Reason: ReasonDenied, CapID: deny.ID} }

// searchNamed considers only the spec that the request names, and returns a
// reason if that one is not usable at all.
func (e *evaluation) searchNamed(caller *party, found *search) Reason {
	spec := e.ix.Get(e.req.Capability.id)
	if spec != nil && caller.unsure(&spec.Grantee) {
		e.missing.want(caller)
	}
	if spec == nil || !caller.allowedAs(&spec.Grantee) {
		return ReasonUnknownCapability
	}
	for link := range e.ix.chain(spec) {
		if link != nil && link.Expired(e.req.Now) {
			return ReasonExpired
		}
	}
	if !e.invokes(spec) {
		return ReasonExceedsCapability
	}
	e.consider(spec, found)
	return ""
}

// invokes reports whether the request's capability stays within a spec and its ancestors.
func (e *evaluation) invokes(spec *Spec) bool {
	for link := range e.ix.chain(spec) {
		if link != nil && !e.req.Capability.invokes(e.req.Operation, link.Allow) {
			return false
		}
	}
	return true
}

func (e *evaluation) searchAll(caller *party, found *search) {
	caller.candidates(e.ix, allowing, &e.path, func(spec *Spec) bool {
		// The tests that read only the spec come first: its cache lines are then
		// fetched together, and not one after each string.
		if e.isLive(spec) && caller.allowedAs(&spec.Grantee) {
			e.consider(spec, found)
		}
		return true
	})
	if found.before.unbound() && found.after.unbound() || !caller.unasked {
		return
	}
	for _, way := range [...]shelf{anyHandle, anyPDS} {
		inVain := func(spec *Spec) bool { return e.reach(spec) != "" }
		if caller.lacks(way) && !e.ix.probe(allowing+way, e.req.Operation.Name(), &e.path, inVain) {
			e.missing.want(caller)
		}
	}
}

// search gathers what the allows of a caller come to. An update needs a spec for
// the old object and one for the new; for anything else the two are the same.
type search struct {
	doubt *Spec // a deny that may be the caller's; then only its exact DID counts

	matched       bool // some allow matches, whatever then stops it
	before, after best
	barredBy      *Spec // the deny that stopped a spec which would have allowed
	overQuota     *Spec
}

func (s *search) allowed() bool { return s.before.spec != nil && s.after.spec != nil }

// best gathers the specs that allow a request on one object.
type best struct {
	spec *Spec
	// issuerFields has, for each spec, the field denies of its issuers. It is
	// empty once there is a spec without any.
	issuerFields [][]FieldDeny
}

// unbound reports whether no further spec could give more.
func (b *best) unbound() bool { return b.spec != nil && b.issuerFields == nil }

func (b *best) add(spec *Spec, issuerFields []FieldDeny) {
	unbound := b.unbound()
	switch {
	case len(issuerFields) == 0 && unbound:
		b.spec = first(b.spec, spec)
	case len(issuerFields) == 0:
		*b = best{spec: spec}
	case !unbound:
		b.spec = first(b.spec, spec)
		b.issuerFields = append(b.issuerFields, mergeFields(issuerFields))
	}
}

// fields returns the field denies that bind every one of the specs.
func (b *best) fields(op crudx.Set) []FieldDeny { return commonFields(b.issuerFields, op) }

// consider adds one of the caller's specs to the search.
func (e *evaluation) consider(spec *Spec, found *search) {
	before := e.testChain(spec, e.req.Object) == ""
	after := before
	if e.req.Updated != nil {
		after = e.testChain(spec, e.req.Updated) == ""
	}
	if !before && !after {
		if e.req.Stored && spec.Parent != uuid.Nil && e.chainReaches(spec) {
			found.barredBy = first(found.barredBy, e.deniesOfIssuers(spec).outright)
		}
		return
	}
	bars := e.deniesOfIssuers(spec)
	if bars.deny != nil && e.filtersCouldProbe(spec) {
		found.barredBy = first(found.barredBy, bars.outright) // just as if it did not match
		return
	}
	found.matched = true
	if bars.deny == nil && spec.Grantee.kind != granteeDID {
		bars.deny = found.doubt
	}
	if bars.deny != nil {
		found.barredBy = first(found.barredBy, bars.deny)
		return
	}
	if before {
		found.before.add(spec, bars.fields)
	}
	if after && e.withinQuota(spec) {
		found.after.add(spec, bars.fields)
	} else if after {
		found.overQuota = first(found.overQuota, spec)
	}
}

// first picks between two specs in a way that does not depend on the order in
// which they were stored: a direct grant, which no issuer's denies narrow, and
// then the lower id.
func first(a, b *Spec) *Spec {
	switch {
	case a == nil || b == nil:
		return cmp.Or(a, b)
	case (a.Parent == uuid.Nil) != (b.Parent == uuid.Nil):
		if a.Parent == uuid.Nil {
			return a
		}
	case compareIDs(a, b) < 0:
		return a
	}
	return b
}
