package capspec

import (
	"cmp"
	"fmt"
	"slices"

	"github.com/google/uuid"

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
}

// nearness ranks the tests: a spec that gets further is nearer.
var nearness = []Test{
	"", TestHandle, TestIssuer, TestCapability, TestParent, TestObjectFilters, TestArgumentFilters, TestOperation, TestExpiry, TestPath, TestGrantee,
}

// Explain is like [Index.Decide], and puts every spec through the same tests to say why.
func (ix *Index) Explain(req *Request) Explanation {
	x := Explanation{Decision: ix.Decide(req), index: ix, request: req}
	x.decider = ix.Get(x.CapID)
	e, caller := newEvaluation(ix, req), newParty(&req.Caller, req.Accounts)
	doubt := e.denies(&caller).doubt
	keep := func(step Step, failedAnyway Test) {
		// Someone else's spec is near only if nothing but that stands in its way.
		if step.Failed == TestGrantee && failedAnyway != "" {
			return
		}
		step.distance = slices.Index(nearness, step.Failed)*(maxPathBytes+1) - sharedBytes(step.Spec.Path.lead, req.Path.text)
		if x.Steps = append(x.Steps, step); len(x.Steps) > 4*maxSteps {
			x.trim()
		}
	}
	issuers := e.issuersOf(&caller, x.Decision)
	for spec := range ix.All() {
		if spec.Allow != crudx.None {
			failed := e.traceAllow(spec, doubt)
			keep(Step{Spec: spec, Failed: cmp.Or(unless(caller.allowedAs(&spec.Grantee), TestGrantee), failed)}, failed)
		}
		if spec.Deny != crudx.None {
			_, _, failed := e.testDeny(spec)
			step := Step{Spec: spec, Deny: true, Failed: failed}
			through := slices.IndexFunc(issuers, func(issuer party) bool { return e.covers(&issuer, spec) })
			switch {
			case e.covers(&caller, spec):
			case caller.unsure(&spec.Grantee):
				step.Failed = cmp.Or(failed, TestHandle)
			case through >= 0 && failed == "":
				step.issuer = issuers[through].DID
			default:
				step.Failed = TestGrantee
			}
			keep(step, failed)
		}
	}
	x.trim()
	return x
}

// issuersOf returns those whose denies bear on the decision, since they passed on
// the spec that allows it or, in a refusal, one that would.
func (e *evaluation) issuersOf(caller *party, d Decision) (issuers []party) {
	add := func(spec *Spec) {
		for issuer := range e.ix.Issuers(spec) {
			issuers = append(issuers, newParty(&issuer, e.req.Accounts))
		}
	}
	switch d.Reason {
	case ReasonGranted:
		add(e.ix.Get(d.CapID))
	case ReasonDenied:
		caller.candidates(e.ix, allowing, &e.path, func(spec *Spec) bool {
			if caller.allowedAs(&spec.Grantee) && e.reach(spec) == "" {
				add(spec)
			}
			return true
		})
	}
	return issuers
}

func unless(passed bool, test Test) Test {
	if passed {
		return ""
	}
	return test
}

// traceAllow names the test at which [evaluation.consider] would give a spec up.
func (e *evaluation) traceAllow(spec, doubt *Spec) Test {
	if failed := cmp.Or(e.testChain(spec, e.req.Object), e.testChain(spec, cmp.Or(e.req.Updated, e.req.Object))); failed != "" {
		return failed
	}
	if named := e.req.Capability; named.named && (named.id != spec.ID || !e.invokes(spec)) {
		return TestCapability
	}
	return cmp.Or(unless(e.deniesOfIssuers(spec).deny == nil, TestIssuer), unless(doubt == nil || spec.Grantee.kind == granteeDID, TestHandle))
}

func sharedBytes(a, b string) (n int) {
	for n < min(len(a), len(b)) && a[n] == b[n] {
		n++
	}
	return n
}

func (x *Explanation) trim() {
	rank := func(s Step) int {
		if s.Spec == x.decider && s.Failed == "" || s.Spec.ID == x.request.Capability.id {
			return -2 * maxPathBytes
		}
		return s.distance
	}
	slices.SortStableFunc(x.Steps, func(a, b Step) int { return cmp.Or(rank(a)-rank(b), compareIDs(a.Spec, b.Spec)) })
	if extra := len(x.Steps) - maxSteps; extra > 0 {
		x.Steps, x.Omitted = x.Steps[:maxSteps], x.Omitted+extra
	}
}

