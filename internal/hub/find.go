package hub

import (
	"context"
	"time"

	"github.com/caphub/caphub/capspec"
	"github.com/caphub/caphub/internal/jsondoc"
)

// maxFindTime bounds the work of one page. It is long, since a page that is cut short hints at hidden assets.
const maxFindTime = 5 * time.Second

// Find is like [Hub.List] for the assets that the caller is shown with all the keys in where, which are scalars.
//
// It does not try the folder's next assets first, as a listing does: the end of
// a page, and whether there is another, follow only from what the caller can see.
func (h *Hub) Find(
	ctx context.Context, call *Call, folder *Target, where capspec.Values, paging Paging,
) (page Page[*Asset], err error) {
	l, err := h.newListing(ctx, call, folder, paging)
	if err != nil {
		return page, err
	}
	l.where = where
	selection, err := l.readable(ctx)
	if err != nil {
		return page, err
	}
	if selection == nil {
		return page, nil
	}
	selection.Where = where
	if err := l.readPlanned(ctx, l.tree().ScanAssets(*selection), maxFindTime); err != nil {
		return page, err
	}
	return l.page(), nil
}

// hasKeys reports whether a control object would pass an allow whose object filters are where.
func hasKeys(control, where capspec.Values) bool {
	for name, sought := range where.All() {
		key := control.Get(name)
		if key.IsZero() || !equalsOrHolds(jsonOf(key), jsonOf(sought)) {
			return false
		}
	}
	return true
}

func equalsOrHolds(key, scalar jsondoc.Value) bool {
	if key.Kind() != jsondoc.Array {
		return jsondoc.Equal(key, scalar)
	}
	for _, item := range key.Elements() {
		if jsondoc.Equal(item, scalar) {
			return true
		}
	}
	return false
}

func jsonOf(value capspec.Value) jsondoc.Value {
	text, _ := value.MarshalJSON() // It cannot fail.
	return text
}
