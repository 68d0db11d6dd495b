package hub

import (
	"context"
	"slices"

	"github.com/caphub/caphub/crudx"
	"github.com/caphub/caphub/internal/audit"
	"github.com/caphub/caphub/internal/budget"
	"github.com/caphub/caphub/internal/fields"
)

// Read returns an asset without the fields that are hidden from the caller.
func (h *Hub) Read(ctx context.Context, call *Call, t *Target) (*Asset, error) {
	az, err := h.newAuthorizer(ctx, call)
	if err != nil {
		return nil, err
	}
	op, err := az.loadAllowed(ctx, crudx.Read, t)
	if err != nil {
		return nil, err
	}
	asset := op.old
	if err := (Conditions{IfMatch: t.IfMatch}).check(versionOf(asset)); err != nil {
		return nil, err
	}
	out := op.present(asset)
	out.Unchanged = slices.Contains(t.IfNoneMatch, out.ETag) || slices.Contains(t.IfNoneMatch, "*")
	if out.Unchanged {
		return out, nil
	}
	out.ContentType = asset.ContentType
	out.Content = asset.Content
	if len(op.decision.Omit()) > 0 {
		out.ContentType = rewrittenType(asset.ContentType)
		out.Content = fields.Omit(jsonObject(asset.Content), op.decision.Fields)
	}
	return out, az.notifyAlone(ctx, &op.req)
}

// loadAllowed returns an allowed operation with the content of the very version that it was decided on.
func (az *authorizer) loadAllowed(ctx context.Context, level crudx.Set, t *Target) (*operation, error) {
	if err := checkAssetPath(t.Path); err != nil {
		return nil, err
	}
	// Large content is fetched only for a caller who may have it, and within the budget.
	for maxContent := int64(budget.Free); ; {
		if err := az.call.Memory.Hold(ctx, maxContent, ContentCopies); err != nil {
			return nil, err
		}
		asset, err := az.tree().Asset(ctx, t.Path, maxContent)
		if err != nil {
			return nil, err
		}
		op, err := az.enforceOnAsset(ctx, level, t, asset)
		if err != nil {
			return nil, err
		}
		if asset == nil {
			return nil, errNoAsset(t.Path)
		}
		if asset.Size <= maxContent {
			az.recordDecision(audit.Allowed, &op.req, &op.decision)
			return op, az.prepare(ctx, op)
		}
		maxContent = asset.Size
	}
}
