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
	j, err := h.judge(ctx, call)
	if err != nil {
		return nil, err
	}
	for i := range envelopes {
		if envelopes[i].Subject != nil {
			if err := j.require(ctx, crudx.Execute, checkPath); err != nil {
				return nil, err
			}
			break
		}
	}
	if err := j.refuseWrongPerson(ctx, envelopes); err != nil {
		return nil, err
	}
	decisions := make([]capspec.Decision, len(envelopes))
	for i := range envelopes {
		var op operation
		if err := j.check(ctx, &op, &envelopes[i]); err != nil {
			return nil, err
		}
		decisions[i] = op.decision
		j.record(audit.Checked, &op.req, &op.decision)
	}
	return decisions, nil
}

// refuseWrongPerson stops a check that seems to be about someone else, but would be
// answered about its sender. That is often the owner, who is allowed everything.
func (j *judge) refuseWrongPerson(ctx context.Context, envelopes []capspec.Envelope) error {
	for i := range envelopes {
		name := j.rules.StraySubject(&envelopes[i])
		if name == "" {
			continue
		}
		if may, err := j.may(ctx, crudx.Execute, checkPath); err != nil || !may {
			return err
		}
		return problem.AtIndex(i, problem.Invalidf(jsondoc.Pointer(name),
			`%q is only an argument, so this check would be about you: to ask about someone else, write "subject": {"user": "kim"}, or likewise with "did", "handle" or "groups"`, name))
	}
	return nil
}

// maxRechecks is how often a check starts over because its asset was written meanwhile.
const maxRechecks = 5

// check decides an envelope as carrying it out would, apart from quotas, and
// changes nothing. It fills in op, of which only the overlay may be set.
func (j *judge) check(ctx context.Context, op *operation, e *capspec.Envelope) error {
	for range maxRechecks {
		*op = operation{overlay: op.overlay, req: j.question(e), aboutOther: e.Subject != nil}
		if err := j.checkOnce(ctx, op, e); !errors.Is(err, errAssetChanged) {
			return err
		}
	}
	return problem.New(problem.Unavailable, "the asset at %q keeps changing while it is checked: try again", e.Path)
}

// question returns what a check of the envelope asks.
func (j *judge) question(e *capspec.Envelope) capspec.Request {
	req := e.Request(j.call.Caller, j.now)
	if e.Subject == nil && req.Capability.IsZero() {
		req.Capability = j.call.Capability
	}
	return req
}

func (j *judge) checkOnce(ctx context.Context, op *operation, e *capspec.Envelope) error {
	isUpdate := e.Operation == crudx.Update
	standsIn := e.Object != nil && (!isUpdate || hasHubKey(*e.Object))
	op.req.Stored = e.Path.InAssetTree() && e.Operation != crudx.Create && !standsIn
	if !op.req.Stored {
		return j.settleUnheld(ctx, op, e)
	}
	// The asset is read only if it matters. To an update that brings content or keys, it always may.
	if !isUpdate || e.Data == nil && e.Object == nil {
		if err := j.settle(ctx, op); err != nil || !op.decision.Missing.Object {
			return err
		}
	}
	old, err := j.stored(ctx, e.Path)
	if err != nil {
		return err
	}
	if old == nil {
		return j.settleUnheld(ctx, op, e)
	}
	op.setStored(old)
	if isUpdate {
		op.write = writeOf(e, Target{Path: e.Path})
		op.write.object = jsonObject(e.Data)
	}
	if err := j.settle(ctx, op); err != nil || !op.decision.Allowed {
		return err
	}
	if err := j.prepare(ctx, op); err != nil {
		return err
	}
	return j.settle(ctx, op)
}

// settleUnheld decides an envelope about an asset whose content the hub does not have.
func (j *judge) settleUnheld(ctx context.Context, op *operation, e *capspec.Envelope) error {
	if op.overlay != nil {
		op.req.Object = &capspec.Object{Control: capspec.Values{}.Merge(*op.overlay)}
		op.req.Stored = false
	}
	if touches := fields.Unheld(e.Operation, jsondoc.Value(e.Data)); touches != nil {
		op.req.Touches = fields.Once(touches)
	}
	if err := j.settle(ctx, op); err != nil || !op.decision.Missing.Version || !e.Path.InAssetTree() {
		return err
	}
	if e.Object != nil && !e.Object.Get(versionKey).IsZero() {
		return nil
	}
	last, err := j.tree().LastVersion(ctx, e.Path)
	if err != nil {
		return err
	}
	op.req.Object.Control = op.req.Object.Control.With(versionKey, capspec.Int(last+1))
	return j.settle(ctx, op)
}

// stored returns the asset at path without its content, or nil. It remembers the
// last one, which many questions in a row may be about.
func (j *judge) stored(ctx context.Context, path capspec.Path) (*store.Asset, error) {
	if !path.InAssetTree() {
		return nil, nil
	}
	if path != j.lastPath {
		asset, err := j.tree().Asset(ctx, path, -1)
		if err != nil {
			return nil, err
		}
		j.lastPath, j.lastAsset = path, asset
	}
	return j.lastAsset, nil
}
