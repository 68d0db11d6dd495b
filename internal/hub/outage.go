package hub

import (
	"context"

	"github.com/caphub/caphub/internal/problem"
	"github.com/caphub/caphub/internal/store"
)

// Ready returns an error unless a decision could be made now.
func (h *Hub) Ready(ctx context.Context) error {
	_, err := h.Store.Version(ctx, h.Sender.DID)
	return err
}

// Outage returns what to tell a caller about an error that is the database's and may pass
// by itself. For any other error it returns nil.
func Outage(err error) *problem.Error {
	if !store.Transient(err) {
		return nil
	}
	return &problem.Error{Code: problem.Unavailable, Detail: "the hub cannot reach its database, and will not guess: try again in a moment"}
}
