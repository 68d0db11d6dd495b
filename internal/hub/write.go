package hub

import (
	"cmp"
	"context"
	"slices"

	"github.com/google/uuid"

	"github.com/caphub/caphub/capspec"
	"github.com/caphub/caphub/crudx"
	"github.com/caphub/caphub/internal/audit"
	"github.com/caphub/caphub/internal/fields"
	"github.com/caphub/caphub/internal/jsondoc"
	"github.com/caphub/caphub/internal/problem"
	"github.com/caphub/caphub/internal/store"
)

// Write is a create or an update of an asset.
type Write struct {
	Target
	// Operation is C or U. With neither, it is the one that fits what is stored.
	Operation crudx.Set
	// ID is the id for a new asset. Zero has one assigned.
	ID uuid.UUID
	// Content is nil in an update that changes only the keys.
	Content     []byte
	ContentType string
	// Patch says that Content is a JSON Merge Patch, as [jsondoc.Read] returns it.
	Patch bool
	// Keys are laid over the writers' keys of the control object.
	Keys capspec.Values
}

// operation settles whether the write creates or updates. Only a write that says
// nothing of it leaves that to what is stored.
func (w *Write) operation(exists bool) crudx.Set {
	switch {
	case w.Operation != crudx.None:
		return w.Operation
	case slices.Contains(w.IfNoneMatch, "*"), w.Action == crudx.Create.Name():
		return crudx.Create
	case w.IfMatch != nil, w.Action == crudx.Update.Name(), exists:
		return crudx.Update
	}
	return crudx.Create
}

// Write stores an asset. It is authorized under the asset's lock, against the
// very version that it replaces.
func (h *Hub) Write(ctx context.Context, call *Call, w *Write) (out *Asset, err error) {
	if err := cmp.Or(checkAssetPath(w.Path), checkWriterKeys(w.Keys)); err != nil {
		return nil, err
	}
	sent := jsonObject(w.Content)
	j, err := h.judge(ctx, call)
	if err != nil {
		return nil, err
	}
	err = j.transact(ctx, func(ctx context.Context, tx *store.Tx) error {
		old, version, err := tx.LockAsset(ctx, w.Path)
		if err != nil {
			return err
		}
		j.now = clock()
		next := &store.Asset{
			Path: w.Path, Version: version + 1, UpdatedBy: call.Caller.Name(), UpdatedAt: j.now,
			ContentType: w.ContentType, Content: w.Content, Size: int64(len(w.Content)), Opaque: sent == nil,
		}
		plan := j.planUpdate
		if w.operation(old != nil) == crudx.Create {
			plan = j.planCreate
		}
		req, err := plan(ctx, &draft{Write: w, sent: sent, old: old, next: next})
		if err != nil {
			return err
		}
		d, err := j.enforceQuota(ctx, tx, req, next.Size-sizeOf(old))
		if err != nil {
			return err
		}
		if err := tx.PutAsset(ctx, next); err != nil {
			return err
		}
		j.record(audit.Allowed, req, &d)
		out = present(next, &d)
		out.Created = old == nil
		return j.announce(ctx, tx, req)
	})
	return out, err
}

// draft is a write under its lock. Planning it completes next, the asset to store.
type draft struct {
	*Write
	sent      jsondoc.Value // the content, if it is a JSON object
	old, next *store.Asset
}

func (j *judge) planCreate(ctx context.Context, w *draft) (*capspec.Request, error) {
	next := w.next
	next.ID, next.Author, next.CreatedAt, next.Keys = cmp.Or(w.ID, uuid.New()), next.UpdatedBy, j.now, next.Keys.Merge(w.Keys)
	req, d, err := j.enforceOn(ctx, crudx.Create, &w.Target, next)
	if err = cmp.Or(err, w.check(versionOf(w.old))); err != nil {
		return nil, err
	}
	switch {
	case w.old != nil:
		return nil, problem.New(problem.Conflict, "there is an asset at %q already: update it, or choose another path", w.Path)
	case w.Content == nil:
		return nil, problem.Invalidf("/data", `"data" is missing: a create needs content`)
	}
	return req, j.refuseField(req, fields.Create(w.sent, d.Fields))
}

