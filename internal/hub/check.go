package hub

import (
	"context"

	"github.com/caphub/caphub/capspec"
	"github.com/caphub/caphub/crudx"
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
		var req capspec.Request
		if decisions[i], err = j.check(ctx, &envelopes[i], &req); err != nil {
			return nil, err
		}
	}
	return decisions, nil
}

// check answers one envelope, and leaves in req the request with all its facts.
func (j *judge) check(ctx context.Context, e *capspec.Envelope, req *capspec.Request) (capspec.Decision, error) {
	if *req = e.Request(j.call.Caller); e.Subject != nil {
		req.Caller = *e.Subject
	} else if req.Capability.IsZero() {
		req.Capability = j.call.Capability
	}
	switch {
	case e.Operation == crudx.Create:
		req.Object = j.wouldCreate(e, req.Caller)
	case e.Object != nil:
		req.Object = &capspec.Object{Control: *e.Object}
	}
	d, err := j.decide(ctx, req)
	if err != nil || !d.Missing.Object {
		return d, err
	}
	asset, err := j.tree().Asset(ctx, e.Path, -1)
	if err != nil || asset == nil {
		return d, err
	}
	j.supply(req, asset)
	return j.decide(ctx, req)
}

// supply gives a request the stored asset that it is about.
func (j *judge) supply(req *capspec.Request, asset *store.Asset) {
	if req.Object = objectOf(asset); req.Operation == crudx.Update {
		updated := *asset
		updated.Version, updated.UpdatedBy, updated.UpdatedAt = asset.Version+1, req.Caller.Name(), j.now
		req.Updated = objectOf(&updated)
	}
}

// wouldCreate returns the object that a create would store. The envelope's
// "object" may say anything of it but who wrote it.
func (j *judge) wouldCreate(e *capspec.Envelope, writer capspec.Caller) *capspec.Object {
	asset := store.Asset{Version: 1, CreatedAt: j.now, UpdatedAt: j.now}
	object := objectOf(&asset)
	if e.Data != nil {
		asset.ContentType, asset.Size, asset.Opaque = jsonType, int64(len(e.Data)), e.Data[0] != '{'
		object = objectOf(&asset)
	} else {
		object.Control = object.Control.With(sizeKey, capspec.Value{})
	}
	if e.Object != nil {
		object.Control = object.Control.Merge(*e.Object)
	}
	name := textIfAny(writer.Name())
	object.Control = object.Control.With(authorKey, name).With(updatedByKey, name)
	return object
}
