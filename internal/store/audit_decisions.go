package store

import (
	"context"
	"errors"
	"slices"
)

// ErrTrailLocked says that nothing was written, because another transaction is writing to the owner's trail.
var ErrTrailLocked = errors.New("the audit trail is locked")

// Appended is what [Tree.AppendDecisions] has found.
type Appended struct {
	// Skipped counts the decisions that were not written.
	Skipped int
	// HasData says whether the owner has data.
	HasData bool
}

// AppendDecisions adds decisions to the trail, and trims it as [Tx.TrimDecisions] does. It does not
// wait for a large change of rules, which holds the trail's lock: that is [ErrTrailLocked].
//
// It skips those that were decided by rules which have been erased. It skips all during an
// erasure, and also if the owner has no data and needsData is set.
func (t Tree) AppendDecisions(
	ctx context.Context, entries []AuditEntry, latest int64, needsData bool,
) (appended Appended, err error) {
	err = t.Transact(ctx, func(ctx context.Context, tx *Tx) error {
		tx.queued.Queue(`SET LOCAL lock_timeout = '100ms'`)
		owner, err := tx.existence(ctx)
		if err != nil {
			return err
		}
		appended = Appended{Skipped: len(entries), HasData: owner == withData}
		if owner == beingErased || owner == withoutData && needsData {
			return nil
		}
		versions := column(entries, func(e AuditEntry) Version { return e.DecidedBy })
		unerased, err := tx.unerased(ctx, slices.Compact(versions))
		if err != nil {
			return err
		}
		kept := slices.DeleteFunc(slices.Clone(entries), func(e AuditEntry) bool { return !unerased[e.DecidedBy] })
		appended.Skipped -= len(kept)
		if err := tx.Audit(ctx, kept...); err != nil {
			return err
		}
		return tx.TrimDecisions(ctx, latest)
	})
	if sqlState(err) == lockNotAvailable {
		return Appended{}, ErrTrailLocked
	}
	return appended, err
}
