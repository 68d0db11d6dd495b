package hub

import (
	"context"
	"time"

	"github.com/caphub/caphub/capspec"
	"github.com/caphub/caphub/crudx"
	"github.com/caphub/caphub/internal/store"
)

const (
	// scanChunk and maxScans bound the work of one page for a caller who may read little.
	scanChunk = 1000
	maxScans  = 10
	// maxPlannedTime bounds it instead where a plan picks the assets: see [listing.readPlanned].
	maxPlannedTime = 250 * time.Millisecond
)

// listing is one page of a folder in the making.
type listing struct {
	*authorizer
	folder *Target
	// where are the control keys that an asset must be shown with. A plain listing has none.
	where capspec.Values
	limit int
	items []*Asset
	bytes int
	// place is the last path that has been dealt with, on this page or an earlier one.
	place string
	// ended says that nothing follows the place.
	ended bool
}

// List returns the assets below a folder that the caller may read, without their content.
func (h *Hub) List(ctx context.Context, call *Call, folder *Target, paging Paging) (Page[*Asset], error) {
	l, err := h.newListing(ctx, call, folder, paging)
	if err != nil {
		return Page[*Asset]{}, err
	}
	if err := l.read(ctx); err != nil {
		return Page[*Asset]{}, err
	}
	return l.page(), nil
}

func (h *Hub) newListing(ctx context.Context, call *Call, folder *Target, paging Paging) (*listing, error) {
	// The action is checked before any asset is read. Otherwise only a folder with assets would give this error.
	if _, err := capspec.ResolveOperation(crudx.Read, folder.Action); err != nil {
		return nil, err
	}
	place, err := h.cursors.open(paging.Cursor)
	if err != nil {
		return nil, err
	}
	az, err := h.newAuthorizer(ctx, call)
	if err != nil {
		return nil, err
	}
	return &listing{authorizer: az, folder: folder, limit: paging.Limit, place: place}, nil
}

func (l *listing) page() Page[*Asset] {
	page := Page[*Asset]{Items: l.items}
	if !l.ended {
		page.Next = l.hub.cursors.seal(l.place)
	}
	return page
}

func (l *listing) isFull() bool { return len(l.items) == l.limit || l.bytes > store.MaxPageBytes }

// read fills the page. It tries the next assets first: a plan costs as much as the
// caller has specs, and one who may read most of the folder needs none.
func (l *listing) read(ctx context.Context) error {
	everything := l.tree().ScanAssets(store.Selection{Folder: l.folder.Path})
	if _, err := l.step(ctx, everything, l.limit); err != nil {
		return err
	}
	if l.ended || l.isFull() {
		return nil
	}
	selection, err := l.readable(ctx)
	if err != nil {
		return err
	}
	if selection == nil {
		l.ended = true
		return nil
	}
	if planned := l.tree().ScanAssets(*selection); planned.Narrows() {
		return l.readPlanned(ctx, planned, maxPlannedTime)
	}
	for scans := 1; scans < maxScans && !l.ended && !l.isFull(); scans++ {
		if _, err := l.step(ctx, everything, scanChunk); err != nil {
			return err
		}
	}
	return nil
}

// readable returns what is worth reading by the caller's plan, or nil if nothing is.
func (l *listing) readable(ctx context.Context) (*store.Selection, error) {
	req := l.request(crudx.Read, l.folder.Path)
	req.Action = l.folder.Action
	req.Arguments = l.folder.Arguments
	return l.selection(ctx, req)
}

// readPlanned fills the page from the assets that a plan picks.
//
// Some of those may be hidden from the caller, who can choose the plan's tests by delegating to
// itself. So whether the page has a next one must not turn on them. The page looks ahead to one
// more item, and it gives up by the clock, which the caller can read anyway, not by a count.
func (l *listing) readPlanned(ctx context.Context, planned *store.Scanner[*store.Asset], patience time.Duration) error {
	deadline := time.Now().Add(patience)
	for size := l.limit + 1; ; size = scanChunk {
		overflows, err := l.step(ctx, planned, size)
		if err != nil {
			return err
		}
		if overflows || l.ended || time.Now().After(deadline) {
			break
		}
	}
	// The place may be a hidden asset's. Its cursor would tell where that lies, when given to another list.
	if l.isFull() {
		l.place = l.items[len(l.items)-1].Path.String()
	}
	return nil
}

// step decides the scanner's next assets. It stops at an item that the page has no room for, and says so.
func (l *listing) step(
	ctx context.Context, scanner *store.Scanner[*store.Asset], size int,
) (overflows bool, err error) {
	found, err := scanner.Next(ctx, l.place, size)
	if err != nil {
		return false, err
	}
	for _, asset := range found.Items {
		target := Target{Path: asset.Path, Action: l.folder.Action, Arguments: l.folder.Arguments}
		op, err := l.newOperation(crudx.Read, &target, asset)
		if err != nil {
			return false, err
		}
		if err := l.decideOperation(ctx, op); err != nil {
			return false, err
		}
		item := l.itemOf(op)
		if item != nil && l.isFull() {
			return true, nil
		}
		if item != nil {
			l.add(item)
		}
		l.place = asset.Path.String()
	}
	l.place = found.Through
	l.ended = found.Through == ""
	return false, nil
}

// itemOf returns the asset of a decided read as the list shows it, or nil if it is not on the list.
func (l *listing) itemOf(op *operation) *Asset {
	if !op.decision.Allowed {
		return nil
	}
	// The order is a security rule: only what the caller is shown can match.
	item := op.present(op.old)
	if !hasKeys(item.Control, l.where) {
		return nil
	}
	return item
}

func (l *listing) add(asset *Asset) {
	l.items = append(l.items, asset)
	l.bytes += len(asset.Path.String())
	for name, value := range asset.Control.All() {
		l.bytes += len(name) + len(value.String())
	}
}
