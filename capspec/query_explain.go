package capspec

import (
	"cmp"
	"slices"
	"time"

	"github.com/caphub/caphub/crudx"
)

// maxSteps keeps the nearest of what may be very many specs.
const maxSteps = 50

// Explanation is a decision with the specs that came near the request.
type Explanation struct {
	Decision
	// Steps are the specs that are about the caller or about the path, nearest first.
	Steps []Step
	// Omitted counts the near specs beyond those.
	Omitted int

	index   *Index
	request *Request
	decider *Spec
}

// Step is how one spec fared, as an allow or as a deny.
type Step struct {
	Spec *Spec
	Deny bool
	// Failed is the first test that the spec failed, or "" if it applies.
	Failed Test

	distance int
	issuer   DID // set if a deny applies through this one, who delegated to the caller
	// leftTeamAt is when the caller's place in the spec's team expired, if it has.
	leftTeamAt time.Time
}

// nearness ranks the tests: a spec that gets further is nearer.
var nearness = []Test{
	"", TestHandle, TestIssuer, TestCapability, TestParent, TestObjectFilters,
	TestArgumentFilters, TestOperation, TestNotBefore, TestExpiry, TestPath, TestGrantee,
}

// Explain is like [Index.Decide], and puts the specs that are about the caller, or
// would apply to someone else, through the same tests to say why.
func (ix *Index) Explain(req *Request) Explanation {
	x := Explanation{Decision: ix.Decide(req), index: ix, request: req}
	x.decider = ix.Get(x.CapID)
	e := newEvaluation(ix, req)
	caller := ix.principal(&req.Caller, req)
	possibleDeny := e.denials(&caller).possible
	near := ix.specsAbout(&caller)
	issuers := e.issuersOf(&caller, near, x.Decision)
	e.addNear(near, &caller)
	for spec := range near {
		if spec.Allow != crudx.None {
			failed := e.traceAllow(&caller, spec, possibleDeny)
			step := Step{Spec: spec, Failed: failed}
			if !caller.matchesAllow(&spec.Grantee) {
				step.failGrantee(&caller)
			}
			x.add(step, failed)
		}
		if spec.Deny != crudx.None {
			failed := e.testDeny(spec).failed
			x.add(e.denyStep(spec, failed, &caller, issuers), failed)
		}
	}
	x.trim()
	return x
}

// addNear adds the denies that may be the caller's, and the specs that may apply to someone else.
func (e *evaluation) addNear(near specSet, caller *principal) {
	add := near.visitor()
	possible := e.ix.everything()
	possible.perhapsAbout(caller, denying, add)
	allows := search{ix: e.ix, req: e.req}
	allows.in(allowBucket, "", add)
	denies := e.ix.searchDenies(e.req)
	denies.denies(add)
}

// denyStep adds the test of the grantee to the other tests of a deny, of which failed is the outcome.
func (e *evaluation) denyStep(spec *Spec, failed Test, caller *principal, issuers []principal) Step {
	step := Step{Spec: spec, Deny: true, Failed: failed}
	through := slices.IndexFunc(issuers, func(issuer principal) bool { return e.covers(&issuer, spec) })
	switch {
	case e.covers(caller, spec):
	case caller.mayMatch(&spec.Grantee):
		step.Failed = cmp.Or(failed, TestHandle)
	case through >= 0 && failed == "":
		step.issuer = issuers[through].DID
	default:
		step.failGrantee(caller)
	}
	return step
}

// failGrantee marks the step's spec as someone else's.
func (s *Step) failGrantee(caller *principal) {
	s.Failed = TestGrantee
	if team := s.Spec.Grantee.Team(); team != "" {
		s.leftTeamAt = caller.leftTeamAt(team)
	}
}

// add keeps a step if it is near the request. Someone else's spec is near only if
// it passes the other tests, of which failedAnyway is the outcome.
func (x *Explanation) add(step Step, failedAnyway Test) {
	if step.Failed == TestGrantee && failedAnyway != "" {
		return
	}
	// The failed test counts first, and then how much of the path the spec shares.
	shared := sharedBytes(step.Spec.Path.lead, x.request.Path.text)
	step.distance = slices.Index(nearness, step.Failed)*(maxPathBytes+1) - shared
	x.Steps = append(x.Steps, step)
	if len(x.Steps) > 4*maxSteps {
		x.trim()
	}
}

// issuersOf returns those whose denies bear on the decision, since they passed on
// the spec that allows it or, in a refusal, one that would. Held has the caller's specs.
func (e *evaluation) issuersOf(caller *principal, held specSet, d Decision) (issuers []principal) {
	add := func(spec *Spec) {
		for issuer := range e.ix.Issuers(spec) {
			issuers = append(issuers, e.ix.principal(&issuer, e.req))
		}
	}
	switch d.Reason {
	case ReasonGranted:
		add(e.ix.Get(d.CapID))
	case ReasonDenied:
		wouldAllow := func(spec *Spec) bool {
			return caller.matchesAllow(&spec.Grantee) && e.testWithoutObject(spec) == ""
		}
		for _, spec := range held.sorted(wouldAllow) {
			add(spec)
		}
	case ReasonOwner, ReasonUnknownCapability, ReasonExpired, ReasonExceedsCapability, ReasonOutOfScope,
		ReasonNotYetValid, ReasonOutsideTokenScope, ReasonQuotaExceeded, ReasonNoGrant:
	}
	return issuers
}

// traceAllow names the test at which [evaluation.consider] would give a spec up, or returns "".
func (e *evaluation) traceAllow(caller *principal, spec, possibleDeny *Spec) Test {
	for _, object := range []*Object{e.req.Object, cmp.Or(e.req.Updated, e.req.Object)} {
		if failed := e.testChain(spec, object); failed != "" {
			return failed
		}
	}
	capability := e.req.Capability
	switch {
	case capability.named && (capability.id != spec.ID || !e.invokes(spec)):
		return TestCapability
	case e.issuerDenials(spec).deny != nil:
		return TestIssuer
	case possibleDeny != nil && !caller.isNamedByDID(&spec.Grantee):
		return TestHandle
	}
	return ""
}

func sharedBytes(a, b string) (n int) {
	for n < min(len(a), len(b)) && a[n] == b[n] {
		n++
	}
	return n
}

// trim sorts the steps and keeps the nearest. The spec that decided and the one that was named come first.
func (x *Explanation) trim() {
	rank := func(s Step) int {
		if s.Spec == x.decider && s.Failed == "" || s.Spec.ID == x.request.Capability.id {
			return -2 * maxPathBytes
		}
		return s.distance
	}
	slices.SortStableFunc(x.Steps, func(a, b Step) int {
		return cmp.Or(rank(a)-rank(b), compareIDs(a.Spec, b.Spec))
	})
	if extra := len(x.Steps) - maxSteps; extra > 0 {
		x.Steps = x.Steps[:maxSteps]
		x.Omitted += extra
	}
}

// InForce returns a spec of the explanation as [Index.Effective] does, or as it
// is stored if nothing of it is left.
func (x *Explanation) InForce(spec *Spec) *Spec { return cmp.Or(x.index.Effective(spec), spec) }
