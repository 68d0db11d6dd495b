package store

import (
	"context"
	"time"

	"github.com/jackc/pgx/v5"
)

// PutHandoff keeps a sealed token under an id, for [Tree.TakeHandoff] to take within life.
func (t Tree) PutHandoff(ctx context.Context, id []byte, sealed string, life time.Duration) error {
	return t.Write(ctx, func(ctx context.Context, tx *Tx) error {
		_, err := tx.exec(ctx, "storing a handoff",
			`INSERT INTO handoffs VALUES ($1, $2, $3, now() + $4::interval)`, id, sealed, life)
		return err
	})
}

// TakeHandoff returns a sealed token once, and "" after that or when it is too late.
func (t Tree) TakeHandoff(ctx context.Context, id []byte) (string, error) {
	return oneWritten(ctx, t, "taking a handoff", pgx.RowTo[string],
		`DELETE FROM handoffs WHERE owner = $1 AND id = $2 AND expires_at > now() RETURNING sealed`, id)
}

// PruneHandoffs forgets the tokens that nobody took.
func (s *Store) PruneHandoffs(ctx context.Context, now time.Time) error {
	return s.prune(ctx, "handoffs", "expires_at < $1", now)
}
