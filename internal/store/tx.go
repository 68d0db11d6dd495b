package store

import (
	"context"
	"fmt"
	"maps"
	"slices"
	"sync"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"
	"github.com/jackc/pgx/v5/pgxpool"
)

// Tx is a [Tree] within one transaction. Statements whose answers are not needed
// wait, and go out with the next one that is, or with the commit. So a write takes
// two round trips: one to lock and read, and one to store and commit.
type Tx struct {
	Tree
	queued   *pgx.Batch
	buffered deliveryBuffer
	// targets are those that get deliveries if the transaction commits.
	targets map[string]bool
	// isLong says that it is one of [Tree.transactLong].
	isLong bool
	// sharesUsageLock says that it has asked for that lock.
	sharesUsageLock bool

	// mu guards the rest, which [Tx.keepAlive] uses from another goroutine.
	mu sync.Mutex
	// conn is nil once the transaction has ended.
	conn *pgxpool.Conn
	// idleSince is when the database last answered.
	idleSince time.Time
	heartbeat *time.Timer
	// lost is the error of a heartbeat, which has ended the transaction.
	lost error
}

const begin = `BEGIN ISOLATION LEVEL READ COMMITTED`

// limitIdling has a node that is paused while it holds a lock lose its transaction after
// the given time, rather than hold up the others.
func (s *Store) limitIdling(limit time.Duration) {
	s.idleLimit = limit
	s.txSettings = s.target.settings(durableCommit, `set_config('lock_timeout', '15s', true)`,
		fmt.Sprintf(`set_config('idle_in_transaction_session_timeout', '%d', true)`, limit.Milliseconds()))
}

// Transact runs fn in a transaction, and commits unless it returns an error, which is
// then returned as it is.
func (t Tree) Transact(ctx context.Context, fn func(context.Context, *Tx) error) error {
	ctx, cancel := context.WithTimeout(ctx, 2*queryTimeout)
	defer cancel()
	conn, err := t.acquire(ctx)
	if err != nil {
		return wrap("beginning a transaction", err)
	}
	defer t.endTurn()
	tx := &Tx{Tree: t, conn: conn, queued: &pgx.Batch{}}
	tx.db = tx
	tx.keepAlive(ctx)
	defer tx.release(ctx)
	tx.queued.Queue(begin)
	tx.queued.Queue(t.store.txSettings)
	return tx.run(ctx, fn)
}

// transactLong is like [Tree.Transact] for work that may take any time, as long as each of its
// statements is answered. It starts the transaction with the given statement.
func (t Tree) transactLong(ctx context.Context, start string, fn func(context.Context, *Tx) error) error {
	const op = "beginning a long transaction"
	conn, err := t.acquire(ctx)
	if err != nil {
		return wrap(op, err)
	}
	defer t.endTurn()
	tx := &Tx{Tree: t, conn: conn, queued: &pgx.Batch{}, isLong: true}
	tx.db = tx
	defer tx.release(ctx)
	if err := tx.open(ctx, start); err != nil {
		return wrap(op, err)
	}
	tx.keepAlive(ctx)
	return tx.run(ctx, fn)
}

// open begins the transaction by itself. Behind a pooler, a batch would get one of the usual kind.
func (tx *Tx) open(ctx context.Context, start string) error {
	ctx, cancel := context.WithTimeout(ctx, queryTimeout)
	defer cancel()
	if err := tx.roundTrip(func() error { return tx.conn.Conn().PgConn().Exec(ctx, start).Close() }); err != nil {
		return err
	}
	tx.queued.Queue(tx.store.txSettings)
	return tx.flush(ctx)
}

// bound limits one exchange of a long transaction. Any other has one limit for all of them.
func (tx *Tx) bound(ctx context.Context) (context.Context, context.CancelFunc) {
	if !tx.isLong {
		return ctx, func() {}
	}
	return context.WithTimeout(ctx, 2*queryTimeout)
}

// run calls fn, and commits unless it fails.
func (tx *Tx) run(ctx context.Context, fn func(context.Context, *Tx) error) error {
	if err := fn(ctx, tx); err != nil {
		return err
	}
	if err := tx.commit(ctx); err != nil {
		// It may have committed all the same, or do so yet. An idle node would not look for its deliveries.
		if len(tx.targets) > 0 {
			time.AfterFunc(0, tx.tellOfTargets)
			time.AfterFunc(lateCommit, tx.tellOfTargets)
		}
		return wrap("writing and committing a transaction", err)
	}
	if len(tx.targets) > 0 {
		tx.tellOfTargets()
	}
	return nil
}