func (j *judge) planUpdate(ctx context.Context, w *draft) (*capspec.Request, error) {
	req, d, err := j.enforceOn(ctx, crudx.Update, &w.Target, w.old)
	if err = cmp.Or(err, w.check(versionOf(w.old))); err != nil {
		return nil, err
	}
	if w.old == nil {
		return nil, errNoAsset(w.Path)
	}
	next := w.next
	next.ID, next.Author, next.CreatedAt, next.Keys = w.old.ID, w.old.Author, w.old.CreatedAt, w.old.Keys.Merge(w.Keys)
	if err := checkControl(next.Keys); err != nil {
		return nil, err
	}
	// The content depends on the field denies, and the new object, whose size
	// depends on the content, may bring more of those into play.
	for denies, round := d.Fields, 0; round < 2; denies, round = d.Fields, round+1 {
		if err := j.composeContent(ctx, w, req, denies); err != nil {
			return nil, err
		}
		req.Updated = objectOf(next)
		if d, err = j.enforce(ctx, req); err != nil || slices.Equal(d.Fields, denies) {
			return req, err
		}
	}
	return nil, j.refuse(req, capspec.Decision{Reason: capspec.ReasonDenied}, "which of its fields are denied depends on the size that the write comes to")
}

// composeContent makes the content of an update from what was sent and what is stored.
func (j *judge) composeContent(ctx context.Context, w *draft, req *capspec.Request, denies []capspec.FieldDeny) error {
	if w.Content != nil && !w.Patch && (len(denies) == 0 || w.old.Opaque) {
		return nil
	}
	stored, err := j.storedContent(ctx, w.old)
	if err != nil {
		return err
	}
	next := w.next
	if w.Content == nil {
		next.Content, next.ContentType, next.Size, next.Opaque = stored, w.old.ContentType, w.old.Size, w.old.Opaque
		return nil
	}
	old, result := jsonObject(stored), w.sent
	if w.Patch {
		if old == nil {
			return problem.New(problem.Conflict, "the asset at %q is not a JSON object, so it cannot be patched: replace it with PUT", w.Path)
		}
		result, next.ContentType = jsondoc.MergePatch(old, w.Content), w.old.ContentType
	}
	kept, err := fields.Update(old, w.sent, result, denies)
	if err != nil {
		return j.refuseField(req, err)
	}
	if next.Content = w.Content; w.Patch || !slices.Equal(kept, w.sent) {
		next.Content, next.ContentType = kept, rewrittenType(next.ContentType)
	}
	if next.Size = int64(len(next.Content)); next.Size > MaxContent {
		return problem.New(problem.TooLarge, "the asset would grow past the limit of 16 MiB")
	}
	return nil
}

// storedContent reads the content of an asset that the transaction has locked.
func (j *judge) storedContent(ctx context.Context, asset *store.Asset) ([]byte, error) {
	if err := j.call.Memory.Hold(ctx, asset.Size, 2*ContentCopies); err != nil {
		return nil, err
	}
	whole, err := j.tx.Asset(ctx, asset.Path, MaxContent)
	if err != nil {
		return nil, err
	}
	return whole.Content, nil
}

// refuseField makes a refusal of what package fields objects to, if anything.
func (j *judge) refuseField(req *capspec.Request, objection error) error {
	if objection == nil {
		return nil
	}
	return j.refuse(req, capspec.Decision{Reason: capspec.ReasonDenied}, objection.Error())
}

// enforceQuota counts a write towards its store, and has it decided with the new total.
func (j *judge) enforceQuota(ctx context.Context, tx *store.Tx, req *capspec.Request, growth int64) (capspec.Decision, error) {
	if name, ok := storeOf(req.Path); ok {
		total, err := tx.GrowStore(ctx, name, growth)
		if err != nil {
			return capspec.Decision{}, err
		}
		req.StoreBytes = &total
	}
	return j.enforce(ctx, req)
}

func sizeOf(a *store.Asset) int64 {
	if a == nil {
		return 0
	}
	return a.Size
}
