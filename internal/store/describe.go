package store

import (
	"context"
	"slices"

	"github.com/jackc/pgx/v5"
)

// pgx has the server describe a batch's new statements before it runs any, and so before the
// settings. In a pooler's session they would be looked up on whatever search path was left there.

// maxDescribed bounds a [described]. pgx keeps twice as many, and so drops none that is in it.
const maxDescribed = 256

// described are the statements of which pgx has a description, on one connection.
type described map[string]bool

func describedOn(conn *pgx.Conn) described {
	const key = "described"
	data := conn.PgConn().CustomData()
	known, _ := data[key].(described)
	if known == nil || len(known) >= maxDescribed {
		known = described{}
		data[key] = known
	}
	return known
}

// add notes the statements of a batch, and reports whether any is new.
func (d described) add(b *pgx.Batch) bool {
	before := len(d)
	for _, statement := range b.QueuedQueries {
		d[statement.SQL] = true
	}
	return len(d) > before
}

// send sends a batch that has its settings, or that continues a transaction. If the batch
// fails, the caller must roll back.
func (p *pool) send(ctx context.Context, conn *pgx.Conn, b *pgx.Batch) (pgx.BatchResults, error) {
	var wrapped bool
	if onCitus(conn) {
		b, wrapped = forCitus(b, inTransaction(conn))
	}
	var results pgx.BatchResults
	if p.pooled {
		known := describedOn(conn)
		// A batch with a new statement has its transaction begun ahead of it, which costs a round trip.
		if known.add(b) && !inTransaction(conn) {
			if _, err := conn.Exec(ctx, begin+"; "+p.settings); err != nil {
				clear(known)
				return nil, err
			}
			b = alreadyBegun(b)
			wrapped = false
		}
		results = describedResults{BatchResults: conn.SendBatch(ctx, b), known: known}
	} else {
		results = conn.SendBatch(ctx, b)
	}
	if wrapped {
		_, _ = results.Exec() // The caller expects no answer to BEGIN. If it fails, so does the next.
	}
	return results, nil
}

// alreadyBegun returns b as it is sent when its first transaction is open.
func alreadyBegun(b *pgx.Batch) *pgx.Batch {
	if b.QueuedQueries[0].SQL == begin {
		return &pgx.Batch{QueuedQueries: b.QueuedQueries[1:]}
	}
	committed := &pgx.Batch{QueuedQueries: slices.Clone(b.QueuedQueries)}
	committed.Queue(`COMMIT`)
	return committed
}

// describedResults forget what was described if the batch fails, since pgx then drops descriptions.
type describedResults struct {
	pgx.BatchResults
	known described
}

func (r describedResults) Close() error {
	err := r.BatchResults.Close()
	if err != nil {
		clear(r.known)
	}
	return err
}
