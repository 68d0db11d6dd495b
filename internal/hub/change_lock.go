package hub

import (
	"context"

	"github.com/google/uuid"

	"github.com/caphub/caphub/capspec"
	"github.com/caphub/caphub/internal/store"
)

// changeRules runs plan under the lock, and commits what it stages. The call is
// authorized first without the lock, so that nobody without a grant takes it, and then
// again under it, so that a revoked admin's slow request cannot commit.
//
// Nobody may be told of the outcome before [Hub.Settle].
func (h *Hub) changeRules(
	ctx context.Context, call *Call,
	authorize func(context.Context, *authorizer) error, plan func(context.Context, *change) error,
) error {
	az, err := h.newAuthorizer(ctx, call)
	if err != nil {
		return err
	}
	if err := authorize(ctx, az); err != nil {
		return err
	}
	defer h.Rules.Forget(call.Owner)
	underLock := func(ctx context.Context, tx *store.Tx) error {
		locked, err := h.Rules.Lock(ctx, tx, az.rules)
		if err != nil {
			return err
		}
		az.rules = locked
		az.now = clock()
		if err := authorize(ctx, az); err != nil {
			return err
		}
		c := &change{authorizer: az, staged: map[uuid.UUID]*capspec.Spec{}}
		if err := plan(ctx, c); err != nil {
			return err
		}
		return c.commit(ctx)
	}
	return az.withPostponed(ctx, "changing the rules", func() error { return az.transactInQueue(ctx, underLock) })
}

// transactInQueue runs fn in a transaction, after this node's earlier changes of the owner's rules.
func (az *authorizer) transactInQueue(ctx context.Context, fn func(context.Context, *store.Tx) error) error {
	leave, waited, err := az.tree().QueueForRules(ctx)
	if err != nil {
		return err
	}
	defer leave()
	// The cache loads what those ahead have changed once for all. Under the lock, each would load it by itself.
	if waited {
		if err := az.refresh(ctx); err != nil {
			return err
		}
	}
	return az.transactOnce(ctx, fn)
}
