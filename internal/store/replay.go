package store

import (
	"context"

	"github.com/google/uuid"
	"github.com/jackc/pgx/v5"
)

// Replay starts the matching deliveries over, and returns how many there were.
func (tx *Tx) Replay(ctx context.Context, filter DeliveryFilter) (replayed int, err error) {
	where := filter.conditions()
	// The filter is in a subquery since it may read a time from text, which Citus refuses in an UPDATE.
	err = tx.each(ctx, "replaying deliveries", func(row pgx.CollectableRow) error {
		var target string
		err := row.Scan(&target)
		replayed++
		tx.noteTarget(target)
		return err
	}, `UPDATE deliveries SET status = 'pending', round = round + 1, tries = 0,
			next_attempt_at = now(), leased_until = NULL
		WHERE owner = $1 AND id = ANY (ARRAY (
			SELECT id FROM deliveries WHERE owner = $1`+where.sql+` FOR UPDATE))
		RETURNING target`, where.args...)
	return replayed, err
}

// Unpause ends the pauses of the given targets, or of all if targets is nil. It
// returns the targets that were paused.
func (tx *Tx) Unpause(ctx context.Context, targets []string) ([]string, error) {
	return all(ctx, tx.Tree, "ending pauses", pgx.RowTo[string], `
		DELETE FROM paused_endpoints
		WHERE owner = $1 AND ($2::text[] IS NULL OR target = ANY ($2)) AND paused_until > now()
		RETURNING target`, targets)
}

// Reopen switches on again the endpoints that answered 410, and returns their number.
// A capID that is not zero narrows it to one spec, and a target that is not empty to that target.
func (tx *Tx) Reopen(ctx context.Context, capID uuid.UUID, target string) (int64, error) {
	var where conditions
	where.add(capID != uuid.Nil, "cap_id = ?", capID)
	where.add(target != "", "target = ?", target)
	return tx.exec(ctx, "reopening endpoints", `DELETE FROM closed_endpoints WHERE owner = $1`+where.sql, where.args...)
}
