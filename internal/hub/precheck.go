package hub

import (
	"context"

	"github.com/caphub/caphub/capspec"
	"github.com/caphub/caphub/crudx"
)

// A precheck refuses a request that would be refused whatever its body holds, so that a large
// body need not be sent. Passing one allows nothing: the request is then decided as ever.

// PrecheckWrite is the precheck of [Hub.Write]. It looks at no stored asset, so it tells nothing of one.
func (h *Hub) PrecheckWrite(ctx context.Context, call *Call, w *Write) error {
	if err := checkAssetPath(w.Path); err != nil {
		return err
	}
	az, err := h.newAuthorizer(ctx, call)
	if err != nil {
		return err
	}
	levels := w.operation(false) | w.operation(true)
	for level := range levels.Levels() {
		op, err := az.newOperation(level, &w.Target, nil)
		if err != nil {
			return err
		}
		if err := az.decideOperation(ctx, op); err != nil {
			return err
		}
		turnsOnObject := op.decision.Missing.Object && az.rules.MayAllow(&op.req)
		if op.decision.Allowed || turnsOnObject {
			return nil
		}
	}
	unread := *w
	unread.unread = true
	_, err = az.startWrite(ctx, &unread, nil, 0)
	return err
}

// PrecheckGrant is the precheck of [Hub.Grant].
func (h *Hub) PrecheckGrant(ctx context.Context, call *Call) error {
	az, err := h.newAuthorizer(ctx, call)
	if err != nil {
		return err
	}
	if call.Caller.DID != "" {
		// Whoever holds a spec may be sending delegations of it.
		held, err := az.tree().Specs(ctx, SpecFilter{Holder: &call.Caller}, 0, 1)
		if err != nil {
			return err
		}
		if len(held.Items) > 0 {
			return nil
		}
	}
	return az.precheck(ctx, crudx.Create, capabilitiesPath)
}

// PrecheckApply is the precheck of [Hub.Apply].
func (h *Hub) PrecheckApply(ctx context.Context, call *Call) error {
	az, err := h.newAuthorizer(ctx, call)
	if err != nil {
		return err
	}
	return az.precheck(ctx, applyLevels, capabilitiesPath)
}

// precheck is like [authorizer.require], but puts only a refusal in the audit trail.
func (az *authorizer) precheck(ctx context.Context, ops crudx.Set, path capspec.Path) error {
	for op := range ops.Levels() {
		if _, err := az.enforce(ctx, az.request(op, path)); err != nil {
			return err
		}
	}
	return nil
}
