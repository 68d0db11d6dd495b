package hub

import (
	"fmt"

	"github.com/caphub/caphub/capspec"
	"github.com/caphub/caphub/crudx"
	"github.com/caphub/caphub/internal/audit"
	"github.com/caphub/caphub/internal/problem"
)

// ErrAnonymous refuses a caller without a token.
var ErrAnonymous = problem.New(problem.Unauthenticated, `this needs a caller: send "Authorization: Bearer" with a token, such as "caphub token" prints`)

// refuse records a request that is not carried out, and returns its error.
// The code is the reason, but for a caller with no token, who may do better with one.
func (az *authorizer) refuse(req *capspec.Request, d capspec.Decision, why string) error {
	return az.refuseAs(req.Operation.Name(), req, d, why)
}

// refuseAs is like refuse, with another word for the operation.
func (az *authorizer) refuseAs(verb string, req *capspec.Request, d capspec.Decision, why string) error {
	az.recordDecision(audit.Refused, req, &d)
	if !req.Caller.Authenticated() {
		return ErrAnonymous
	}
	return problem.New(problem.Code(d.Reason), "%s may not %s %q: %s", req.Caller.Name(), verb, req.Path, why)
}

// explainRefusal says no more than the caller could find out with its own grants.
func (az *authorizer) explainRefusal(req *capspec.Request, d capspec.Decision) string {
	switch d.Reason {
	case capspec.ReasonDenied:
		if deny := az.rules.Get(d.CapID); deny != nil && deny.Path.Field() != "" {
			return explainFieldDeny(req, deny)
		}
		return fmt.Sprintf("the spec %s denies it, and no grant overrides a deny", d.CapID)
	case capspec.ReasonUnknownCapability:
		return fmt.Sprintf(`the capability %s is revoked or is not this caller's; GET grants, or "caphub list --mine", lists those that are`, req.Capability)
	case capspec.ReasonExpired:
		return fmt.Sprintf("the capability %s has expired; ask for a new one", req.Capability)
	case capspec.ReasonNotYetValid:
		return fmt.Sprintf(`the capability %s is still to start; GET grants shows its "not_before"`, req.Capability)
	case capspec.ReasonExceedsCapability:
		return fmt.Sprintf("the capability %s must name this operation, and only levels that its spec allows", req.Capability)
	case capspec.ReasonOutOfScope:
		return fmt.Sprintf("the path or the filters of the capability %s do not match", req.Capability)
	case capspec.ReasonOutsideTokenScope:
		return `the token is narrowed, and its "hub_scope" does not have that; make one that does, as "caphub token --scope" can`
	case capspec.ReasonQuotaExceeded:
		return fmt.Sprintf("the store's total would leave the bounds that the spec %s sets; delete something first, or write less", d.CapID)
	case capspec.ReasonNoGrant, capspec.ReasonOwner, capspec.ReasonGranted: // The last two are no refusals.
	}
	return "no spec allows it"
}

func explainFieldDeny(req *capspec.Request, deny *capspec.Spec) string {
	field := deny.Path.Field()
	switch {
	case req.Object != nil && req.Object.Opaque, req.Updated != nil && req.Updated.Opaque:
		return fmt.Sprintf("the spec %s denies the field %q, and so all of content that is not a JSON object", deny.ID, field)
	case req.Operation == crudx.Delete:
		return fmt.Sprintf("the spec %s does not let you remove the field %q, so not the asset either", deny.ID, field)
	}
	return fmt.Sprintf("the spec %s denies you %s on the field %q: leave it as it is, and leave it out if you cannot see it", deny.ID, deny.Deny, field)
}
