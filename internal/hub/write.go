package hub

import (
	"cmp"
	"context"
	"slices"

	"github.com/google/uuid"

	"github.com/caphub/caphub/capspec"
	"github.com/caphub/caphub/crudx"
	"github.com/caphub/caphub/internal/audit"
	"github.com/caphub/caphub/internal/jsondoc"
	"github.com/caphub/caphub/internal/store"
)

// Write is a create or an update of an asset.
type Write struct {
	Target
	// Operation is C or U. With neither, it is the one that fits what is stored.
	Operation crudx.Set
	// ID, if it is set, was drawn for this create, and its path ends in it. Zero has one assigned.
	ID uuid.UUID
	// Content is nil in an update that changes only the keys.
	Content     []byte
	ContentType string
	// Patch says that Content is a JSON Merge Patch, as [jsondoc.Read] returns it.
	Patch bool
	// Keys are laid over the writers' keys of the control object.
	Keys capspec.Values

	object jsondoc.Value // the content, if it is a JSON object
	// unread says that the content has not arrived. A refusal then names no deny that turns on it.
	unread bool
}

func (w *Write) setContent(a *store.Asset) {
	a.Content = w.Content
	a.Size = int64(len(w.Content))
	a.ContentType = w.ContentType
	a.Opaque = w.object == nil
}

// operation says whether the write creates or updates. Only a write that says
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
	w.object = jsonObject(w.Content)
	az, err := h.newAuthorizer(ctx, call)
	if err != nil {
		return nil, err
	}
	out, err = az.createUnlocked(ctx, w)
	if err != nil {
		return nil, err
	}
	if out != nil {
		return out, nil
	}
	err = az.transact(ctx, "writing an asset", func(ctx context.Context, tx *store.Tx) error {
		found, err := tx.LockAsset(ctx, w.Path)
		if err != nil {
			return err
		}
		az.now = clock()
		op, err := az.authorizeWrite(ctx, w, found.Asset, found.Version)
		if err != nil {
			return err
		}
		if err := az.growUsage(ctx, &op.req, op.next.Usage()-op.old.Usage()); err != nil {
			return err
		}
		tx.PutAssetOver(found, op.next)
		out = az.written(op)
		return az.notify(ctx, tx, &op.req)
	})
	return out, err
}

// Only a create within these bounds shares a transaction with others, so that a shared one stays small.
const (
	maxSharedContent    = 16 << 10
	maxSharedDeliveries = 64
)

// createUnlocked stores a small asset at a path that was just drawn, which no other
// request can be about. For any other write it does nothing, and returns nil.
func (az *authorizer) createUnlocked(ctx context.Context, w *Write) (*Asset, error) {
	_, inStore := storeOf(w.Path)
	hasQuota := inStore || az.hub.OwnerBytes > 0 // Each write is then judged by the total that the last one left.
	if w.ID == uuid.Nil || hasQuota || len(w.Content) > maxSharedContent {
		return nil, nil
	}
	op, err := az.authorizeWrite(ctx, w, nil, 0)
	if err != nil {
		return nil, err
	}
	notice, err := az.notice(&op.req, az.call.actor())
	if err != nil {
		return nil, err
	}
	if len(notice.Recipients) > maxSharedDeliveries {
		return nil, nil
	}
	if err := az.tree().Create(ctx, op.next, notice); err != nil {
		return nil, err
	}
	return az.written(op), nil
}

// written records a write in the trail, and returns its asset as the caller is shown it.
func (az *authorizer) written(op *operation) *Asset {
	az.recordDecision(audit.Allowed, &op.req, &op.decision)
	out := op.present(op.next)
	out.Created = op.old == nil
	return out
}
