package hub

import (
	"cmp"
	"context"

	"github.com/caphub/caphub/capspec"
	"github.com/caphub/caphub/crudx"
	"github.com/caphub/caphub/internal/audit"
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
	decisions := make([]capspec.Decision, len(envelopes))
	for i := range envelopes {
		req := j.question(&envelopes[i])
		if decisions[i], err = j.check(ctx, &req, nil); err != nil {
			return nil, err
		}
		j.record(audit.Checked, &req, &decisions[i])
	}
	return decisions, nil
}

// question returns what a check of the envelope asks.
func (j *judge) question(e *capspec.Envelope) capspec.Request {
	req := e.Request(j.call.Caller, j.now)
	if e.Subject == nil && req.Capability.IsZero() {
		req.Capability = j.call.Capability
	}
	return req
}

// check decides a question, with the stored control object if a spec looks at it
// and the question has none. Overlay, if any, is laid over that object. The
// question is left with all the facts that it was decided by.
func (j *judge) check(ctx context.Context, req *capspec.Request, overlay *capspec.Values) (capspec.Decision, error) {
	d, err := j.decide(ctx, req)
	if err != nil || !d.Missing.Object {
		return d, err
	}
	asset, err := j.stored(ctx, req.Path)
	if err != nil {
		return d, err
	}
	switch req.Object = objectOf(asset); {
	case overlay != nil:
		req.Object = cmp.Or(req.Object, &capspec.Object{})
		req.Object.Control = req.Object.Control.Merge(*overlay)
	case asset == nil:
		return d, nil
	case req.Operation == crudx.Update:
		updated := *asset
		updated.Version, updated.UpdatedBy, updated.UpdatedAt = asset.Version+1, req.Caller.Name(), j.now
		req.Updated = objectOf(&updated)
	}
	return j.decide(ctx, req)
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
