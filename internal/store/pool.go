package store

import (
	"context"
	"errors"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"
	"github.com/jackc/pgx/v5/pgxpool"
)

// durableCommit makes a commit wait for the disk, and for the synchronous standbys if there
// are any. "off" waits for neither and "local" for no standby, so a crash or a failover could
// undo a revocation. The operator's other choices are kept.
const durableCommit = `CASE WHEN current_setting('synchronous_commit') IN ('off', 'local')
	THEN set_config('synchronous_commit', 'on', true) END`

// pool is a pool of connections on which every transaction begins with the same settings.
// They are made anew each time, since a pooler shares sessions and an operator can change a
// default at any moment. They go out with the statement, and so cost no round trip.
type pool struct {
	conns *pgxpool.Pool
	// settings is a statement without arguments, or empty if there is nothing to set.
	settings string
	// pooled says that the sessions are a pooler's, and so only the settings bind a statement to the schema.
	pooled bool
	// shuttingDown is called when the server refuses a connection because it is stopping or starting.
	shuttingDown func()
}

// acquire takes a connection. The caller must begin its transactions with the settings.
func (p *pool) acquire(ctx context.Context) (*pgxpool.Conn, error) {
	conn, err := p.conns.Acquire(ctx)
	if err == nil {
		return conn, nil
	}
	if sqlState(err) == cannotConnectNow {
		p.shuttingDown()
	}
	return nil, noConnectionError{err}
}

// SendBatch sends statements in one round trip, as one transaction or as several that each start
// with begin. The answers go to the statements' callbacks, when the result is closed.
func (p *pool) SendBatch(ctx context.Context, b *pgx.Batch) *sentBatch {
	conn, err := p.acquire(ctx)
	if err != nil {
		return &sentBatch{err: err}
	}
	results, err := p.send(ctx, conn.Conn(), p.withSettings(b))
	if err != nil {
		conn.Release()
		return &sentBatch{err: err}
	}
	release := func() {
		if inTransaction(conn.Conn()) {
			_, _ = conn.Exec(ctx, `ROLLBACK`) // If it fails, the pool closes the connection.
		}
		conn.Release()
	}
	return &sentBatch{release: release, results: results}
}

// withSettings returns b with the settings at the start of each of its transactions.
func (p *pool) withSettings(b *pgx.Batch) *pgx.Batch {
	if p.settings == "" {
		return b
	}
	with := &pgx.Batch{QueuedQueries: make([]*pgx.QueuedQuery, 0, b.Len()+1)}
	for i, statement := range b.QueuedQueries {
		if i == 0 && statement.SQL != begin {
			with.Queue(p.settings)
		}
		with.QueuedQueries = append(with.QueuedQueries, statement)
		if statement.SQL == begin {
			with.Queue(p.settings)
		}
	}
	return with
}

// sentBatch is a batch whose answers are still to be read.
type sentBatch struct {
	// release gives the connection back. It is nil once the batch is closed, or if it could not be sent.
	release func()
	results pgx.BatchResults
	err     error
}

// Close reads the remaining answers, which include that of the commit, and returns the first error.
func (b *sentBatch) Close() error {
	if b.release != nil {
		b.err = b.results.Close()
		b.release()
		b.release = nil
	}
	return b.err
}

// Exec runs a statement as a transaction of its own.
func (p *pool) Exec(ctx context.Context, sql string, args ...any) (tag pgconn.CommandTag, err error) {
	var b pgx.Batch
	b.Queue(sql, args...).Exec(func(answer pgconn.CommandTag) error {
		tag = answer
		return nil
	})
	err = p.SendBatch(ctx, &b).Close()
	return tag, err
}

// Query runs a query as a transaction of its own, which has committed once the rows have
// ended without an error. As in pgx, an error is also that of the rows, which are never nil.
func (p *pool) Query(ctx context.Context, sql string, args ...any) (pgx.Rows, error) {
	var b pgx.Batch
	b.Queue(sql, args...)
	sent := p.SendBatch(ctx, &b)
	if sent.err != nil {
		return failedRows{err: sent.err}, sent.err
	}
	if p.settings != "" {
		_, _ = sent.results.Exec() // If it fails, so does the next.
	}
	rows, err := sent.results.Query()
	if err != nil {
		_ = sent.Close() // It has the same error.
		return failedRows{err: err}, err
	}
	return &batchRows{Rows: rows, batch: sent}, nil
}

// failedRows are those of a query that failed before its first row. No method for reading a row applies.
type failedRows struct {
	pgx.Rows
	err error
}

func (failedRows) Next() bool   { return false }
func (failedRows) Close()       {}
func (r failedRows) Err() error { return r.err }

// batchRows are the rows of the last statement of a batch, which ends with them.
type batchRows struct {
	pgx.Rows
	batch *sentBatch
}

func (r *batchRows) Next() bool {
	if r.Rows.Next() {
		return true
	}
	r.Close()
	return false
}

func (r *batchRows) Close() {
	r.Rows.Close()
	_ = r.batch.Close() // Err returns it.
}

func (r *batchRows) Err() error {
	if err := r.Rows.Err(); err != nil {
		return err
	}
	return r.batch.err
}

// QueryRow is like [pool.Query] for one row. Without one, Scan returns [pgx.ErrNoRows].
func (p *pool) QueryRow(ctx context.Context, sql string, args ...any) pgx.Row {
	rows, _ := p.Query(ctx, sql, args...) // The rows have the error.
	return firstRow{rows}
}

type firstRow struct{ rows pgx.Rows }

func (r firstRow) Scan(into ...any) error {
	_, err := pgx.CollectOneRow(r.rows, func(row pgx.CollectableRow) (struct{}, error) {
		return struct{}{}, row.Scan(into...)
	})
	return err
}

// BeginTx starts a transaction that is not about one owner. For those, see [Tree.Transact].
func (p *pool) BeginTx(ctx context.Context, options pgx.TxOptions) (pgx.Tx, error) {
	tx, err := p.conns.BeginTx(ctx, options)
	if err != nil {
		return nil, noConnectionError{err}
	}
	if _, err := tx.Exec(ctx, p.settings); err != nil {
		return nil, errors.Join(err, tx.Rollback(ctx))
	}
	return tx, nil
}

// Begin is [pool.BeginTx] at the level of isolation that the hub's statements are written for.
func (p *pool) Begin(ctx context.Context) (pgx.Tx, error) {
	return p.BeginTx(ctx, pgx.TxOptions{IsoLevel: pgx.ReadCommitted})
}
