package store

import (
	"context"
	"time"

	"github.com/google/uuid"
	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"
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

// FailOverdue ends the deliveries of paused endpoints that have been due for a given
// time. Only so does the backlog of a dead one end, since it gets few attempts.
func (s *Store) FailOverdue(ctx context.Context, overdue time.Duration, attempt Attempt) error {
	const failSome = `
		UPDATE deliveries SET status = 'failed', next_attempt_at = NULL, leased_until = NULL, attempts = attempts || $4::jsonb
		WHERE ctid = ANY (ARRAY (
			SELECT ctid FROM deliveries
			WHERE owner = $1 AND hashtextextended(target, 0) = hashtextextended($2, 0) AND status = 'pending'
				AND next_attempt_at < now() - $3::interval AND target = $2 AND ` + unleased + `
			ORDER BY next_attempt_at LIMIT $5 FOR UPDATE SKIP LOCKED))`
	paused, err := s.pausedEndpoints(ctx)
	for err == nil && len(paused) > 0 {
		var b pgx.Batch
		b.Queue(outboxSettings)
		b.Queue(failSome, paused[0].Owner, paused[0].Target, overdue, attemptText(&attempt), pruneChunk).Exec(func(tag pgconn.CommandTag) error {
			if tag.RowsAffected() < pruneChunk {
				paused = paused[1:]
			}
			return nil
		})
		chunkCtx, cancel := context.WithTimeout(ctx, queryTimeout)
		err = s.pool.SendBatch(chunkCtx, &b).Close()
		cancel()
	}
	return err
}

type pausedEndpoint struct {
	Owner  uuid.UUID
	Target string
}

func (s *Store) pausedEndpoints(ctx context.Context) ([]pausedEndpoint, error) {
	ctx, cancel := context.WithTimeout(ctx, queryTimeout)
	defer cancel()
	rows, err := s.pool.Query(ctx, `SELECT owner, target FROM paused_endpoints WHERE paused_until > now()`)
	if err != nil {
		return nil, err
	}
	return pgx.CollectRows(rows, pgx.RowToStructByPos[pausedEndpoint])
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
