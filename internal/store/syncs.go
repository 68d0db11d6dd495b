package store

import (
	"context"
	"errors"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/caphub/caphub/capspec"
)

// BeginSync returns the number of a new sync of a hold.
func (t Tree) BeginSync(ctx context.Context, hold string) (int64, error) {
	return one(ctx, t, "beginning a sync", pgx.RowTo[int64], `
		INSERT INTO hold_syncs AS old (owner, hold, did, begun) VALUES ($1, $2, $3, 1)
		ON CONFLICT (owner, hold) DO UPDATE SET begun = old.begun + 1 RETURNING begun`, hold, t.did)
}

// ApplySync notes that a sync is applied. It returns false if a later one has been,
// whose fresher records this one would undo.
func (tx *Tx) ApplySync(ctx context.Context, hold string, number int64) (bool, error) {
	n, err := tx.exec(ctx, "applying a sync", `
		UPDATE hold_syncs SET applied = $3, last_at = now(), last_error = NULL
		WHERE owner = $1 AND hold = $2 AND applied < $3`, hold, number)
	return n == 1, err
}

// FailSync notes why a sync failed.
func (t Tree) FailSync(ctx context.Context, hold string, number int64, why string) error {
	_, err := t.exec(ctx, "noting a failed sync", `
		UPDATE hold_syncs SET last_at = now(), last_error = $4
		WHERE owner = $1 AND hold = $2 AND applied < $3`, hold, number, why)
	return err
}

// Schedule is when a hold is synced, and how the last sync went.
type Schedule struct {
	// Every is 0 without a schedule.
	Every     time.Duration
	LastAt    *time.Time
	LastError string
}

// Schedule returns a hold's schedule.
func (t Tree) Schedule(ctx context.Context, hold string) (Schedule, error) {
	return one(ctx, t, "reading a sync schedule", pgx.RowToStructByPos[Schedule], `
		SELECT coalesce(every, '0'), last_at, coalesce(last_error, '')
		FROM hold_syncs WHERE owner = $1 AND hold = $2`, hold)
}

// SetSchedule makes a sync of the hold due at once, and again after each interval.
// An interval of 0 ends the schedule.
func (t Tree) SetSchedule(ctx context.Context, hold string, every time.Duration) error {
	_, err := t.exec(ctx, "setting a sync schedule", `
		INSERT INTO hold_syncs (owner, hold, did, every, next_at)
		VALUES ($1, $2, $3, $4, CASE WHEN $4::interval IS NOT NULL THEN now() END)
		ON CONFLICT (owner, hold) DO UPDATE SET every = excluded.every, next_at = excluded.next_at`,
		hold, t.did, orNull(every))
	return err
}

// ClaimSync takes one hold whose sync is due, so that no other node does. The
// owner is empty if there is none.
func (s *Store) ClaimSync(ctx context.Context) (owner capspec.DID, hold string, err error) {
	ctx, cancel := context.WithTimeout(ctx, queryTimeout)
	defer cancel()
	err = s.pool.QueryRow(ctx, `
		UPDATE hold_syncs SET next_at = now() + every WHERE (owner, hold) = (
			SELECT owner, hold FROM hold_syncs WHERE next_at <= now() ORDER BY next_at LIMIT 1 FOR UPDATE SKIP LOCKED)
		RETURNING did, hold`).Scan(&owner, &hold)
	if errors.Is(err, pgx.ErrNoRows) {
		return "", "", nil
	}
	return owner, hold, wrap("claiming a sync", err)
}
