package store

import (
	"context"
	"errors"
)

// ErrTrailLocked says that nothing was written, because another transaction is writing to the owner's trail.
var ErrTrailLocked = errors.New("the audit trail is locked")

// AppendDecisions adds decisions to the trail, and trims it as [Tx.TrimDecisions] does. It does not
// wait for a large change of rules, which holds the trail's lock: that is [ErrTrailLocked].
func (t Tree) AppendDecisions(ctx context.Context, entries []AuditEntry, latest int64) error {
	err := t.Transact(ctx, func(ctx context.Context, tx *Tx) error {
		tx.queued.Queue(`SET LOCAL lock_timeout = '100ms'`)
		if err := tx.Audit(ctx, entries...); err != nil {
			return err
		}
		return tx.TrimDecisions(ctx, latest)
	})
	if sqlState(err) == lockNotAvailable {
		return ErrTrailLocked
	}
	return err
}
