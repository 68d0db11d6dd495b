package hub

import (
	"context"
	"errors"
	"slices"

	"github.com/caphub/caphub/capspec"
	"github.com/caphub/caphub/crudx"
	"github.com/caphub/caphub/internal/fields"
	"github.com/caphub/caphub/internal/problem"
	"github.com/caphub/caphub/internal/store"
)

var errFieldsBySize = errors.New("which of its fields are denied depends on the size that the write comes to")

// prepareUpdate makes the asset that an update would store. Its content depends on
// the field denies, and its control object, whose size depends on the content, may
// bring more of those into play. So it is made twice at most.
func (az *authorizer) prepareUpdate(ctx context.Context, op *operation, view viewer) error {
	for range 2 {
		before := op.decision
		touches, err := az.composeUpdate(ctx, op, view(before.Fields))
		if err != nil {
			return err
		}
		if op.unwritable != nil {
			return nil //nolint:nilerr // It is a refusal, which the next decision gives.
		}
		op.req.Updated = op.updatedObject()
		if err := az.decideOperation(ctx, op); err != nil {
			return err
		}
		after := op.decision
		sameDenies := slices.Equal(after.Fields, before.Fields) && after.Missing.Touches == before.Missing.Touches
		if !after.Allowed || sameDenies {
			op.req.Touches = fields.Memoize(touches)
			op.composedFor = before.Fields
			return nil
		}
	}
	op.unwritable = errFieldsBySize
	return nil
}

// updatedObject returns the control object after the update. No overlay can keep
// an update from setting the version, the writer and the time.
func (op *operation) updatedObject() *capspec.Object {
	updated := objectOf(op.next)
	if op.overlay != nil {
		var none capspec.Value
		overlay := op.overlay.With(versionKey, none).With(updatedByKey, none).With(updatedAtKey, none)
		updated.Control = updated.Control.Merge(overlay)
	}
	return updated
}

// composeUpdate sets op.next from what was sent and what is stored, or else
// op.unwritable. An update of only the keys leaves the content of op.next nil.
func (az *authorizer) composeUpdate(ctx context.Context, op *operation, view fields.View) (fields.Touches, error) {
	w, old := op.write, op.old
	op.next = &store.Asset{
		Path: old.Path, ID: old.ID, Author: old.Author, CreatedAt: old.CreatedAt, Keys: old.Keys.Merge(w.Keys),
		Version: old.Version + 1, UpdatedBy: op.req.Caller.Name(), UpdatedAt: az.now,
		ContentType: old.ContentType, Size: old.Size, Opaque: old.Opaque,
	}
	op.hidesSize = view.Partial()
	asSent := fields.SetTouches(w.object, crudx.Create|crudx.Update)
	switch {
	case w.Content == nil:
		return asSent, nil
	case w.Patch && old.Opaque:
		return nil, problem.New(problem.Conflict, "the asset at %q is not a JSON object, so it cannot be patched: replace it with PUT", w.Path)
	case !w.Patch:
		w.setContent(op.next)
		if old.Opaque || len(view.Denies) == 0 && !op.decision.Missing.Touches {
			op.hidesSize = false // the caller has sent all of it
			return asSent, nil
		}
	}
	if view.Withheld {
		var touches fields.Touches
		touches, op.unwritable = fields.WorstCaseTouches(w.object, view)
		return touches, nil
	}
	stored, err := az.storedContent(ctx, old)
	if err != nil {
		return nil, err
	}
	update := &fields.Update{Old: jsonObject(stored), Sent: w.object, Patch: w.Patch, View: view}
	var result []byte
	result, op.unwritable = update.Compose()
	// Content is stored as it was sent, unless hidden values had to be put back. If
	// rewriting it would change its type, it is always rewritten: otherwise the type
	// would tell the caller whether there was a hidden value.
	contentType := rewrittenType(op.next.ContentType)
	changesType := view.Partial() && contentType != op.next.ContentType
	if result != nil && (w.Patch || changesType || update.Kept()) {
		op.next.Content = result
		op.next.Size = int64(len(result))
		op.next.ContentType = contentType
	}
	return update.Touches, nil
}
