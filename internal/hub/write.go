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
}

func (w *Write) setContent(a *store.Asset) {
	a.Content, a.Size = w.Content, int64(len(w.Content))
	a.ContentType, a.Opaque = w.ContentType, w.object == nil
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
	w.object = jsonObject(w.Content)
	j, err := h.judge(ctx, call)
	if err != nil {
		return nil, err
	}
	if out, err := j.createUnlocked(ctx, w); out != nil || err != nil {
		return out, err
	}
	err = j.transact(ctx, func(ctx context.Context, tx *store.Tx) error {
		old, version, err := tx.LockAsset(ctx, w.Path)
		if err != nil {
			return err
		}
		j.now = clock()
		op, err := j.judgeWrite(ctx, w, old, version)
		if err != nil {
			return err
		}
		tx.PutAsset(op.next)
		out = j.written(op)
		return j.announce(ctx, tx, &op.req)
	})
	return out, err
}

// Only a create within these bounds shares a transaction, which bounds that one's memory.
const (
	maxSharedContent    = 16 << 10
	maxSharedDeliveries = 64
)

// createUnlocked stores a small asset at a path that was just drawn, which no other
// request can be about. For any other write it does nothing, and returns nil.
func (j *judge) createUnlocked(ctx context.Context, w *Write) (*Asset, error) {
	if _, counted := storeOf(w.Path); w.ID == uuid.Nil || counted || len(w.Content) > maxSharedContent {
		return nil, nil
	}
	op, err := j.judgeWrite(ctx, w, nil, 0)
	if err != nil || j.countDeliveries(&op.req) > maxSharedDeliveries {
		return nil, err
	}
	notice, err := j.notice(&op.req, j.call.actor())
	if err != nil {
		return nil, err
	}
	if err := j.tree().Create(ctx, op.next, notice); err != nil {
		return nil, err
	}
	return j.written(op), nil
}

// judgeWrite returns the operation that a write comes to, with the asset to store, unless it is refused.
func (j *judge) judgeWrite(ctx context.Context, w *Write, old *store.Asset, version int64) (*operation, error) {
	op, err := j.admitWrite(ctx, w, old, version)
	if err != nil {
		return nil, err // The refusal comes first: a 412 would tell that the asset exists.
	}
	if err := w.check(versionOf(old)); err != nil {
		return nil, err
	}
	return op, j.completeWrite(ctx, op)
}

// written records a write in the trail, and returns its asset as the caller is shown it.
func (j *judge) written(op *operation) *Asset {
	j.record(audit.Allowed, &op.req, &op.decision)
	out := op.present(op.next)
	out.Created = op.old == nil
	return out
}

// settleWrite decides a write as a create or as an update, before what is stored
// in the asset is looked at. Version is the last that the path has had.
func (j *judge) settleWrite(ctx context.Context, level crudx.Set, w *Write, old *store.Asset, version int64) (*operation, error) {
	op, err := j.newOperation(level, &w.Target, old)
	if err != nil {
		return nil, err
	}
	op.write = w
	if level == crudx.Create {
		writer := j.call.Caller.Name()
		op.next = &store.Asset{
			Path: w.Path, ID: cmp.Or(w.ID, uuid.New()), Version: version + 1, Keys: capspec.Values{}.Merge(w.Keys),
			Author: writer, UpdatedBy: writer, CreatedAt: j.now, UpdatedAt: j.now,
		}
		w.setContent(op.next)
		op.req.Object, op.req.Stored = objectOf(op.next), false
		op.req.Touches = fields.Once(fields.Setting(w.object, crudx.Create))
	}
	return op, j.settle(ctx, op)
}

