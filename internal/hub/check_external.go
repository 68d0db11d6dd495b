package hub

import (
	"context"

	"github.com/caphub/caphub/capspec"
	"github.com/caphub/caphub/crudx"
)

// storedObject returns the control object that the hub has for a path, be it an
// asset's or an external resource's, or nil. It remembers the last one.
func (az *authorizer) storedObject(ctx context.Context, path capspec.Path) (*capspec.Object, error) {
	if !isExternal(path) {
		asset, err := az.storedAsset(ctx, path)
		return objectOf(asset), err
	}
	if path != az.lastPath {
		object, err := az.tree().Object(ctx, path)
		if err != nil {
			return nil, err
		}
		az.lastPath = path
		az.lastObject = object
	}
	if az.lastObject == nil {
		return nil, nil
	}
	return &capspec.Object{Control: az.lastObject.Keys}, nil
}

// addExternalObject gives a request about an existing external resource, such as a
// registry's repository, the stored object if a spec would look at it.
func (az *authorizer) addExternalObject(ctx context.Context, req *capspec.Request) error {
	if !isExternal(req.Path) || req.Operation == crudx.Create {
		return nil
	}
	d, err := az.decide(ctx, req)
	if err != nil {
		return err
	}
	if !d.Missing.Object {
		return nil
	}
	req.Object, err = az.storedObject(ctx, req.Path)
	req.Stored = req.Object != nil
	return err
}

// checkExternal decides an envelope about an existing resource at an external path. Its
// stored object is read only if a spec would look at it. If the envelope has an
// object, that holds the new keys of an update.
func (az *authorizer) checkExternal(ctx context.Context, op *operation, e *capspec.Envelope) error {
	sent := op.req.Object
	op.req.Object = nil
	op.req.Touches = externalTouches(e)
	if err := az.decideOperation(ctx, op); err != nil {
		return err
	}
	if op.decision.Missing.Object {
		stored, err := az.storedObject(ctx, e.Path)
		if err != nil {
			return err
		}
		if stored != nil {
			return az.decideOnObject(ctx, op, e, stored)
		}
	}
	if sent == nil && op.overlay == nil {
		return nil
	}
	op.req.Object = sent
	return az.decideWithoutAsset(ctx, op, e)
}

// decideOnObject takes the same two steps as for an asset. The first is about the stored
// object alone, so that a caller whom it refuses cannot probe the keys with what it sends.
func (az *authorizer) decideOnObject(
	ctx context.Context, op *operation, e *capspec.Envelope, stored *capspec.Object,
) error {
	if op.overlay != nil {
		stored.Control = stored.Control.Merge(*op.overlay)
	}
	op.req.Object = stored
	op.req.Stored = true
	op.req.Touches = nil
	if err := az.decideOperation(ctx, op); err != nil {
		return err
	}
	if !op.decision.Allowed {
		return nil
	}
	op.req.Touches = externalTouches(e)
	if e.Object != nil {
		op.req.Updated = &capspec.Object{Control: stored.Control.Merge(*e.Object)}
	}
	return az.decideOperation(ctx, op)
}
