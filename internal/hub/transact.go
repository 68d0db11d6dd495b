package hub

import (
	"context"
	"errors"
	"fmt"

	"github.com/caphub/caphub/internal/store"
)

var errPostponed = errors.New("some work must first be done outside the transaction")

// transact runs fn in a transaction, and says in its errors what was being done.
func (az *authorizer) transact(ctx context.Context, doing string, fn func(context.Context, *store.Tx) error) error {
	return az.withPostponed(ctx, doing, func() error { return az.transactOnce(ctx, fn) })
}

func (az *authorizer) transactOnce(ctx context.Context, fn func(context.Context, *store.Tx) error) error {
	defer func() { az.tx = nil }()
	return az.tree().Write(ctx, func(ctx context.Context, tx *store.Tx) error {
		az.tx = tx
		return fn(ctx, tx)
	})
}

// withPostponed runs attempt, which holds a transaction, and says in its errors what was being done.
//
// No lock may be held during slow work, such as asking someone else's server about an account, or
// counting an owner's bytes. So the attempt hands that to [authorizer.postpone], and fails. The
// transaction is rolled back, the work is done, and the attempt runs again.
func (az *authorizer) withPostponed(ctx context.Context, doing string, attempt func() error) error {
	for {
		err := attempt()
		if err == nil {
			return nil
		}
		if !errors.Is(err, errPostponed) {
			return fmt.Errorf("%s: %w", doing, err)
		}
		if err := az.postponed(ctx); err != nil {
			return fmt.Errorf("preparing for %s: %w", doing, err)
		}
	}
}

// postpone returns the error that has [authorizer.withPostponed] do some work, and then try again.
func (az *authorizer) postpone(work func(context.Context) error) error {
	az.postponed = work
	return errPostponed
}
