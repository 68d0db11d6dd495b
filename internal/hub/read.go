package hub

import (
	"context"
	"slices"

	"github.com/caphub/caphub/capspec"
	"github.com/caphub/caphub/crudx"
	"github.com/caphub/caphub/internal/audit"
	"github.com/caphub/caphub/internal/budget"
	"github.com/caphub/caphub/internal/fields"
)

// Read returns an asset without the fields that are hidden from the caller.
func (h *Hub) Read(ctx context.Context, call *Call, t *Target) (*Asset, error) {
	j, err := h.judge(ctx, call)
	if err != nil {
		return nil, err
	}
	op, err := j.open(ctx, crudx.Read, t)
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
	out.ContentType, out.Content = asset.ContentType, asset.Content
	if len(op.decision.Omit()) > 0 {
		out.ContentType = rewrittenType(asset.ContentType)
		out.Content = fields.Omit(jsonObject(asset.Content), op.decision.Fields)
	}
	return out, j.announceAlone(ctx, &op.req)
}

// open returns an allowed operation with the content of the very version that it was decided on.
func (j *judge) open(ctx context.Context, level crudx.Set, t *Target) (*operation, error) {
	if err := checkAssetPath(t.Path); err != nil {
		return nil, err
	}
	// Large content is fetched only for a caller who may have it, and within the budget.
	for maxContent := int64(budget.Free); ; {
		if err := j.call.Memory.Hold(ctx, maxContent, ContentCopies); err != nil {
			return nil, err
		}
		asset, err := j.tree().Asset(ctx, t.Path, maxContent)
		if err != nil {
			return nil, err
		}
		op, err := j.admit(ctx, level, t, asset)
		if err != nil {
			return nil, err
		}
		if asset == nil {
			return nil, errNoAsset(t.Path)
		}
		if asset.Size <= maxContent {
			j.record(audit.Allowed, &op.req, &op.decision)
			return op, j.prepare(ctx, op)
		}
		maxContent = asset.Size
	}
}

const (
	// scanChunk and maxScans bound the work of one page for a caller who may read little.
	scanChunk = 1000
	maxScans  = 10
)

// List returns the assets below a folder that the caller may read, without their content.
func (h *Hub) List(ctx context.Context, call *Call, folder *Target, paging Paging) (page Page[*Asset], err error) {
	// Left to the first asset, this refusal would tell whether there is one.
	if _, err := capspec.ResolveOperation(crudx.Read, folder.Action); err != nil {
		return page, err
	}
	place, err := h.cursors.open(paging.Cursor)
	if err != nil {
		return page, err
	}
	j, err := h.judge(ctx, call)
	if err != nil {
		return page, err
	}
	for scan, size := 0, paging.Limit; scan < maxScans; scan, size = scan+1, scanChunk {
		found, err := j.tree().Assets(ctx, folder.Path, place, size)
		if err != nil {
			return page, err
		}
		for _, asset := range found.Items {
			if len(page.Items) == paging.Limit {
				found.More = true
				break
			}
			target := Target{Path: asset.Path, Action: folder.Action, Arguments: folder.Arguments}
			op, err := j.newOperation(crudx.Read, &target, asset)
			if err != nil {
				return page, err
			}
			if err := j.settle(ctx, op); err != nil {
				return page, err
			}
			place = asset.Path.String()
			if op.decision.Allowed {
				page.Items = append(page.Items, op.present(asset))
			}
		}
		if !found.More {
			return page, nil
		}
		// A chunk that the store cut short was large, and so is the page.
		if len(page.Items) == paging.Limit || len(found.Items) < size {
			break
		}
	}
	page.Next = h.cursors.seal(place)
	return page, nil
}
