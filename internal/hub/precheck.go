package hub

import (
	"context"
	"slices"

	"github.com/google/uuid"

	"github.com/caphub/caphub/capspec"
	"github.com/caphub/caphub/crudx"
	"github.com/caphub/caphub/internal/audit"
	"github.com/caphub/caphub/internal/crew"
	"github.com/caphub/caphub/internal/problem"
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
	isAdmin, err := az.may(ctx, crudx.Create, capabilitiesPath)
	if err != nil {
		return err
	}
	if isAdmin {
		return nil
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
	return h.precheckAdmin(ctx, call, applyLevels, capabilitiesPath)
}

// PrecheckReplace is the precheck of [Hub.Replace] and [Hub.PutName].
func (h *Hub) PrecheckReplace(ctx context.Context, call *Call) error {
	return h.precheckAdmin(ctx, call, crudx.Update, capabilitiesPath)
}

// PrecheckReport is the precheck of [Hub.Report].
func (h *Hub) PrecheckReport(ctx context.Context, call *Call) error {
	return h.precheckAdmin(ctx, call, crudx.Execute, eventsPath)
}

// PrecheckDecideRequests is the precheck of [Hub.DecideRequests].
func (h *Hub) PrecheckDecideRequests(ctx context.Context, call *Call) error {
	return h.precheckAdmin(ctx, call, crudx.Update, requestsPath)
}

// PrecheckReplay is the precheck of [Hub.ReplayFailed].
func (h *Hub) PrecheckReplay(ctx context.Context, call *Call) error {
	return h.precheckAdmin(ctx, call, crudx.Update, deliveriesPath)
}

// PrecheckSync is the precheck of [Hub.Sync] and [Hub.SetSchedule].
func (h *Hub) PrecheckSync(ctx context.Context, call *Call, hold crew.Hold) error {
	return h.precheckAdmin(ctx, call, syncLevels, hold.Management)
}

// PrecheckPutRecord is the precheck of [Hub.PutRecord].
func (h *Hub) PrecheckPutRecord(ctx context.Context, call *Call, hold crew.Hold) error {
	return h.precheckPut(ctx, call, hold.Management)
}

// PrecheckPutMember is the precheck of [Hub.PutMember].
func (h *Hub) PrecheckPutMember(ctx context.Context, call *Call, team capspec.Team) error {
	return h.precheckPut(ctx, call, team.Path())
}

// PrecheckPutObject is the precheck of [Hub.PutObject].
func (h *Hub) PrecheckPutObject(ctx context.Context, call *Call) error {
	return h.precheckPut(ctx, call, objectsPath)
}

// PrecheckPull is the precheck of [Hub.Pull].
func (h *Hub) PrecheckPull(ctx context.Context, call *Call, id uuid.UUID) error {
	az, err := h.newAuthorizer(ctx, call)
	if err != nil {
		return err
	}
	return az.authorizePull(ctx, id)
}

// ContentLevels are the operations whose envelopes bring content.
const ContentLevels = crudx.Create | crudx.Update | crudx.Execute

// PrecheckEnvelope is the precheck of [Hub.CarryOut], for an envelope whose operation is one of
// levels. Its path is in the body, so the caller passes with one of them on any path.
func (h *Hub) PrecheckEnvelope(ctx context.Context, call *Call, levels crudx.Set) error {
	az, err := h.newAuthorizer(ctx, call)
	if err != nil {
		return err
	}
	mayPass, err := az.holdsAny(ctx, levels)
	if err != nil {
		return err
	}
	if mayPass {
		return nil
	}
	refusal := capspec.Decision{Reason: capspec.ReasonNoGrant}
	az.recordDecision(audit.Refused, az.request(crudx.None, capspec.Path{}), &refusal)
	if !call.Caller.Authenticated() {
		return ErrAnonymous
	}
	return problem.New(problem.Code(refusal.Reason), "%s may not send this envelope, which was not read: no spec allows it any of %s", call.Caller.Name(), levels)
}

// IsStranger reports whether the caller has no grant at all. What everyone may read, with
// or without a token, does not count for a caller who has none.
func (h *Hub) IsStranger(ctx context.Context, call *Call) (bool, error) {
	if call.Caller.DID == call.Owner {
		return false, nil
	}
	az, err := h.newAuthorizer(ctx, call)
	if err != nil {
		return false, err
	}
	// A service that sends large checks all day is found without a search.
	mayCheck, err := az.may(ctx, crudx.Execute, checkPath)
	if err != nil {
		return false, err
	}
	if mayCheck {
		return false, nil
	}
	levels := crudx.All
	if !call.Caller.Authenticated() {
		levels = ContentLevels
	}
	holds, err := az.holdsAny(ctx, levels)
	return !holds, err
}

// holdsAny reports whether the caller may be allowed one of levels, on some path and with some filters.
func (az *authorizer) holdsAny(ctx context.Context, levels crudx.Set) (bool, error) {
	if az.call.Caller.DID == az.call.Owner {
		return true, nil
	}
	held, err := az.held(ctx, az.call.Caller)
	allowsOne := func(spec *capspec.Spec) bool { return spec.Allow&levels != crudx.None }
	return slices.ContainsFunc(held, allowsOne), err
}

func (h *Hub) precheckAdmin(ctx context.Context, call *Call, ops crudx.Set, path capspec.Path) error {
	az, err := h.newAuthorizer(ctx, call)
	if err != nil {
		return err
	}
	return az.precheck(ctx, ops, path)
}

// precheckPut refuses, as a creator, whoever may neither update nor create on an administrative path.
func (h *Hub) precheckPut(ctx context.Context, call *Call, path capspec.Path) error {
	az, err := h.newAuthorizer(ctx, call)
	if err != nil {
		return err
	}
	mayUpdate, err := az.may(ctx, crudx.Update, path)
	if err != nil {
		return err
	}
	if mayUpdate {
		return nil
	}
	return az.precheck(ctx, crudx.Create, path)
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
