package store

import (
	"context"
	"time"

	"github.com/caphub/caphub/internal/share"
)

// connectionRule divides a pool of the given size among owners. An eighth is left out of it, for
// loading rules and for the node's own work. Those take no turn, and so wait behind no request.
func connectionRule(poolSize int32) share.Rule {
	shared := int64(poolSize - max(poolSize/8, 1))
	reserve := max(shared/4, 1)
	return share.Rule{Most: shared - reserve, Reserve: reserve}
}

// InTurn runs use once the owner may have one more connection of the main pool. It is for
// [Store.ClaimPulled] and [Tree.Acknowledge], which go to the pool directly. Any other statement
// or transaction of a [Tree] takes its turn by itself, and so must not run within one.
func (t Tree) InTurn(ctx context.Context, use func() error) error {
	if _, inTransaction := t.db.(*Tx); inTransaction {
		return use()
	}
	if err := t.takeTurn(ctx); err != nil {
		return err
	}
	defer t.endTurn()
	return use()
}

func (t Tree) takeTurn(ctx context.Context) error {
	if t.store.turns.TryTake(string(t.did), 1) {
		return nil
	}
	ctx, cancel := context.WithTimeout(ctx, queryTimeout)
	defer cancel()
	return wrap("waiting for the owner's share of the connections", t.store.turns.Take(ctx, string(t.did), 1))
}

func (t Tree) endTurn() { t.store.turns.Return(string(t.did), 1) }

// changeQueueTimeout is how long a change of rules waits for those ahead of it on this node.
const changeQueueTimeout = 20 * time.Second

// QueueForRules waits, without a connection, until no other change of the owner's rules is under
// way on this node. So only one at a time holds a connection for [Tx.LockRules], whichever node
// has that lock. It reports whether any was ahead. The caller must call leave after its transaction.
//
// A change that has waited too long goes ahead. The one that holds it up may be talking to a
// primary that has fallen silent, and must not keep a revocation from the new one.
func (t Tree) QueueForRules(ctx context.Context) (leave func(), waited bool, err error) {
	waitCtx, cancel := context.WithTimeout(ctx, t.store.queueLimit)
	defer cancel()
	leave, waited, err = t.store.changes.Enter(waitCtx, string(t.did))
	if err != nil {
		return func() {}, true, wrap("waiting for other changes of the rules", ctx.Err())
	}
	return leave, waited, nil
}
