package store

import (
	"context"
	"maps"
	"slices"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"
	"github.com/jackc/pgx/v5/pgxpool"
)

// Tx is a [Tree] within one transaction. Statements whose answers are not needed
// wait, and go out with the next one that is, or with the commit. So a write takes
// two round trips: one to lock and read, and one to store and commit.
type Tx struct {
	Tree
	conn     *pgxpool.Conn
	queued   *pgx.Batch
	buffered deliveryBuffer
	// targets are those that get deliveries if the transaction commits.
	targets map[string]bool
}

const (
	begin = `BEGIN ISOLATION LEVEL READ COMMITTED`
	// A node that is paused while it holds a lock loses its transaction, rather than
	// holding up the others. The settings are local because a pooler shares sessions.
	limitWaits = `SELECT set_config('idle_in_transaction_session_timeout', '10s', true),
		set_config('lock_timeout', '15s', true)`
)

// Transact runs fn in a transaction, and commits unless it returns an error, which is
// then returned as it is.
func (t Tree) Transact(ctx context.Context, fn func(context.Context, *Tx) error) error {
	ctx, cancel := context.WithTimeout(ctx, 2*queryTimeout)
	defer cancel()
	conn, err := t.store.acquire(ctx)
	if err != nil {
		return wrap("beginning a transaction", err)
	}
	defer release(ctx, conn)
	tx := &Tx{Tree: t, conn: conn, queued: &pgx.Batch{}}
	tx.db = tx
	tx.queued.Queue(begin)
	tx.queued.Queue(limitWaits)
	if err := fn(ctx, tx); err != nil {
		return err
	}
	if err := tx.commit(ctx); err != nil {
		return wrap("writing and committing a transaction", err)
	}
	if len(tx.targets) > 0 {
		t.store.enqueued(t.did, slices.Collect(maps.Keys(tx.targets)))
	}
	return nil
}

// acquire takes a connection from the main pool. It gives up early, so that a silent
// database or a long queue for connections soon gets the caller a 503.
func (s *Store) acquire(ctx context.Context) (*pgxpool.Conn, error) {
	ctx, cancel := context.WithTimeout(ctx, acquireTimeout)
	defer cancel()
	return s.pool.Acquire(ctx)
}

// release rolls back what was not committed. If that fails, the pool closes the connection.
func release(ctx context.Context, conn *pgxpool.Conn) {
	const idle = 'I'
	if conn.Conn().PgConn().TxStatus() != idle {
		_, _ = conn.Exec(ctx, `ROLLBACK`)
	}
	conn.Release()
}

func (tx *Tx) commit(ctx context.Context) error {
	tx.queueDeliveries()
	tx.queued.Queue(`COMMIT`).Exec(func(tag pgconn.CommandTag) error {
		if tag.String() == "ROLLBACK" { // an earlier statement failed
			return pgx.ErrTxCommitRollback
		}
		return nil
	})
	return tx.flush(ctx)
}

// queue adds a statement whose $1 is the owner. If it fails, so does the next flush.
func (tx *Tx) queue(sql string, args ...any) {
	tx.queued.Queue(sql, append([]any{tx.key}, args...)...)
}

// flush sends the queued statements in one round trip.
func (tx *Tx) flush(ctx context.Context) error {
	batch := tx.queued
	tx.queued = &pgx.Batch{}
	return tx.conn.SendBatch(ctx, batch).Close()
}

func (tx *Tx) execute(ctx context.Context, sql string, args []any) (affected int64, err error) {
	tx.queued.Queue(sql, args...).Exec(func(tag pgconn.CommandTag) error {
		affected = tag.RowsAffected()
		return nil
	})
	err = tx.flush(ctx)
	return affected, err
}

func (tx *Tx) query(ctx context.Context, scan scanFunc, sql string, args []any) error {
	tx.queued.Queue(sql, args...).Query(func(rows pgx.Rows) error { return eachRow(rows, scan) })
	return tx.flush(ctx)
}
