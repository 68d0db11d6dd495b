package capspec

import (
	"github.com/google/uuid"

	"github.com/caphub/caphub/crudx"
)

// considerDeniedIssuers makes up for the delegations that [evaluation.findAllows] passed over.
// None of them can allow more, but a deny of an issuer can be the reason for a refusal, and can
// report a fact as missing. It goes from the denies to their delegations if those are few, and
// otherwise tries the caller's delegations, one for all that are alike.
func (e *evaluation) considerDeniedIssuers(caller *principal, found *allows) {
	consider := func(spec *Spec) bool { return e.considerIfHeld(caller, spec, found) }
	if e.delegationsOfTheDenied(found.allowed(), consider) {
		return
	}
	s := search{ix: e.ix, req: e.req}
	sample := func(p *pile) { s.sample(p, consider) }
	v := visitor{spec: consider, pile: sample}
	if e.req.Stored {
		v.filtered = sample
	}
	s.about(caller, allowing, &v)
}

// maxFromDenies bounds the specs that are read on the way from denies to delegations.
const maxFromDenies = 64

// delegationsOfTheDenied visits every delegation with an issuer whose deny may bear on
// the decision. It returns false if they are too many, or cannot be found by name.
func (e *evaluation) delegationsOfTheDenied(allowed bool, visit func(*Spec) bool) bool {
	read := 0
	withinBounds := func() bool {
		read++
		return read <= maxFromDenies
	}
	var grants []uuid.UUID
	addGrant := visitor{spec: func(spec *Spec) bool {
		if spec.Delegable {
			grants = append(grants, spec.ID)
		}
		return withinBounds()
	}}
	addGrantsOfGrantee := visitor{spec: func(deny *Spec) bool {
		if !deny.Grantee.mayBeIssuer() || !e.bearsOnDecision(deny, allowed) {
			return withinBounds()
		}
		if deny.Grantee.kind != granteeDID || len(deny.Grantee.Keys()) > 0 {
			return false
		}
		// A parent that allows nothing but denies is not found here. Nothing below it gets as far as its issuers.
		held := e.ix.everything()
		return withinBounds() && held.in(bucketOf(allowing, byDID), deny.Grantee.text, &addGrant)
	}}
	s := e.ix.searchDenies(e.req)
	complete := s.in(askingDenyBucket, "", &addGrantsOfGrantee)
	if complete && !allowed {
		complete = s.in(plainDenyBucket, "", &addGrantsOfGrantee)
	}
	return complete && e.ix.descendants(grants, func(spec *Spec) bool { return withinBounds() && visit(spec) })
}

// mayBeIssuer reports whether a deny for the grantee can cover an issuer, who is only a DID and a key.
func (g *Grantee) mayBeIssuer() bool {
	switch g.kind {
	case granteeUser, granteeGroup, granteeNone:
		return false
	case granteeDID, granteeDIDPattern, granteeAuthenticated, granteeAnyone, granteeDocument,
		granteeHandle, granteeHandlePattern, granteePDS, granteeTeam:
	}
	return true
}

// bearsOnDecision reports whether a deny, if it covered an issuer, could add to what is
// missing or, unless the request is allowed, be the reason for the refusal.
func (e *evaluation) bearsOnDecision(deny *Spec, allowed bool) bool {
	if !deny.Path.matchInDeny(e.req.Path) {
		return false
	}
	_, needsAccount := deny.Grantee.accountSelector()
	for _, req := range [...]*Request{e.req, e.readOfAsset()} { // See [evaluation.issuersSeeAll].
		trial := evaluation{ix: e.ix, req: req}
		match := trial.testDeny(deny)
		mayLock := match.field.Levels&lockingLevels(req.Operation) != crudx.None
		switch {
		case trial.missing.Object && !e.missing.Object,
			trial.missing.Version && !e.missing.Version,
			mayLock && req.Touches == nil && !e.missing.Touches,
			match.failed == "" && needsAccount,
			match.whole && req == e.req && !allowed:
			return true
		}
	}
	return !deny.Spares.IsRoot()
}