// Write is [Tree.Transact] for what may add rows. It fails with [ErrErased] if an erasure is
// under way, or has ended the rules that were given to [Tree.DecidedBy].
func (t Tree) Write(ctx context.Context, fn func(context.Context, *Tx) error) error {
	return AsErased(t.Transact(ctx, func(ctx context.Context, tx *Tx) error {
		if err := fn(ctx, tx); err != nil {
			return err
		}
		tx.RefuseIfErased(t.decidedBy)
		return nil
	}))
}

// lateCommit is how long after its failure a commit is looked for once more.
const lateCommit = 2 * queryTimeout

func (tx *Tx) tellOfTargets() { tx.store.enqueued(tx.did, slices.Collect(maps.Keys(tx.targets))) }

// acquire takes one of the owner's turns, and a connection from the main pool. It gives up
// early, so that a silent database or a long queue for connections soon gets the caller a 503.
func (t Tree) acquire(ctx context.Context) (*pgxpool.Conn, error) {
	ctx, cancel := context.WithTimeout(ctx, acquireTimeout)
	defer cancel()
	if err := t.takeTurn(ctx); err != nil {
		return nil, err
	}
	conn, err := t.store.pool.acquire(ctx)
	if err != nil {
		t.endTurn()
	}
	return conn, err
}

// keepAlive shows the database that the node runs, until the transaction or ctx ends. Work
// between two statements, such as merging a large patch, is then not taken for a pause.
func (tx *Tx) keepAlive(ctx context.Context) {
	interval := tx.store.idleLimit / 4
	tx.mu.Lock()
	defer tx.mu.Unlock()
	tx.heartbeat = time.AfterFunc(interval, func() {
		tx.mu.Lock()
		defer tx.mu.Unlock()
		if tx.conn == nil || ctx.Err() != nil {
			return
		}
		tx.lost = tx.roundTrip(func() error { return tx.ping(ctx) })
		if tx.lost == nil {
			tx.heartbeat.Reset(interval)
		}
	})
}

// ping needs tx.mu. A long transaction must also be heard by the Citus worker that has its owner.
func (tx *Tx) ping(ctx context.Context) error {
	if !tx.isLong {
		return tx.conn.Ping(ctx)
	}
	ctx, cancel := tx.bound(ctx)
	defer cancel()
	_, err := tx.conn.Exec(ctx, `SELECT FROM owners WHERE owner = $1`, tx.key)
	return err
}

// roundTrip makes one exchange with the database. It needs tx.mu.
func (tx *Tx) roundTrip(exchange func() error) error {
	stalled := tx.isOpen() && time.Since(tx.idleSince) >= tx.store.idleLimit
	err := exchange()
	tx.idleSince = time.Now()
	// PostgreSQL says why it hung up, but a write to the closed connection can fail before that is read.
	if err != nil && stalled && tx.conn.Conn().IsClosed() {
		return fmt.Errorf("%w: %w", errStalled, err)
	}
	return err
}

// isOpen reports whether the database has begun the transaction and not ended it. It needs tx.mu.
func (tx *Tx) isOpen() bool {
	return inTransaction(tx.conn.Conn())
}

// idleStatus is the status of a session that is in no transaction.
const idleStatus = 'I'

func (tx *Tx) hasBegun() bool {
	tx.mu.Lock()
	defer tx.mu.Unlock()
	return tx.isOpen()
}

func inTransaction(conn *pgx.Conn) bool { return conn.PgConn().TxStatus() != idleStatus }

// release rolls back what was not committed. If that fails, the pool closes the connection.
func (tx *Tx) release(ctx context.Context) {
	tx.mu.Lock()
	defer tx.mu.Unlock()
	if tx.heartbeat != nil {
		tx.heartbeat.Stop()
	}
	if tx.isOpen() {
		ctx, cancel := tx.bound(ctx)
		defer cancel()
		_, _ = tx.conn.Exec(ctx, `ROLLBACK`)
	}
	tx.conn.Release()
	tx.conn = nil
}

func (tx *Tx) commit(ctx context.Context) error {
	tx.queueDeliveries()
	// A pooler may hold a transaction's first statements back for minutes, and pass them on after
	// the caller has been told of a failure. With a COMMIT among them they would then take effect.
	if tx.store.target.pooled && !tx.hasBegun() {
		if err := tx.flush(ctx); err != nil {
			return err
		}
	}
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
	ctx, cancel := tx.bound(ctx)
	defer cancel()
	batch := tx.queued
	tx.queued = &pgx.Batch{}
	tx.mu.Lock()
	defer tx.mu.Unlock()
	if tx.lost != nil {
		return tx.lost
	}
	err := tx.roundTrip(func() error {
		results, err := tx.store.pool.send(ctx, tx.conn.Conn(), batch)
		if err != nil {
			return err
		}
		return results.Close()
	})
	if err != nil {
		tx.store.writeFailed(err)
	}
	return err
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
