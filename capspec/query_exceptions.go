package capspec

import (
	"slices"
	"strconv"

	"github.com/caphub/caphub/crudx"
)

// Restricting returns, sorted by id, the denies that would refuse the request or
// bind a field of it for someone, with some arguments. The request's caller and
// arguments do not count. Its Object is nil unless that is the same for everyone.
func (ix *Index) Restricting(req *Request) (denies []*Spec) {
	candidates := specSet{}
	s := search{ix: ix, req: req, open: anyArguments | objectOpenness(req)}
	s.denies(candidates.visitor())
	return candidates.sorted(func(deny *Spec) bool { return ix.restricts(deny, req) })
}

// restricts reports whether a deny is one of [Index.Restricting].
func (ix *Index) restricts(deny *Spec, req *Request) bool {
	if ix.isForNobody(deny, req.Now) {
		return false
	}
	trial := *req
	e := newEvaluation(ix, &trial)
	matches := func() bool {
		match := e.testDeny(deny)
		return match.whole || match.field.Levels&(crudx.Read|lockingLevels(req.Operation)) != crudx.None
	}
	trial.Arguments = deny.ArgumentFilters
	if req.Operation == crudx.Execute && req.Action == "" {
		trial.Action = deny.ArgumentFilters.Get(actionName).String()
	}
	if matches() {
		return true
	}
	if req.Operation != crudx.Update || req.Object == nil || deny.ObjectFilters.IsZero() {
		return false
	}
	// The writer may be the one that the deny filters on, or anyone else.
	return slices.ContainsFunc([]Value{deny.ObjectFilters.Get("updated_by"), {}}, func(writer Value) bool {
		trial.Updated = req.Object.updatedBy(writer)
		return matches()
	})
}

// updatedBy returns the object after an update that changes nothing of its own.
func (o *Object) updatedBy(writer Value) *Object {
	control := o.Control.With("updated_by", writer).With("updated_at", Value{})
	if version, err := strconv.ParseInt(control.Get("version").String(), 10, 64); err == nil {
		control = control.With("version", Int(version+1))
	}
	return &Object{Control: control, Opaque: o.Opaque}
}

// Exception is a deny that may still stop a grantee whom a check lets through.
type Exception struct {
	Deny *Spec
	// Issuer is set if the deny is not about the grantee, but about this one who delegated to it.
	Issuer DID
}

// Exceptions picks those of denies, from [Index.Restricting], that could still stop a
// grantee although one sample request of it, the trial, was allowed through spec. They
// could with other arguments, with another object, or for another member of the grantee.
// The trial is Stored if the hub holds the asset.
func (ix *Index) Exceptions(denies []*Spec, spec *Spec, grantee Grantee, trial *Request) (exceptions []Exception) {
	caller := ix.principal(&trial.Caller, trial)
	var issuers []principal
	for issuer := range ix.Issuers(spec) {
		issuers = append(issuers, ix.principal(&issuer, trial))
	}
	for _, deny := range denies {
		possible, open := argumentsLeaveOpen(deny, trial)
		if !possible {
			continue
		}
		// A deny is open if the trial left something unsaid that its filters look at. A
		// stored object is known, but not who will update it if the grantee is many callers.
		objectFixed := trial.Stored && (trial.Operation != crudx.Update || grantee.isOne())
		open = open || !deny.ObjectFilters.IsZero() && !objectFixed

		covered := caller.matchesDeny(&deny.Grantee)
		at := slices.IndexFunc(issuers, func(issuer principal) bool {
			return issuer.matchesDeny(&deny.Grantee) || issuer.mayMatch(&deny.Grantee)
		})
		switch {
		case open && at >= 0:
			// A deny of an issuer stops the whole grantee, which says more than that it may stop a member.
			exceptions = append(exceptions, Exception{Deny: deny, Issuer: issuers[at].DID})
		case covered && open, !covered && grantee.mayAlsoBe(&caller, &deny.Grantee):
			exceptions = append(exceptions, Exception{Deny: deny})
		}
	}
	return exceptions
}

