package hub

import (
	"context"
	"slices"

	"github.com/caphub/caphub/capspec"
	"github.com/caphub/caphub/crudx"
	"github.com/caphub/caphub/internal/audit"
	"github.com/caphub/caphub/internal/authzen"
)

// RequireEvaluator refuses a call that may not use AuthZEN.
func (h *Hub) RequireEvaluator(ctx context.Context, call *Call) error {
	_, err := h.requireAdmin(ctx, call, crudx.Execute, checkPath)
	return err
}

// Evaluate answers AuthZEN evaluations in order, until their semantic says to stop.
func (h *Hub) Evaluate(
	ctx context.Context, call *Call, batch *authzen.Batch,
) (decisions []capspec.Decision, err error) {
	az, err := h.requireAdmin(ctx, call, crudx.Execute, checkPath)
	if err != nil {
		return nil, err
	}
	for _, item := range batch.Items {
		var d capspec.Decision
		if item.Err == nil {
			op, err := az.evaluate(ctx, item.Evaluation)
			if err != nil {
				return nil, err
			}
			d = op.decision
			az.recordDecision(audit.Checked, &op.req, &d)
		}
		decisions = append(decisions, d)
		if batch.StopsAt(d.Allowed) {
			break
		}
	}
	return decisions, nil
}

// evaluate decides an evaluation. One that has two paths must be allowed on both,
// and is bound by the field denies of both.
func (az *authorizer) evaluate(ctx context.Context, e authzen.Evaluation) (operation, error) {
	op, err := az.checkOverlaid(ctx, e.Envelope)
	if err != nil {
		return op, err
	}
	if !op.decision.Allowed || e.Served.IsRoot() {
		return op, nil
	}
	e.Envelope.Path = e.Served
	served, err := az.checkOverlaid(ctx, e.Envelope)
	if err != nil {
		return op, err
	}
	if !served.decision.Allowed {
		return served, nil
	}
	for _, field := range served.decision.Fields {
		if !slices.Contains(op.decision.Fields, field) {
			op.decision.Fields = append(op.decision.Fields, field)
		}
	}
	return op, nil
}

// checkOverlaid is a check of an envelope whose object is laid over the stored one,
// rather than standing in for it.
func (az *authorizer) checkOverlaid(ctx context.Context, e capspec.Envelope) (op operation, err error) {
	if e.Operation != crudx.Create {
		op.overlay, e.Object = e.Object, nil
	}
	err = az.check(ctx, &op, &e)
	return op, err
}
