package hub

import (
	"context"
	"slices"

	"github.com/caphub/caphub/capspec"
	"github.com/caphub/caphub/crudx"
	"github.com/caphub/caphub/internal/audit"
	"github.com/caphub/caphub/internal/budget"
	"github.com/caphub/caphub/internal/fields"
	"github.com/caphub/caphub/internal/store"
)

// Read returns an asset without the fields that are hidden from the caller.
func (h *Hub) Read(ctx context.Context, call *Call, t *Target) (*Asset, error) {
	j, err := h.judge(ctx, call)
	if err != nil {
		return nil, err
	}
	o, err := j.open(ctx, crudx.Read, t)
	if err != nil {
		return nil, err
	}
	if err := (Conditions{IfMatch: t.IfMatch}).check(versionOf(o.Asset)); err != nil {
		return nil, err
	}
	out := present(o.Asset, &o.decision)
	if out.Unchanged = slices.Contains(t.IfNoneMatch, out.ETag) || slices.Contains(t.IfNoneMatch, "*"); out.Unchanged {
		return out, nil
	}
	if out.ContentType, out.Content = o.ContentType, o.Content; len(o.decision.Omit()) > 0 {
		out.ContentType, out.Content = rewrittenType(o.ContentType), fields.Omit(jsonObject(o.Content), o.decision.Fields)
	}
	return out, j.announceAlone(ctx, o.request)
}

// opened is an asset with its content, and what allowed a request on that very version.
type opened struct {
	*store.Asset
	request  *capspec.Request
	decision capspec.Decision
}

func (j *judge) open(ctx context.Context, op crudx.Set, t *Target) (o opened, err error) {
	if err := checkAssetPath(t.Path); err != nil {
		return o, err
	}
	// Large content is fetched only for a caller who may have it, and within the budget.
	for maxContent := int64(budget.Free); ; maxContent = o.Size {
		if err := j.call.Memory.Hold(ctx, maxContent, ContentCopies); err != nil {
			return o, err
		}
		if o.Asset, err = j.tree().Asset(ctx, t.Path, maxContent); err != nil {
			return o, err
		}
		if o.request, o.decision, err = j.enforceOn(ctx, op, t, o.Asset); err != nil {
			return o, err
		}
		if o.Asset == nil {
			return o, errNoAsset(t.Path)
		}
		if o.Size <= maxContent {
			j.record(audit.Allowed, o.request, &o.decision)
			return o, nil
		}
	}
}

const (
	// scanChunk and maxScans bound the work of one page for a caller who may read little.
	scanChunk = 1000
	maxScans  = 10
)

// List returns the assets below a folder that the caller may read, without their content.
func (h *Hub) List(ctx context.Context, call *Call, folder *Target, paging Paging) (page Page[*Asset], err error) {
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
			req, err := j.assetRequest(crudx.Read, &target, asset)
			if err != nil {
				return page, err
			}
			d, err := j.decide(ctx, req)
			if err != nil {
				return page, err
			}
			if place = asset.Path.String(); d.Allowed {
				page.Items = append(page.Items, present(asset, &d))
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