// admitWrite returns the operation that a write comes to, unless it is refused.
func (j *judge) admitWrite(ctx context.Context, w *Write, old *store.Asset, version int64) (*operation, error) {
	op, err := j.settleWrite(ctx, w.operation(old != nil), w, old, version)
	if err != nil || op.decision.Allowed {
		return op, err
	}
	if w.operation(true) == w.operation(false) {
		return nil, j.refuseOperation(op)
	}
	// Someone who may do neither must not learn which of the two it would have been.
	create, err := j.settleWrite(ctx, crudx.Create, w, nil, 0)
	if err != nil {
		return nil, err
	}
	update, err := j.settleWrite(ctx, crudx.Update, w, old, version)
	if err != nil {
		return nil, err
	}
	if create.decision.Allowed || update.decision.Allowed {
		return nil, j.refuseOperation(op)
	}
	told := create
	reason := create.decision.Reason
	if reason == capspec.ReasonExceedsCapability || reason != capspec.ReasonDenied && update.decision.Reason == capspec.ReasonDenied {
		told = update
	}
	return nil, j.refuseAs("write", &op.req, told.decision, j.explainRefusal(&told.req, told.decision))
}

// completeWrite makes the asset that an admitted write stores, counts it towards
// its store, and enforces the decision on the result.
func (j *judge) completeWrite(ctx context.Context, op *operation) error {
	complete := j.completeUpdate
	if op.req.Operation == crudx.Create {
		complete = checkCreate
	}
	if err := complete(ctx, op); err != nil {
		return err
	}
	if err := j.countInStore(ctx, op); err != nil {
		return err
	}
	if op.req.Operation == crudx.Update && op.req.StoreBytes != nil {
		if err := j.composeWithinQuota(ctx, op); err != nil {
			return err
		}
	}
	if err := j.enforceOperation(ctx, op); err != nil {
		return err
	}
	if op.next.Size > MaxContent {
		return problem.New(problem.TooLarge, "the asset would grow past the limit of 16 MiB")
	}
	return nil
}

// countInStore tells the request the total of its store with the asset that it would store.
func (j *judge) countInStore(ctx context.Context, op *operation) error {
	name, ok := storeOf(op.req.Path)
	if !ok {
		return nil
	}
	growth := op.next.Size - sizeOf(op.old)
	total, err := j.tx.GrowStore(ctx, name, growth-op.counted)
	op.counted, op.req.StoreBytes = growth, &total
	return err
}

// composeWithinQuota makes an update's asset again if a quota has ruled out the
// spec that it was made under, and the others bring more field denies.
func (j *judge) composeWithinQuota(ctx context.Context, op *operation) error {
	for again := false; ; again = true {
		touches := op.req.Touches
		op.req.Touches = nil
		if err := j.settle(ctx, op); err != nil {
			return err
		}
		if !op.decision.Allowed || slices.Equal(op.decision.Fields, op.composedFor) {
			op.req.Touches = touches
			return nil
		}
		if again {
			op.objection = errFieldsBySize
			return nil
		}
		if err := j.completeUpdate(ctx, op); err != nil {
			return err
		}
		if err := j.countInStore(ctx, op); err != nil {
			return err
		}
	}
}

func checkCreate(_ context.Context, op *operation) error {
	switch {
	case op.old != nil:
		return problem.New(problem.Conflict, "there is an asset at %q already: update it, or choose another path", op.req.Path)
	case op.write.Content == nil:
		return problem.Invalidf("/data", `"data" is missing: a create needs content`)
	}
	return nil
}

func (j *judge) completeUpdate(ctx context.Context, op *operation) (err error) {
	if op.old == nil {
		return errNoAsset(op.req.Path)
	}
	if err := checkControl(op.old.Keys.Merge(op.write.Keys)); err != nil {
		return err
	}
	if err := j.prepare(ctx, op); err != nil {
		return err
	}
	if err := j.enforceOperation(ctx, op); err != nil { // what a check refuses, no quota lets through
		return err
	}
	if op.write.Content == nil {
		op.next.Content, err = j.storedContent(ctx, op.old)
	}
	return err
}

func sizeOf(a *store.Asset) int64 {
	if a == nil {
		return 0
	}
	return a.Size
}
