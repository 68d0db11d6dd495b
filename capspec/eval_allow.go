package capspec

import "github.com/caphub/caphub/crudx"

// allows is what the specs that allow a caller something come to, for one request.
type allows struct {
	// possibleDeny is the caller's [denials.possible]. While there is one, only
	// specs for the caller's exact DID count.
	possibleDeny *Spec

	// matched says that some spec passed its tests, even if a deny or a quota then stopped it.
	matched bool
	// An update needs a spec for the old object and one for the new. For any other
	// operation the two are the same.
	before, after bestAllow
	// deniedBy is a deny that stopped a spec which would have allowed the request.
	deniedBy *Spec
	// overQuota is a spec that would have allowed the request but for its quota.
	overQuota *Spec
}

func (a *allows) allowed() bool { return a.before.spec != nil && a.after.spec != nil }

// bestAllow gathers the specs that allow a request on one object. A field stays
// denied only if it is denied to the issuers of every one of them.
type bestAllow struct {
	spec *Spec
	// issuerFields has, for each spec, the field denies of its issuers. It is
	// empty once there is a spec without any.
	issuerFields [][]FieldDeny
}

// unrestricted reports whether no further spec could give more.
func (b *bestAllow) unrestricted() bool { return b.spec != nil && b.issuerFields == nil }

func (b *bestAllow) add(spec *Spec, issuerFields []FieldDeny) {
	unrestricted := b.unrestricted()
	switch {
	case len(issuerFields) == 0 && unrestricted:
		b.spec = preferred(b.spec, spec)
	case len(issuerFields) == 0:
		*b = bestAllow{spec: spec}
	case !unrestricted:
		b.spec = preferred(b.spec, spec)
		b.issuerFields = append(b.issuerFields, mergeFields(issuerFields))
	}
}

// fields returns the field denies that bind every one of the specs.
func (b *bestAllow) fields(op crudx.Set) []FieldDeny { return commonFields(b.issuerFields, op) }

// isSettled reports whether no further spec could give more.
func (a *allows) isSettled() bool { return a.before.unrestricted() && a.after.unrestricted() }

// findAllows considers every spec of the caller that may bear on the request. Where there are
// many, it passes over those whose object filters cannot match, and those that the decision
// would not name. Such a spec can still ask for the object, or have an issuer who is denied.
func (e *evaluation) findAllows(caller *principal, found *allows) {
	s := search{ix: e.ix, req: e.req}
	passedOver := false
	consider := func(spec *Spec) bool { return e.considerIfHeld(caller, spec, found) }
	untilOutranked := func(spec *Spec) bool {
		if found.isSettled() && preferred(found.after.spec, spec) != spec {
			passedOver = true
			return false
		}
		return consider(spec)
	}
	untilObjectIsMissed := func(spec *Spec) bool { return !e.missing.Object && consider(spec) }
	s.about(caller, allowing, &visitor{
		spec: consider,
		pile: func(p *pile) { s.sample(p, untilOutranked) },
		filtered: func(p *pile) {
			passedOver = passedOver || e.req.Stored // See [evaluation.consider].
			if e.req.Object == nil {
				s.sample(p, untilObjectIsMissed)
			}
		},
	})
	if passedOver && !e.ix.isEmpty(parentBucket) {
		e.considerDeniedIssuers(caller, found)
	}
	if !found.isSettled() && caller.needsLookup && e.lookupCouldAllow(caller) {
		e.missing.addAccount(caller)
	}
}

// considerIfHeld considers a candidate if it is the caller's. It returns true, for a search to go on.
func (e *evaluation) considerIfHeld(caller *principal, spec *Spec, found *allows) bool {
	// The tests that read only the spec come first: its cache lines are then
	// fetched together, and not one after each string.
	if e.isLive(spec) && caller.matchesAllow(&spec.Grantee) {
		e.consider(caller, spec, found)
	}
	return true
}

