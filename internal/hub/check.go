package hub

import (
	"context"
	"errors"

	"github.com/caphub/caphub/capspec"
	"github.com/caphub/caphub/crudx"
	"github.com/caphub/caphub/internal/audit"
	"github.com/caphub/caphub/internal/fields"
	"github.com/caphub/caphub/internal/jsondoc"
	"github.com/caphub/caphub/internal/problem"
	"github.com/caphub/caphub/internal/store"
)

// Check answers envelopes, all by the same rules, and changes nothing.
func (h *Hub) Check(ctx context.Context, call *Call, envelopes []capspec.Envelope) ([]capspec.Decision, error) {
	az, err := h.newAuthorizer(ctx, call)
	if err != nil {
		return nil, err
	}
	if anyHasSubject(envelopes) {
		if err := az.require(ctx, crudx.Execute, checkPath); err != nil {
			return nil, err
		}
	}
	if err := az.refuseWrongPerson(ctx, envelopes); err != nil {
		return nil, err
	}
	decisions := make([]capspec.Decision, len(envelopes))
	for i := range envelopes {
		var op operation
		if err := az.check(ctx, &op, &envelopes[i]); err != nil {
			return nil, err
		}
		decisions[i] = op.decision
		az.recordDecision(audit.Checked, &op.req, &op.decision)
	}
	return decisions, nil
}

func anyHasSubject(envelopes []capspec.Envelope) bool {
	for i := range envelopes {
		if envelopes[i].Subject != nil {
			return true
		}
	}
	return false
}

// refuseWrongPerson stops a check that seems to be about someone else, but would be
// answered about its sender. That is often the owner, who is allowed everything.
func (az *authorizer) refuseWrongPerson(ctx context.Context, envelopes []capspec.Envelope) error {
	for i := range envelopes {
		name := az.rules.StraySubject(&envelopes[i])
		if name == "" {
			continue
		}
		askingAboutOthers := az.request(crudx.Execute, checkPath)
		askingAboutOthers.Caller.Scope = nil // A narrowed token makes the mistake no less likely.
		d, err := az.decide(ctx, askingAboutOthers)
		if err != nil {
			return err
		}
		if !d.Allowed {
			return nil
		}
		return problem.AtIndex(i, errWrongPerson(name))
	}
	return nil
}

func errWrongPerson(argument string) error {
	return problem.Invalidf(jsondoc.Pointer(argument),
		`%q is only an argument, so this check would be about you: to ask about someone else, write "subject": {"user": "kim"}, or likewise with "did", "handle" or "groups"`, argument)
}

// maxRechecks is how often a check starts over because its asset was written meanwhile.
const maxRechecks = 5

// check decides an envelope as carrying it out would, apart from quotas, and
// changes nothing. It fills in op, of which only the overlay may be set.
func (az *authorizer) check(ctx context.Context, op *operation, e *capspec.Envelope) error {
	for range maxRechecks {
		*op = operation{overlay: op.overlay, req: az.requestFor(e), aboutOther: e.Subject != nil}
		if err := az.checkOnce(ctx, op, e); !errors.Is(err, errAssetChanged) {
			return err
		}
	}
	return problem.New(problem.Unavailable, "the asset at %q keeps changing while it is checked: try again", e.Path)
}

// requestFor returns what a check of the envelope asks.
func (az *authorizer) requestFor(e *capspec.Envelope) capspec.Request {
	req := e.Request(az.call.Caller, az.now)
	if e.Subject == nil && req.Capability.IsZero() {
		req.Capability = az.call.Capability
	}
	return req
}

func (az *authorizer) checkOnce(ctx context.Context, op *operation, e *capspec.Envelope) error {
	isUpdate := e.Operation == crudx.Update
	// The envelope's "object" replaces the stored one. In an update it holds the
	// writer's new keys instead, unless it has a key that no writer of an asset can set.
	// The service that holds an external resource may set any.
	replacesStored := e.Object != nil && (!isUpdate || hasHubKey(*e.Object) && !isExternal(e.Path))
	aboutStored := e.Operation != crudx.Create && !replacesStored
	if aboutStored && isExternal(e.Path) {
		return az.checkExternal(ctx, op, e)
	}
	op.req.Stored = aboutStored && e.Path.InAssetTree()
	if !op.req.Stored {
		return az.decideWithoutAsset(ctx, op, e)
	}
	// The asset is read only if it matters. To an update that brings content or keys, it always may.
	changesSomething := isUpdate && (e.Data != nil || e.Object != nil)
	if !changesSomething {
		if err := az.decideOperation(ctx, op); err != nil {
			return err
		}
		if !op.decision.Missing.Object {
			return nil
		}
	}
	old, err := az.storedAsset(ctx, e.Path)
	if err != nil {
		return err
	}
	if old == nil {
		return az.decideWithoutAsset(ctx, op, e)
	}
	op.setStored(old)
	if isUpdate {
		op.write = writeOf(e, Target{Path: e.Path})
		op.write.object = jsonObject(e.Data)
	}
	if err := az.decideOperation(ctx, op); err != nil {
		return err
	}
	if !op.decision.Allowed {
		return nil
	}
	if err := az.prepare(ctx, op); err != nil {
		return err
	}
	return az.decideOperation(ctx, op)
}

// decideWithoutAsset decides an envelope about an asset whose content the hub does not have.
func (az *authorizer) decideWithoutAsset(ctx context.Context, op *operation, e *capspec.Envelope) error {
	if op.overlay != nil {
		op.req.Object = &capspec.Object{Control: capspec.Values{}.Merge(*op.overlay)}
		op.req.Stored = false
	}
	op.req.Touches = externalTouches(e)
	if err := az.decideOperation(ctx, op); err != nil {
		return err
	}
	// A create has version 1 unless the path has held an asset before. That is looked up only if a spec asks.
	statesVersion := e.Object != nil && !e.Object.Get(versionKey).IsZero()
	if !op.decision.Missing.Version || !e.Path.InAssetTree() || statesVersion {
		return nil
	}
	last, err := az.tree().LastVersion(ctx, e.Path)
	if err != nil {
		return err
	}
	op.req.Object.Control = op.req.Object.Control.With(versionKey, capspec.Int(last+1))
	return az.decideOperation(ctx, op)
}

// externalTouches returns which fields an envelope touches in content that the hub does not have, or nil.
func externalTouches(e *capspec.Envelope) fields.Touches {
	touches := fields.ExternalTouches(e.Operation, jsondoc.Value(e.Data))
	if touches == nil {
		return nil
	}
	return fields.Memoize(touches)
}

// storedAsset returns the asset at path without its content, or nil. It remembers the
// last one, which many questions in a row may be about.
func (az *authorizer) storedAsset(ctx context.Context, path capspec.Path) (*store.Asset, error) {
	if !path.InAssetTree() {
		return nil, nil
	}
	if path != az.lastPath {
		asset, err := az.tree().Asset(ctx, path, -1)
		if err != nil {
			return nil, err
		}
		az.lastPath = path
		az.lastAsset = asset
	}
	return az.lastAsset, nil
}
