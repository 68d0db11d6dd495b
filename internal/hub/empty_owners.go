package hub

import (
	"context"

	"github.com/caphub/caphub/internal/problem"
	"github.com/caphub/caphub/internal/ratelimit"
)

// An app may be the first to ask a new owner for access, so an owner without data can be asked. But
// anyone can make up such owners, each with limits of its own. These hold for all of them together.
const emptyOwnerPerSecond, emptyOwnerBurst = 2, 500

// limitForEmptyOwner is for a call that takes no grant and stores something. It
// limits how often one network may do that for other owners who have no data.
func (h *Hub) limitForEmptyOwner(ctx context.Context, call *Call) error {
	if call.Caller.DID == call.Owner || h.Rules.Holds(call.Owner) {
		return nil
	}
	withData, err := h.Store.OwnersWithData(ctx, call.Owner)
	if err != nil {
		return err
	}
	if withData[call.Owner] || h.emptyOwnerLimit.Allow(ratelimit.Network(call.Remote)) {
		return nil
	}
	return problem.New(problem.RateLimited, "too many requests of this kind come from this address: wait a second")
}
