package hub

import (
	"cmp"
	"context"

	"github.com/google/uuid"

	"github.com/caphub/caphub/capspec"
	"github.com/caphub/caphub/crudx"
	"github.com/caphub/caphub/internal/fields"
	"github.com/caphub/caphub/internal/problem"
	"github.com/caphub/caphub/internal/store"
)

// authorizeWrite returns the operation that a write comes to, with the asset to store, unless it is refused.
func (az *authorizer) authorizeWrite(
	ctx context.Context, w *Write, old *store.Asset, version int64,
) (*operation, error) {
	op, err := az.startWrite(ctx, w, old, version)
	if err != nil {
		return nil, err // The refusal comes first: a 412 would tell that the asset exists.
	}
	if err := w.check(versionOf(old)); err != nil {
		return nil, err
	}
	return op, az.completeWrite(ctx, op)
}

// startWrite returns the operation that a write comes to, unless it is refused as the asset stands.
func (az *authorizer) startWrite(ctx context.Context, w *Write, old *store.Asset, version int64) (*operation, error) {
	op, err := az.decideWrite(ctx, w.operation(old != nil), w, old, version)
	if err != nil {
		return nil, err
	}
	if op.decision.Allowed {
		return op, nil
	}
	if w.operation(true) == w.operation(false) {
		return nil, az.refuseOperation(op)
	}
	// What is stored makes this write a create or an update. Someone who may do neither
	// must not learn which, so both are decided, and the refusal is the same for both.
	create, err := az.decideWrite(ctx, crudx.Create, w, nil, 0)
	if err != nil {
		return nil, err
	}
	update, err := az.decideWrite(ctx, crudx.Update, w, old, version)
	if err != nil {
		return nil, err
	}
	if create.decision.Allowed || update.decision.Allowed {
		return nil, az.refuseOperation(op)
	}
	told := create
	if updateSaysMore(create.decision.Reason, update.decision.Reason) {
		told = update
	}
	return nil, az.refuseAs("write", &op.req, told.decision, az.explainRefusal(&told.req, told.decision))
}

// updateSaysMore reports whether the refusal of a write as an update is of more
// use to the caller than its refusal as a create.
func updateSaysMore(create, update capspec.Reason) bool {
	return create == capspec.ReasonExceedsCapability || create != capspec.ReasonDenied && update == capspec.ReasonDenied
}

// decideWrite decides a write as a create or as an update, before what is stored
// in the asset is looked at. Version is the last that the path has had.
func (az *authorizer) decideWrite(
	ctx context.Context, level crudx.Set, w *Write, old *store.Asset, version int64,
) (*operation, error) {
	op, err := az.newOperation(level, &w.Target, old)
	if err != nil {
		return nil, err
	}
	op.write = w
	if level == crudx.Create && !w.unread {
		writer := az.call.Caller.Name()
		op.next = &store.Asset{
			Path: w.Path, ID: cmp.Or(w.ID, uuid.New()), Version: version + 1, Keys: capspec.Values{}.Merge(w.Keys),
			Author: writer, UpdatedBy: writer, CreatedAt: az.now, UpdatedAt: az.now,
		}
		w.setContent(op.next)
		op.req.Object = objectOf(op.next)
		op.req.Stored = false
		op.req.Touches = fields.Memoize(fields.SetTouches(w.object, crudx.Create))
	}
	return op, az.decideOperation(ctx, op)
}

// completeWrite makes the asset that a started write stores, and refuses the write unless that is allowed too.
func (az *authorizer) completeWrite(ctx context.Context, op *operation) error {
	var err error
	if op.req.Operation == crudx.Create {
		err = checkCreate(op)
	} else {
		err = az.completeUpdate(ctx, op)
	}
	if err != nil {
		return err
	}
	if name, inStore := storeOf(op.req.Path); inStore {
		if err := az.enforceQuota(ctx, op, name); err != nil {
			return err
		}
	}
	if op.next.Size > MaxContent {
		return problem.New(problem.TooLarge, "the asset would grow past the limit of 16 MiB")
	}
	return nil
}

func checkCreate(op *operation) error {
	switch {
	case op.old != nil:
		return problem.New(problem.Conflict, "there is an asset at %q already: update it, or choose another path", op.req.Path)
	case op.write.Content == nil:
		return problem.Invalidf("/data", `"data" is missing: a create needs content`)
	}
	return nil
}

// completeUpdate makes the asset that an update stores, and enforces the decision on it.
func (az *authorizer) completeUpdate(ctx context.Context, op *operation) (err error) {
	if op.old == nil {
		return errNoAsset(op.req.Path)
	}
	if err := checkControl(op.old.Keys.Merge(op.write.Keys)); err != nil {
		return err
	}
	if err := az.prepare(ctx, op); err != nil {
		return err
	}
	// This comes before the quota, so that a write is never allowed where a check refuses it.
	if err := az.enforceOperation(ctx, op); err != nil {
		return err
	}
	if op.write.Content == nil {
		op.next.Content, err = az.storedContent(ctx, op.old)
	}
	return err
}