// ExceptionsTo is [Index.Exceptions] among the denies that restrict the request which
// was asked. It reads only those that may concern the grantee and the trial's arguments.
func (ix *Index) ExceptionsTo(asked *Request, spec *Spec, grantee Grantee, trial *Request) []Exception {
	withArguments := *asked
	withArguments.Arguments = trial.Arguments
	s := search{ix: ix, req: &withArguments, open: otherArguments | objectOpenness(asked)}
	candidates := specSet{}
	add := candidates.visitor()
	if grantee.isOne() {
		// These are the ways in which Exceptions and mayAlsoBe tie a deny to one caller.
		caller := ix.principal(&trial.Caller, trial)
		s.about(&caller, denying, add)
		s.perhapsAbout(&caller, denying, add)
		s.in(groupDenyBucket, "", add)
		if caller.maySignWithAnotherKey() {
			s.in(keyDenyBucket, "", add)
		}
		for name := range ix.Issuers(spec) {
			issuer := ix.principal(&name, trial)
			s.aboutNames(&issuer, denying, add)
			s.perhapsAbout(&issuer, denying, add)
		}
	} else {
		s.denies(add)
	}
	denies := candidates.sorted(func(deny *Spec) bool { return ix.restricts(deny, asked) })
	return ix.Exceptions(denies, spec, grantee, trial)
}

// argumentsLeaveOpen reports whether a request with the trial's arguments can match
// a deny's filters, and whether that takes arguments which the trial did not have.
func argumentsLeaveOpen(deny *Spec, trial *Request) (possible, open bool) {
	for name, filter := range deny.ArgumentFilters.All() {
		switch given := trial.Arguments.Get(name); {
		case name == actionName && given.IsZero():
			open = open || trial.Operation == crudx.Execute
		case given.IsZero():
			open = true
		case !matchesInDeny(filter, given):
			return false, false
		}
	}
	return true, open
}

// isOne reports whether the grantee is one caller, who always writes under the same name.
func (g *Grantee) isOne() bool {
	switch g.kind {
	case granteeDID, granteeUser:
		return true
	case granteeNone, granteeDIDPattern, granteeAuthenticated, granteeAnyone, granteeDocument,
		granteeHandle, granteeHandlePattern, granteePDS, granteeGroup, granteeTeam:
	}
	return false
}

// mayAlsoBe reports whether some caller could be both g and another grantee, although
// member, who is g or stands for its members, is not known to be.
func (g *Grantee) mayAlsoBe(member *principal, other *Grantee) bool {
	ix := member.ix
	if ix.mayGoWithAnyCaller(other) {
		return true
	}
	hasKeys := ix.namesKeys(other)
	switch g.kind {
	case granteeUser:
		return false
	case granteeDID:
		return member.mayMatch(other) || hasKeys && member.maySignWithAnotherKey()
	case granteeDIDPattern:
		if other.kind == granteeDID && !hasKeys {
			return g.Covers(Caller{DID: other.DID()})
		}
	case granteeTeam:
		if other.isOne() && !ix.mayGoWithAnyCaller(g) {
			one := ix.principal(&other.Callers()[0], &Request{Now: member.now})
			return one.isInTeam(g.Team(), denying) || hasKeys && ix.lineup(g.Team()).documented > 0
		}
	case granteeNone, granteeAuthenticated, granteeAnyone, granteeDocument,
		granteeHandle, granteeHandlePattern, granteePDS, granteeGroup:
	}
	return true
}

// mayGoWithAnyCaller is [Grantee.goesWithAnyCaller], also for a team with such a member.
func (ix *Index) mayGoWithAnyCaller(g *Grantee) bool {
	return g.goesWithAnyCaller() || g.kind == granteeTeam && ix.lineup(g.Team()).groups > 0
}

// goesWithAnyCaller reports whether any token or subject can bring the grantee beside its own name.
func (g *Grantee) goesWithAnyCaller() bool {
	switch g.kind {
	case granteeGroup:
		return true
	case granteeNone, granteeDID, granteeDIDPattern, granteeAuthenticated, granteeAnyone, granteeDocument,
		granteeHandle, granteeHandlePattern, granteePDS, granteeUser, granteeTeam:
	}
	return false
}