// lookupCouldAllow reports whether a spec for some handle or PDS would allow the
// request, where that of the caller is unknown.
func (e *evaluation) lookupCouldAllow(caller *principal) (found bool) {
	if e.ix.isEmpty(bucketOf(allowing, anyHandle)) && e.ix.isEmpty(bucketOf(allowing, anyPDS)) {
		return false
	}
	s := search{ix: e.ix, req: e.req, open: noObject}
	untilFound := func(spec *Spec) bool {
		found = found || e.testWithoutObject(spec) == ""
		return !found
	}
	sample := func(p *pile) { s.sample(p, untilFound) }
	s.perhapsAbout(caller, allowing, &visitor{spec: untilFound, pile: sample, filtered: sample})
	return found
}

// findNamedAllow considers only the spec that the request's capability names, and
// returns a reason if that one is not usable at all. The grantee is tested first,
// so that nobody learns anything about someone else's spec.
func (e *evaluation) findNamedAllow(caller *principal, found *allows) Reason {
	spec := e.ix.Get(e.req.Capability.id)
	if spec == nil {
		return ReasonUnknownCapability
	}
	if caller.mayMatch(&spec.Grantee) {
		e.missing.addAccount(caller)
	}
	if !caller.matchesAllow(&spec.Grantee) {
		return ReasonUnknownCapability
	}
	for link := range e.ix.chain(spec) {
		if link != nil && link.Expired(e.req.Now) {
			return ReasonExpired
		}
	}
	for link := range e.ix.chain(spec) {
		if link != nil && link.NotYetValid(e.req.Now) {
			return ReasonNotYetValid
		}
	}
	if !e.invokes(spec) {
		return ReasonExceedsCapability
	}
	e.consider(caller, spec, found)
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

// consider tests one of the caller's specs, and adds the outcome to found.
func (e *evaluation) consider(caller *principal, spec *Spec, found *allows) {
	allowsBefore := e.testChain(spec, e.req.Object) == ""
	allowsAfter := allowsBefore
	if e.req.Updated != nil {
		allowsAfter = e.testChain(spec, e.req.Updated) == ""
	}
	if !allowsBefore && !allowsAfter {
		// A denied issuer's delegation is refused alike whether or not its filters
		// match the stored asset. Otherwise the reason would tell the asset's keys.
		if e.req.Stored && spec.isDelegation() && e.chainPassesWithoutObject(spec) {
			found.deniedBy = preferred(found.deniedBy, e.issuerDenials(spec).unconditional)
		}
		return
	}
	issuers := e.issuerDenials(spec)
	if issuers.deny != nil && e.filtersCouldProbe(spec) {
		// The filters match here. By the rule above, the answer is the same as if they did not.
		found.deniedBy = preferred(found.deniedBy, issuers.unconditional)
		return
	}
	found.matched = true
	deny := issuers.deny
	if deny == nil && found.possibleDeny != nil && !caller.isNamedByDID(&spec.Grantee) {
		deny = found.possibleDeny
	}
	if deny != nil {
		found.deniedBy = preferred(found.deniedBy, deny)
		return
	}
	if allowsBefore {
		found.before.add(spec, issuers.fields)
	}
	if !allowsAfter {
		return
	}
	if e.withinQuota(spec) {
		found.after.add(spec, issuers.fields)
	} else {
		found.overQuota = preferred(found.overQuota, spec)
	}
}

// MayAllow reports whether some spec could allow the request, given the right control
// object. If not, [Index.Decide] refuses it for every object. Denies are not looked at.
func (ix *Index) MayAllow(req *Request) bool {
	if !req.Caller.WithinScope(ix.owner, req.Operation, req.Path) {
		return false
	}
	if ix.isOwner(req.Caller.DID) {
		return true
	}
	e := newEvaluation(ix, req)
	caller := ix.principal(&req.Caller, req)
	found := e.lookupCouldAllow(&caller)
	s := search{ix: ix, req: req, open: noObject | anyParent}
	untilFound := func(spec *Spec) bool {
		found = found || caller.matchesAllow(&spec.Grantee) && e.testWithoutObject(spec) == ""
		return !found
	}
	sample := func(p *pile) { s.sample(p, untilFound) }
	s.about(&caller, allowing, &visitor{spec: untilFound, pile: sample, filtered: sample})
	return found
}
