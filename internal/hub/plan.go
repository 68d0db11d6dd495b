package hub

import (
	"context"
	"slices"
	"strings"

	"github.com/caphub/caphub/capspec"
	"github.com/caphub/caphub/crudx"
	"github.com/caphub/caphub/internal/problem"
	"github.com/caphub/caphub/internal/store"
)

// Plan returns the resources below the envelope's path on which a check of it would be
// allowed, given a resource's path and its control object.
func (h *Hub) Plan(ctx context.Context, call *Call, e *capspec.Envelope) (capspec.Plan, error) {
	az, err := h.requireAdmin(ctx, call, crudx.Execute, checkPath)
	if err != nil {
		return capspec.Plan{}, err
	}
	if err := checkPlannable(e); err != nil {
		return capspec.Plan{}, err
	}
	if name := az.rules.StraySubject(e); name != "" {
		return capspec.Plan{}, errWrongPerson(name)
	}
	req := az.requestFor(e)
	req.Touches = externalTouches(e)
	return az.plan(ctx, &req)
}

// checkPlannable refuses an envelope whose answer does not follow from a resource's path and keys.
func checkPlannable(e *capspec.Envelope) error {
	switch {
	case e.Operation == crudx.Create:
		return problem.Invalidf("/operation", `a plan is about resources that exist: send a create to "check"`)
	case e.Object != nil:
		return problem.Invalidf("/object", `a plan is about each resource's own control object: leave "object" out`)
	case e.Data != nil:
		return problem.Invalidf("/data", `a plan knows no content: leave "data" out, and check the write itself`)
	case slices.Contains(strings.Split(e.Path.String(), "/"), "*"), strings.HasSuffix(e.Path.String(), "/**"):
		// As the name of a folder it would be under an allow of docs/*, and under none of the denies below.
		return problem.Invalidf("/path", `a plan is for a folder, not a pattern: write "docs", not "docs/*"`)
	}
	return nil
}

// plan asks for a plan, with the accounts that it turns out to need.
func (az *authorizer) plan(ctx context.Context, req *capspec.Request) (capspec.Plan, error) {
	var plan capspec.Plan
	var refusal error
	err := az.withAccounts(ctx, req, func() []capspec.DID {
		plan, refusal = az.rules.Plan(req)
		return plan.Missing.Accounts
	})
	if err != nil {
		return capspec.Plan{}, err
	}
	return plan, refusal
}

// selection returns what is worth reading below the request's path, or nil if nothing there
// can be allowed. If the plan is too large, that is everything.
func (az *authorizer) selection(ctx context.Context, req *capspec.Request) (*store.Selection, error) {
	plan, err := az.plan(ctx, req)
	switch {
	case problem.CodeOf(err) == problem.TooLarge:
		return &store.Selection{Folder: req.Path}, nil
	case err != nil:
		return nil, err
	case plan.Kind == capspec.PlanNone:
		return nil, nil
	}
	return &store.Selection{Folder: req.Path, Condition: plan.Condition}, nil
}
