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

// operation is a request about one asset on its way to a decision. A check, an
// AuthZEN evaluation and carrying out all take these steps, so they cannot disagree:
//
//  1. [judge.settle] decides on the asset as it stands.
//  2. [judge.prepare] works out what an allowed write would do to it.
//  3. [judge.settle] decides on that. Carrying out adds the store's total first.
type operation struct {
	req      capspec.Request
	decision capspec.Decision
	// aboutOther says that the caller only asks about the operation of someone else,
	// and withheld that this delete was judged without content that the caller may not read.
	aboutOther, withheld bool
	// objection refuses a write that leaves no place for hidden values.
	objection error

	// old is the stored asset, or nil. Overlay, if any, is laid over its control object.
	old     *store.Asset
	overlay *capspec.Values
	// write is nil unless the operation creates or updates. Next is the asset that it would store.
	write *Write
	next  *store.Asset
	// composedFor are the field denies that next was made under, and counted is how much its store has grown by.
	composedFor []capspec.FieldDeny
	counted     int64
	// hidesSize says that the size of the asset would tell the caller of content that it may not see.
	hidesSize bool
}

// newOperation returns the caller's operation on an asset, which is nil if there is none.
func (j *judge) newOperation(level crudx.Set, t *Target, old *store.Asset) (*operation, error) {
	op := &operation{req: *j.request(level, t.Path)}
	op.req.Action, op.req.Arguments = t.Action, t.Arguments
	op.setStored(old)
	_, err := capspec.ResolveOperation(level, t.Action)
	return op, err
}

func (op *operation) setStored(old *store.Asset) {
	op.old = old
	op.req.Stored = true
	op.req.Object = objectOf(old)
	if old != nil && op.overlay != nil {
		op.req.Object.Control = op.req.Object.Control.Merge(*op.overlay)
	}
}

// settle decides the operation by what is known of it so far.
func (j *judge) settle(ctx context.Context, op *operation) (err error) {
	op.decision, err = j.decide(ctx, &op.req)
	if op.decision.Allowed && op.objection != nil {
		op.decision = capspec.Decision{Reason: capspec.ReasonDenied}
	}
	return err
}

// enforceOperation is like settle, and makes a refusal an error.
func (j *judge) enforceOperation(ctx context.Context, op *operation) error {
	if err := j.settle(ctx, op); err != nil {
		return err
	}
	if !op.decision.Allowed {
		return j.refuseOperation(op)
	}
	return nil
}

func (j *judge) refuseOperation(op *operation) error {
	if op.objection != nil {
		return j.refuse(&op.req, op.decision, op.objection.Error())
	}
	return j.refuse(&op.req, op.decision, j.explainRefusal(&op.req, op.decision))
}

// prepare is for an operation on a stored asset that is allowed so far. It tells
// the request which fields the operation touches, and what an update would store.
func (j *judge) prepare(ctx context.Context, op *operation) error {
	if op.req.Operation == crudx.Read {
		return nil
	}
	view, err := j.viewFor(ctx, op)
	if err != nil {
		return err
	}
	if op.req.Operation == crudx.Update {
		return j.prepareUpdate(ctx, op, view)
	}
	seen := view(op.decision.Fields)
	op.hidesSize, op.withheld = seen.Partial(), seen.Withheld && !seen.Blind
	if op.decision.Missing.Touches {
		content, err := j.storedContent(ctx, op.old)
		if err != nil {
			return err
		}
		op.req.Touches = fields.Once(fields.Deleting(jsonObject(content), seen))
	}
	return nil
}

// viewer returns what may be seen of an asset in an operation with the given field denies.
type viewer func([]capspec.FieldDeny) fields.View

// viewFor goes by a read of the same asset by the operation's caller, and by
// whoever asks about that caller.
func (j *judge) viewFor(ctx context.Context, op *operation) (viewer, error) {
	reading, err := j.reading(ctx, op, op.req.Caller)
	if err != nil {
		return nil, err
	}
	asking := reading
	if op.aboutOther {
		if asking, err = j.reading(ctx, op, j.call.Caller); err != nil {
			return nil, err
		}
	}
	return func(denies []capspec.FieldDeny) fields.View {
		view := viewOf(reading, denies)
		view.Withheld = op.aboutOther && viewOf(asking, nil).MissesPartOf(view)
		return view
	}, nil
}

// reading decides a read of the operation's asset, under any of the reader's specs.
func (j *judge) reading(ctx context.Context, op *operation, reader capspec.Caller) (capspec.Decision, error) {
	return j.decide(ctx, &capspec.Request{
		Caller: reader, Operation: crudx.Read, Path: op.req.Path, Arguments: op.req.Arguments, Object: op.req.Object,
	})
}

// viewOf returns what a caller may see of an asset, given its read and the field
// denies of what it does.
func viewOf(reading capspec.Decision, denies []capspec.FieldDeny) fields.View {
	view := fields.View{Blind: !reading.Allowed, Denies: slices.Clone(denies)}
	for _, field := range reading.Omit() {
		view.Denies = append(view.Denies, capspec.FieldDeny{Field: field, Levels: crudx.Read})
	}
	return view
}

// maxContentJudged bounds the stored content that one check has the hub go through.
const maxContentJudged = 256 << 20

var errAssetChanged = errors.New("the asset changed while it was checked")

// storedContent returns the content of an asset. Without the asset's lock it may
// be too late for that version, which is [errAssetChanged].
func (j *judge) storedContent(ctx context.Context, asset *store.Asset) ([]byte, error) {
	if err := ctx.Err(); err != nil {
		return nil, err
	}
	j.contentJudged += asset.Size
	if j.contentJudged > maxContentJudged {
		return nil, problem.New(problem.TooLarge, "judging these fields takes more than %d MiB of stored content: check fewer writes at a time", maxContentJudged>>20)
	}
	if asset.Content != nil {
		return asset.Content, nil
	}
	if err := j.call.Memory.Hold(ctx, asset.Size, 2*ContentCopies); err != nil {
		return nil, err
	}
	whole, err := j.tree().Asset(ctx, asset.Path, asset.Size)
	if err != nil {
		return nil, err
	}
	j.lastPath, j.lastAsset = asset.Path, whole
	if whole == nil || whole.Version != asset.Version {
		return nil, errAssetChanged
	}
	asset.Content = whole.Content
	return asset.Content, nil
}

// present returns an asset as the operation's caller is shown it.
func (op *operation) present(a *store.Asset) *Asset {
	out := present(a, &op.decision)
	if op.hidesSize {
		out.Control = out.Control.With(sizeKey, capspec.Value{})
	}
	return out
}
