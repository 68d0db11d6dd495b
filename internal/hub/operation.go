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
//  1. [authorizer.decideOperation] decides on the asset as it stands.
//  2. [authorizer.prepare] works out what an allowed write would do to it.
//  3. [authorizer.decideOperation] decides on that. Carrying out adds the store's total first.
type operation struct {
	req      capspec.Request
	decision capspec.Decision
	// aboutOther says that the caller only asks about the operation of someone else.
	aboutOther bool
	// withheld says that such a delete was decided without the content, which the caller may not read.
	withheld bool
	// unwritable says why the write cannot be made although the evaluator may allow
	// it, such as that it leaves no place for hidden values. It counts as a deny.
	unwritable error

	// old is the stored asset, or nil.
	old *store.Asset
	// overlay, if any, is laid over old's control object. It holds AuthZEN's properties.
	overlay *capspec.Values
	// write is nil unless the operation creates or updates.
	write *Write
	// next is the asset that the write would store.
	next *store.Asset
	// composedFor are the field denies under which next was made.
	composedFor []capspec.FieldDeny
	// counted is the growth that has been added to the store's total so far.
	counted int64
	// hidesSize says that the size of the asset would tell the caller of content that it may not see.
	hidesSize bool
}

// newOperation returns the caller's operation on an asset, which is nil if there is none.
func (az *authorizer) newOperation(level crudx.Set, t *Target, old *store.Asset) (*operation, error) {
	op := &operation{req: *az.request(level, t.Path)}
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

// decideOperation sets op.decision by what is known of it so far.
func (az *authorizer) decideOperation(ctx context.Context, op *operation) error {
	var err error
	op.decision, err = az.decide(ctx, &op.req)
	if err != nil {
		return err
	}
	if op.decision.Allowed && op.unwritable != nil {
		op.decision = capspec.Decision{Reason: capspec.ReasonDenied}
	}
	return nil
}

// enforceOperation is like decideOperation, and makes a refusal an error.
func (az *authorizer) enforceOperation(ctx context.Context, op *operation) error {
	if err := az.decideOperation(ctx, op); err != nil {
		return err
	}
	if !op.decision.Allowed {
		return az.refuseOperation(op)
	}
	return nil
}

func (az *authorizer) refuseOperation(op *operation) error {
	if op.unwritable != nil {
		return az.refuse(&op.req, op.decision, op.unwritable.Error())
	}
	return az.refuse(&op.req, op.decision, az.explainRefusal(&op.req, op.decision))
}

// prepare is for an operation on a stored asset that is allowed so far. It tells
// the request which fields the operation touches, and what an update would store.
func (az *authorizer) prepare(ctx context.Context, op *operation) error {
	if op.req.Operation == crudx.Read {
		return nil
	}
	view, err := az.viewFor(ctx, op)
	if err != nil {
		return err
	}
	if op.req.Operation == crudx.Update {
		return az.prepareUpdate(ctx, op, view)
	}
	seen := view(op.decision.Fields)
	op.hidesSize = seen.Partial()
	op.withheld = seen.Withheld && !seen.Blind
	if op.decision.Missing.Touches {
		content, err := az.storedContent(ctx, op.old)
		if err != nil {
			return err
		}
		op.req.Touches = fields.Memoize(fields.DeleteTouches(jsonObject(content), seen))
	}
	return nil
}

// viewer returns what may be seen of an asset in an operation with the given field denies.
type viewer func([]capspec.FieldDeny) fields.View

// viewFor returns the operation's viewer. It goes by what the operation's caller
// would be shown on reading the asset. In a check about someone else, the content
// is withheld if the sender of the check would be shown less than that.
func (az *authorizer) viewFor(ctx context.Context, op *operation) (viewer, error) {
	reading, err := az.reading(ctx, op, op.req.Caller)
	if err != nil {
		return nil, err
	}
	asking := reading
	if op.aboutOther {
		if asking, err = az.reading(ctx, op, az.call.Caller); err != nil {
			return nil, err
		}
	}
	return func(denies []capspec.FieldDeny) fields.View {
		view := viewOf(reading, denies)
		view.Withheld = op.aboutOther && viewOf(asking, nil).MissesPartOf(view)
		return view
	}, nil
}

// reading decides a read of the operation's asset, under any of the reader's specs. A token
// whose scope lacks the read makes its holder blind, and leaves hidden what is hidden from its key.
func (az *authorizer) reading(ctx context.Context, op *operation, reader capspec.Caller) (capspec.Decision, error) {
	isInScope := reader.WithinScope(az.call.Owner, crudx.Read, op.req.Path)
	reader.Scope = nil
	d, err := az.decide(ctx, &capspec.Request{
		Caller: reader, Operation: crudx.Read, Path: op.req.Path, Arguments: op.req.Arguments, Object: op.req.Object,
	})
	d.Allowed = d.Allowed && isInScope
	return d, err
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

// maxContentBytes bounds the stored content that one check has the hub go through.
const maxContentBytes = 256 << 20

var errAssetChanged = errors.New("the asset changed while it was checked")

// storedContent returns the content of an asset. Without the asset's lock it may
// be too late for that version, which is [errAssetChanged].
func (az *authorizer) storedContent(ctx context.Context, asset *store.Asset) ([]byte, error) {
	if err := ctx.Err(); err != nil {
		return nil, err
	}
	az.contentBytes += asset.Size
	if az.contentBytes > maxContentBytes {
		return nil, problem.New(problem.TooLarge, "judging these fields takes more than %d MiB of stored content: check fewer writes at a time", maxContentBytes>>20)
	}
	if asset.Content != nil {
		return asset.Content, nil
	}
	if err := az.call.Memory.Hold(ctx, asset.Size, 2*ContentCopies); err != nil {
		return nil, err
	}
	whole, err := az.tree().Asset(ctx, asset.Path, asset.Size)
	if err != nil {
		return nil, err
	}
	az.lastPath = asset.Path
	az.lastAsset = whole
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
