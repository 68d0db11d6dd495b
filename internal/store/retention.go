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
	const endedOrPull = "(status <> 'pending' OR target LIKE 'pull:%')"
	if err := s.prune(ctx, "deliveries", "occurred_at < $1 AND "+endedOrPull, cutoff); err != nil {
		return err
	}
	if err := s.prune(ctx, "paused_endpoints", "paused_until < least($1, now())", cutoff); err != nil {
		return err
	}
	return s.prune(ctx, "reported_events", "reported_at < $1", cutoff)
}

var failOverdue = `
	UPDATE deliveries SET status = 'failed', next_attempt_at = NULL, leased_until = NULL,
		attempts = ` + attemptsWith("$4") + `
	WHERE owner = $1 AND ctid = ANY (ARRAY (
		SELECT ctid FROM deliveries
		WHERE ` + unleasedOfEndpoint + ` AND next_attempt_at < now() - $3::interval
		ORDER BY next_attempt_at LIMIT $5 FOR UPDATE SKIP LOCKED))`

// FailOverdue fails the deliveries of paused endpoints that have been due for longer than
// overdue, and adds the attempt to their logs. Nothing else would end the backlog of a
// dead endpoint, since it gets too few attempts to use up their schedules.
func (s *Store) FailOverdue(ctx context.Context, overdue time.Duration, attempt Attempt) error {
	paused, err := s.pausedEndpoints(ctx)
	if err != nil {
		return wrap("finding paused endpoints", err)
	}
	for _, e := range paused {
		if err := s.failOverdueOf(ctx, e, overdue, attempt); err != nil {
			return wrap("failing overdue deliveries", err)
		}
	}
	return nil
}

// failOverdueOf does the work of [Store.FailOverdue] for one endpoint, a chunk at a time.
func (s *Store) failOverdueOf(ctx context.Context, e pausedEndpoint, overdue time.Duration, attempt Attempt) error {
	for {
		var failed int64
		var b pgx.Batch
		b.Queue(outboxSettings)
		update := b.Queue(failOverdue, e.Owner, e.Target, overdue, attemptText(&attempt), pruneChunk)
		update.Exec(func(tag pgconn.CommandTag) error {
			failed = tag.RowsAffected()
			return nil
		})
		chunkCtx, cancel := context.WithTimeout(ctx, queryTimeout)
		err := s.pool.SendBatch(chunkCtx, &b).Close()
		cancel()
		if err != nil {
			return err
		}
		if failed < pruneChunk {
			return nil
		}
	}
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

// ownersSought is how many rows a clean-up reads to find the owners that it has work for.
const ownersSought = 200

// prune deletes the rows of a table that meet a condition, in which $1 is the cutoff.
// Each statement deletes a chunk of one owner's rows.
func (s *Store) prune(ctx context.Context, table, condition string, cutoff time.Time) error {
	for {
		owners, err := s.ownersToPrune(ctx, table, condition, cutoff)
		if err != nil {
			return wrap("finding what to prune in "+table, err)
		}
		var deleted int64
		for owner := range owners {
			chunkCtx, cancel := context.WithTimeout(ctx, queryTimeout)
			tag, err := s.pool.Exec(chunkCtx, `
				DELETE FROM `+table+` WHERE owner = $2 AND ctid = ANY (ARRAY (
					SELECT ctid FROM `+table+` WHERE owner = $2 AND `+condition+`
					LIMIT $3 FOR UPDATE SKIP LOCKED))`, cutoff, owner, pruneChunk)
			cancel()
			if err != nil {
				return wrap("pruning "+table, err)
			}
			deleted += tag.RowsAffected()
		}
		if deleted == 0 {
			return nil
		}
	}
}

// ownersToPrune returns some of the owners who have rows for [Store.prune], if any has.
func (s *Store) ownersToPrune(
	ctx context.Context, table, condition string, cutoff time.Time,
) (map[uuid.UUID]bool, error) {
	ctx, cancel := context.WithTimeout(ctx, queryTimeout)
	defer cancel()
	// The rows have the error.
	rows, _ := s.pool.Query(ctx, `SELECT owner FROM `+table+` WHERE `+condition+` LIMIT $2`, cutoff, ownersSought)
	owners := map[uuid.UUID]bool{}
	var owner uuid.UUID
	_, err := pgx.ForEachRow(rows, []any{&owner}, func() error {
		owners[owner] = true
		return nil
	})
	return owners, err
}

// PruneAudit forgets the entries of the audit trail from before the cutoff, and
// the access requests whose time had run out by then.
func (s *Store) PruneAudit(ctx context.Context, cutoff time.Time) error {
	if err := s.prune(ctx, "audit", "at < $1", cutoff); err != nil {
		return err
	}
	return s.prune(ctx, "requests", "expires_at < $1", cutoff)
}