// Sentence says why, for a person. Name, which may be nil, says how to refer to a spec.
func (x *Explanation) Sentence(name func(*Spec) string) string {
	if name == nil {
		name = func(s *Spec) string { return "the spec " + s.ID.String() }
	}
	describe := func(s *Spec) string {
		return fmt.Sprintf("%s (%.80s on %s)", name(s), s.Grantee, x.InForce(s).Path)
	}
	verb := x.request.Operation.Name()
	nearest := slices.IndexFunc(x.Steps, func(s Step) bool { return !s.Deny && s.Failed != "" })
	switch {
	case x.Reason == ReasonOwner:
		return "Allowed: the caller is the owner."
	case x.Allowed:
		return fmt.Sprintf("Allowed: %s grants %s%s.", describe(x.decider), verb, x.fieldsPhrase())
	case x.Reason == ReasonDenied && nearest >= 0 && !slices.ContainsFunc(x.Steps, func(s Step) bool { return s.Deny && s.Failed == "" && s.issuer == "" && s.Spec == x.decider }):
		return fmt.Sprintf("Refused: %s would allow it, but %s, and %s denies %s.",
			describe(x.Steps[nearest].Spec), x.Steps[nearest].Why(x.request), describe(x.decider), verb)
	case x.decider != nil && x.Reason == ReasonDenied && x.decider.Path.field != "":
		return fmt.Sprintf("Refused: %s denies a field that this would touch, and no grant overrides a deny.", describe(x.decider))
	case x.decider != nil && x.Reason == ReasonDenied:
		return fmt.Sprintf("Refused: %s denies it, and no grant overrides a deny.", describe(x.decider))
	case x.Reason == ReasonUnknownCapability:
		return fmt.Sprintf("Refused: the capability %s is revoked, or is not this caller's.", x.request.Capability)
	case nearest < 0:
		return fmt.Sprintf("Refused: no spec allows this caller anything, or lets anyone else %s %s.", verb, x.request.Path)
	}
	return fmt.Sprintf("Refused: the nearest is %s, but %s.", describe(x.Steps[nearest].Spec), x.Steps[nearest].Why(x.request))
}

// InForce returns a spec of the explanation as [Index.Effective] does, or as it
// is stored if nothing of it is left.
func (x *Explanation) InForce(spec *Spec) *Spec { return cmp.Or(x.index.Effective(spec), spec) }

func (x *Explanation) fieldsPhrase() (phrase string) {
	if omit := x.Omit(); len(omit) > 0 {
		phrase += fmt.Sprintf(", with %q hidden", omit)
	}
	if locked := x.Locked(x.request.Operation); len(locked) > 0 {
		phrase += fmt.Sprintf(", with %q locked", locked)
	}
	return phrase
}

// Why puts the step's test in words, for the request that was explained.
func (s Step) Why(req *Request) string {
	spec, levels := s.Spec, s.Spec.Allow
	if s.Deny {
		levels = spec.Deny
	}
	switch s.Failed {
	case TestGrantee:
		if caller := newParty(&req.Caller, nil); s.Deny && len(spec.Grantee.Keys()) > 0 && req.Caller.Key == "" && caller.maySignWithAnotherKey() {
			return "it is for a key, so it applies only if the caller signs with that one"
		}
		return "it is for someone else"
	case TestPath:
		return fmt.Sprintf("its path does not match %s", req.Path)
	case TestExpiry:
		return "it expired at " + formatTime(spec.ExpiresAt)
	case TestOperation:
		return fmt.Sprintf("its levels are %s, without %s", levels, req.Operation.Name())
	case TestArgumentFilters:
		return "it needs the arguments " + string(spec.ArgumentFilters.json())
	case TestObjectFilters:
		if req.Object == nil {
			return "it needs a control object with " + string(spec.ObjectFilters.json()) + ", and none is known"
		}
		if spec.Parent != uuid.Nil && !spec.ObjectFilters.Get("size").IsZero() {
			return "it needs a control object with " + string(spec.ObjectFilters.json()) + ", and issuers who may read all of the asset"
		}
		return "it needs a control object with " + string(spec.ObjectFilters.json())
	case TestParent:
		return "a spec that it is delegated from does not allow this"
	case TestIssuer:
		return "this is denied to someone who delegated it"
	case TestHandle:
		return "the caller's handle or PDS could not be looked up"
	case TestCapability:
		if spec.ID != req.Capability.id {
			return "the request names another capability"
		}
		return fmt.Sprintf("the capability's levels must hold %s and stay within %s", req.Operation.Name(), levels)
	}
	why := "it applies"
	if s.Deny && spec.Path.field != "" {
		why += ", to the field " + string(spec.Path.field)
	}
	if s.issuer != "" {
		why += ", through " + string(s.issuer) + ", who delegated to the caller"
	}
	return why
}
