package capspec

import "bytes"

// Decide answers a request by the table in the package comment. A plain allow or
// refusal allocates nothing.
func (ix *Index) Decide(req *Request) Decision {
	if !req.Operation.IsOperation() || req.Path.IsRoot() {
		return Decision{Reason: ReasonNoGrant}
	}
	if !req.Caller.WithinScope(ix.owner, req.Operation, req.Path) {
		return Decision{Reason: ReasonOutsideTokenScope}
	}
	if ix.isOwner(req.Caller.DID) {
		return Decision{Allowed: true, Reason: ReasonOwner}
	}
	e := newEvaluation(ix, req)
	caller := ix.principal(&req.Caller, req)
	d := e.decide(&caller)
	d.Missing = e.missing
	return d
}

func (ix *Index) isOwner(did DID) bool { return did != "" && did == ix.owner }

// evaluation is one request on its way to a decision.
type evaluation struct {
	ix      *Index
	req     *Request
	missing Missing
}

func newEvaluation(ix *Index, req *Request) evaluation {
	return evaluation{ix: ix, req: req}
}

// decide looks at the denies and then at the allows.
//
// Which refusal is given is a security rule. A deny that filters on a stored asset
// tells something about that asset, so only a caller whom an allow matches hears
// of it. Anyone else gets the refusal that it would get without that deny.
func (e *evaluation) decide(caller *principal) Decision {
	denied := e.denials(caller)
	switch {
	case denied.deny != nil && !e.req.Stored:
		return deniedBy(denied.deny)
	case denied.unconditional != nil:
		return deniedBy(denied.unconditional)
	}
	found := allows{possibleDeny: denied.possible}
	if !e.req.Capability.named {
		e.findAllows(caller, &found)
	} else if reason := e.findNamedAllow(caller, &found); reason != "" {
		return Decision{Reason: reason}
	}
	switch {
	case denied.deny != nil && found.matched:
		return deniedBy(denied.deny)
	case found.allowed():
		op := e.req.Operation
		fields := mergeFields(denied.fields, found.before.fields(op), found.after.fields(op))
		return Decision{Allowed: true, Reason: ReasonGranted, CapID: found.after.spec.ID, Fields: fields}
	case found.deniedBy != nil:
		return deniedBy(found.deniedBy)
	case found.overQuota != nil:
		return Decision{Reason: ReasonQuotaExceeded, CapID: found.overQuota.ID}
	case e.req.Capability.named:
		return Decision{Reason: ReasonOutOfScope}
	}
	return Decision{Reason: ReasonNoGrant}
}

func deniedBy(deny *Spec) Decision { return Decision{Reason: ReasonDenied, CapID: deny.ID} }

// preferred picks the spec that a decision names, in a way that does not depend on
// the order in which they were stored: a direct grant, which no issuer's denies
// narrow, and then the lower id. Either may be nil.
func preferred(a, b *Spec) *Spec {
	switch {
	case a == nil:
		return b
	case b == nil:
		return a
	case a.isDelegation() && !b.isDelegation():
		return b
	case b.isDelegation() && !a.isDelegation():
		return a
	case compareIDs(a, b) < 0:
		return a
	}
	return b
}

func compareIDs(a, b *Spec) int { return bytes.Compare(a.ID[:], b.ID[:]) }
