package store

import (
	"context"
	"time"
)

// pruneChunk keeps each statement of a clean-up short.
const pruneChunk = 5000

// PruneDeliveries forgets what is from before the cutoff: the deliveries that have
// ended or that nobody has pulled, the ids of reported events, and pauses.
func (s *Store) PruneDeliveries(ctx context.Context, cutoff time.Time) error {
	if err := s.prune(ctx, "deliveries", "occurred_at < $1 AND (status <> 'pending' OR target LIKE 'pull:%')", cutoff); err != nil {
		return err
	}
	if err := s.prune(ctx, "paused_endpoints", "paused_until < least($1, now())", cutoff); err != nil {
		return err
	}
	return s.prune(ctx, "reported_events", "reported_at < $1", cutoff)
}

// prune deletes the matching rows of a table, those of one owner at a time.
func (s *Store) prune(ctx context.Context, table, condition string, cutoff time.Time) error {
	for {
		chunkCtx, cancel := context.WithTimeout(ctx, queryTimeout)
		tag, err := s.pool.Exec(chunkCtx, `
			DELETE FROM `+table+` WHERE ctid = ANY (ARRAY (
				SELECT ctid FROM `+table+` WHERE `+condition+` AND owner = (SELECT owner FROM `+table+` WHERE `+condition+` LIMIT 1)
				LIMIT $2 FOR UPDATE SKIP LOCKED))`, cutoff, pruneChunk)
		cancel()
		if err != nil || tag.RowsAffected() == 0 {
			return err
		}
	}
}

// PruneAudit forgets the entries of the audit trail from before the cutoff, and
// the access requests whose time had run out by then.
func (s *Store) PruneAudit(ctx context.Context, cutoff time.Time) error {
	if err := s.prune(ctx, "audit", "at < $1", cutoff); err != nil {
		return err
	}
	return s.prune(ctx, "requests", "expires_at < $1", cutoff)
}
