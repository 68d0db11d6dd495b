package store

import (
	"context"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/caphub/caphub/capspec"
)

// BegunSync is a sync that has yet to fetch its records.
type BegunSync struct {
	// Number orders the syncs of a hold.
	Number int64
	// From is the hold's [Schedule.From] at that moment.
	From capspec.DID
}

// BeginSync numbers a new sync of a hold.
func (t Tree) BeginSync(ctx context.Context, hold string) (BegunSync, error) {
	return oneWritten(ctx, t, "beginning a sync", pgx.RowToStructByPos[BegunSync], `
		INSERT INTO hold_syncs AS old (owner, hold, did, begun) VALUES ($1, $2, $3, 1)
		ON CONFLICT (owner, hold) DO UPDATE SET begun = old.begun + 1
		RETURNING begun, coalesce(repository, '')`, hold, t.did)
}

// afterInterval is now() + every. That sum depends on the time zone, and Citus refuses it in an UPDATE.
const afterInterval = `(now() AT TIME ZONE 'UTC' + every) AT TIME ZONE 'UTC'`

// ApplySync notes that a sync is applied, and which repository it read. It returns false
// if a later one has been, whose fresher records this one would undo. The PDS has answered,
// so a schedule that was put off goes back to its interval. It also returns false for a sync from before an erasure.
func (tx *Tx) ApplySync(ctx context.Context, hold string, number int64, from capspec.DID) (bool, error) {
	n, err := tx.exec(ctx, "applying a sync", `
		UPDATE hold_syncs
		SET applied = $3, applied_copy = $3, repository = $4, records_from = $4, last_at = now(), last_error = NULL,
			next_at = least(next_at, `+afterInterval+`)
		WHERE owner = $1 AND hold = $2 AND applied < $3 AND begun >= $3`, hold, number, orNull(from))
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
	// From is the DID whose repository a sync reads unless it names one. It is empty until one is named.
	From capspec.DID
	// RecordsFrom is what From was when the synced records were read.
	RecordsFrom capspec.DID
}

// Schedule returns a hold's schedule.
func (t Tree) Schedule(ctx context.Context, hold string) (Schedule, error) {
	return one(ctx, t, "reading a sync schedule", pgx.RowToStructByPos[Schedule], `
		SELECT coalesce(every, '0'), last_at, coalesce(last_error, ''),
			coalesce(repository, ''), coalesce(records_from, '')
		FROM hold_syncs WHERE owner = $1 AND hold = $2`, hold)
}

// SetSchedule makes a sync of the hold due at once, and again after each interval.
// An interval of 0 ends the schedule. from becomes [Schedule.From].
func (t Tree) SetSchedule(ctx context.Context, hold string, every time.Duration, from capspec.DID) error {
	_, err := t.exec(ctx, "setting a sync schedule", `
		INSERT INTO hold_syncs AS old (owner, hold, did, every, next_at, repository, applied_copy)
		VALUES ($1, $2, $3, $4, CASE WHEN $4::interval IS NOT NULL THEN now() END, $5, 0)
		ON CONFLICT (owner, hold) DO UPDATE
		SET every = excluded.every, next_at = excluded.next_at,
			repository = excluded.repository, applied_copy = old.applied`,
		hold, t.did, orNull(every), orNull(from))
	return err
}

// PostponeSync keeps a hold's schedule, if it has one, from starting a sync for a while.
func (t Tree) PostponeSync(ctx context.Context, hold string, pause time.Duration) error {
	_, err := t.exec(ctx, "postponing a sync", `
		UPDATE hold_syncs SET next_at = now() + $3::interval
		WHERE owner = $1 AND hold = $2 AND next_at < now() + $3::interval`, hold, pause)
	return err
}

// syncsSought is how many due syncs a claim tries, since other nodes go for the same ones.
const syncsSought = 32

// ClaimSync takes one hold whose sync is due, so that no other node does. The
// owner is empty if there is none.
func (s *Store) ClaimSync(ctx context.Context) (owner capspec.DID, hold string, err error) {
	ctx, cancel := context.WithTimeout(ctx, queryTimeout)
	defer cancel()
	type dueSync struct {
		Owner capspec.DID
		Hold  string
	}
	// The rows have the error.
	rows, _ := s.pool.Query(ctx,
		`SELECT did, hold FROM hold_syncs WHERE next_at <= now() ORDER BY next_at LIMIT $1`, syncsSought)
	due, err := pgx.CollectRows(rows, pgx.RowToStructByPos[dueSync])
	if err != nil {
		return "", "", wrap("finding a sync that is due", err)
	}
	for _, sync := range due {
		claimed, err := s.Tree(sync.Owner).exec(ctx, "claiming a sync", `
			UPDATE hold_syncs SET next_at = `+afterInterval+` WHERE owner = $1 AND hold = (
				SELECT hold FROM hold_syncs WHERE owner = $1 AND hold = $2 AND next_at <= now()
				FOR UPDATE SKIP LOCKED)`, sync.Hold)
		if err != nil {
			return "", "", err
		}
		if claimed == 1 {
			return sync.Owner, sync.Hold, nil
		}
	}
	return "", "", nil
}
