package hub

import (
	"context"

	"github.com/caphub/caphub/crudx"
	"github.com/caphub/caphub/internal/audit"
	"github.com/caphub/caphub/internal/store"
)

// Delete removes an asset, and returns its last control object with the version of the deletion.
func (h *Hub) Delete(ctx context.Context, call *Call, t *Target) (out *Asset, err error) {
	if err := checkAssetPath(t.Path); err != nil {
		return nil, err
	}
	az, err := h.newAuthorizer(ctx, call)
	if err != nil {
		return nil, err
	}
	err = az.transact(ctx, "deleting an asset", func(ctx context.Context, tx *store.Tx) error {
		found, err := tx.LockAsset(ctx, t.Path)
		if err != nil {
			return err
		}
		asset := found.Asset
		az.now = clock()
		op, err := az.enforceOnAsset(ctx, crudx.Delete, t, asset)
		if err != nil {
			return err // The refusal comes first: a 412 would tell that the asset exists.
		}
		if err := t.check(versionOf(asset)); err != nil {
			return err
		}
		if asset == nil {
			return errNoAsset(t.Path)
		}
		if err := az.prepare(ctx, op); err != nil {
			return err
		}
		if err := az.enforceOperation(ctx, op); err != nil {
			return err
		}
		if name, ok := storeOf(t.Path); ok {
			if _, err := tx.GrowStore(ctx, name, -asset.Size); err != nil {
				return err
			}
		}
		tx.GrowUsage(-asset.Usage())
		asset.Version++
		tx.DeleteAsset(t.Path, asset.Version)
		az.recordDecision(audit.Allowed, &op.req, &op.decision)
		out = op.present(asset)
		op.req.Object = objectOf(asset)
		return az.notify(ctx, tx, &op.req)
	})
	return out, err
}
