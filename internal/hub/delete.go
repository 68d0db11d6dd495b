package hub

import (
	"cmp"
	"context"

	"github.com/caphub/caphub/crudx"
	"github.com/caphub/caphub/internal/audit"
	"github.com/caphub/caphub/internal/fields"
	"github.com/caphub/caphub/internal/store"
)

// Delete removes an asset, and returns its last control object with the version of the deletion.
func (h *Hub) Delete(ctx context.Context, call *Call, t *Target) (out *Asset, err error) {
	if err := checkAssetPath(t.Path); err != nil {
		return nil, err
	}
	j, err := h.judge(ctx, call)
	if err != nil {
		return nil, err
	}
	err = j.transact(ctx, func(ctx context.Context, tx *store.Tx) error {
		asset, _, err := tx.LockAsset(ctx, t.Path)
		if err != nil {
			return err
		}
		j.now = clock()
		req, d, err := j.enforceOn(ctx, crudx.Delete, t, asset)
		if err = cmp.Or(err, t.check(versionOf(asset))); err != nil {
			return err
		}
		if asset == nil {
			return errNoAsset(t.Path)
		}
		if len(d.Fields) > 0 {
			content, err := j.storedContent(ctx, asset)
			if err != nil {
				return err
			}
			if objection := fields.Delete(jsonObject(content), d.Fields); objection != nil {
				return j.refuseField(req, objection)
			}
		}
		if name, ok := storeOf(t.Path); ok {
			if _, err := tx.GrowStore(ctx, name, -asset.Size); err != nil {
				return err
			}
		}
		asset.Version++
		if err := tx.DeleteAsset(ctx, t.Path, asset.Version); err != nil {
			return err
		}
		j.record(audit.Allowed, req, &d)
		out, req.Object = present(asset, &d), objectOf(asset)
		return j.announce(ctx, tx, req)
	})
	return out, err
}
