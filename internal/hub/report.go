package hub

import (
	"context"

	"github.com/caphub/caphub/capspec"
	"github.com/caphub/caphub/crudx"
	"github.com/caphub/caphub/internal/problem"
	"github.com/caphub/caphub/internal/store"
)

// Event is an operation that a service has carried out on an asset of its own.
type Event struct {
	// ID is the service's name for the event. One that was reported before fires nothing.
	ID        string
	Operation crudx.Set
	Path      capspec.Path
	Actor     string
	Object    *capspec.Values
}

// Report fires the callbacks for an event.
func (h *Hub) Report(ctx context.Context, call *Call, e *Event) error {
	az, err := h.requireAdmin(ctx, call, crudx.Execute, eventsPath)
	if err != nil {
		return err
	}
	if e.Path.IsAdministrative() {
		return problem.Invalidf("/path", `only the hub itself has events below ".hub"`)
	}
	event := &capspec.Request{Operation: e.Operation, Path: e.Path}
	if e.Object != nil {
		if err := checkControl(*e.Object); err != nil {
			return err
		}
		event.Object = &capspec.Object{Control: *e.Object}
	} else if isExternal(e.Path) {
		event.Object, err = az.storedObject(ctx, e.Path)
		if err != nil {
			return err
		}
	}
	return az.transact(ctx, "reporting an event", func(ctx context.Context, tx *store.Tx) error {
		first, err := tx.FirstReport(ctx, e.ID)
		if err != nil {
			return err
		}
		if !first {
			return nil
		}
		return az.enqueue(ctx, tx, event, e.Actor)
	})
}
