package hub

import (
	"context"
	"slices"
	"strings"

	"github.com/caphub/caphub/capspec"
	"github.com/caphub/caphub/crudx"
	"github.com/caphub/caphub/internal/store"
)

// storeOf returns the store that a path counts towards.
func storeOf(path capspec.Path) (name string, ok bool) {
	rest, ok := strings.CutPrefix(path.String(), "stores/")
	name, _, _ = strings.Cut(rest, "/")
	return name, ok
}

// enforceQuota adds a write to the total of its store, and decides it again with that total.
func (az *authorizer) enforceQuota(ctx context.Context, op *operation, storeName string) error {
	if err := az.countInStore(ctx, op, storeName); err != nil {
		return err
	}
	if op.req.Operation == crudx.Update {
		if err := az.composeWithinQuota(ctx, op, storeName); err != nil {
			return err
		}
	}
	return az.enforceOperation(ctx, op)
}

// countInStore brings the store's total, and the request's, up to date with op.next.
func (az *authorizer) countInStore(ctx context.Context, op *operation, storeName string) error {
	growth := op.next.Size - sizeOf(op.old)
	total, err := az.tx.GrowStore(ctx, storeName, growth-op.counted)
	if err != nil {
		return err
	}
	op.counted = growth
	op.req.StoreBytes = &total
	return nil
}

// composeWithinQuota makes an update's asset once more if a quota has ruled out the
// spec that it was made under, and the specs that are left deny more fields.
func (az *authorizer) composeWithinQuota(ctx context.Context, op *operation, storeName string) error {
	for again := false; ; again = true {
		// Without Touches, the decision lists the denied fields rather than refusing.
		touches := op.req.Touches
		op.req.Touches = nil
		if err := az.decideOperation(ctx, op); err != nil {
			return err
		}
		if !op.decision.Allowed || slices.Equal(op.decision.Fields, op.composedFor) {
			op.req.Touches = touches
			return nil
		}
		if again {
			op.unwritable = errFieldsBySize
			return nil
		}
		if err := az.completeUpdate(ctx, op); err != nil {
			return err
		}
		if err := az.countInStore(ctx, op, storeName); err != nil {
			return err
		}
	}
}

func sizeOf(a *store.Asset) int64 {
	if a == nil {
		return 0
	}
	return a.Size
}
