package capspec

import (
	"fmt"
	"slices"
)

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
	case x.Reason == ReasonOutsideTokenScope:
		return fmt.Sprintf("Refused: the caller's token is narrowed, and its scope lacks %s on %s.", verb, x.request.Path)
	case x.Allowed:
		return fmt.Sprintf("Allowed: %s grants %s%s.", describe(x.decider), verb, x.fieldsPhrase())
	case x.Reason == ReasonDenied && nearest >= 0 && !x.deniedDirectly():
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

// deniedDirectly reports whether the spec that decided is a deny of the caller
// itself, rather than one of an issuer or one that may be the caller's.
func (x *Explanation) deniedDirectly() bool {
	return slices.ContainsFunc(x.Steps, func(s Step) bool {
		return s.Spec == x.decider && s.Deny && s.Failed == "" && s.issuer == ""
	})
}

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
		return s.whyNotTheCallers(req)
	case TestPath:
		return fmt.Sprintf("its path does not match %s", req.Path)
	case TestExpiry:
		return "it expired at " + formatTime(spec.ExpiresAt)
	case TestNotBefore:
		return "it starts only at " + formatTime(spec.NotBefore)
	case TestOperation:
		return fmt.Sprintf("its levels are %s, without %s", levels, req.Operation.Name())
	case TestArgumentFilters:
		return "it needs the arguments " + string(spec.ArgumentFilters.json())
	case TestObjectFilters:
		if req.Object == nil {
			return "it needs a control object with " + string(spec.ObjectFilters.json()) + ", and none is known"
		}
		if spec.isDelegation() && !spec.ObjectFilters.Get("size").IsZero() {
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

func (s Step) whyNotTheCallers(req *Request) string {
	caller := newPrincipal(&req.Caller)
	team := s.Spec.Grantee.Team()
	switch {
	case !s.leftTeamAt.IsZero():
		return fmt.Sprintf("the caller's place in the team %s expired at %s", team, formatTime(s.leftTeamAt))
	case team != "":
		return fmt.Sprintf("the caller is not in the team %s", team)
	case s.Deny && len(s.Spec.Grantee.Keys()) > 0 && caller.maySignWithAnotherKey():
		return "it is for a key, so it applies only if the caller signs with that one"
	}
	return "it is for someone else"
}
