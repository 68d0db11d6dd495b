package store

import (
	"context"
	"slices"

	"github.com/jackc/pgx/v5"
)

// HoldRecord is a stored crew, barred or captain record.
type HoldRecord struct {
	Kind, Key string
	// Synced says that it came from a PDS.
	Synced bool
	JSON   []byte
}

const selectHoldRecords = `SELECT kind, rkey, synced, record FROM hold_records WHERE owner = $1 AND hold = $2`

var scanHoldRecord = pgx.RowToStructByPos[HoldRecord]

// HoldRecords returns the records under one key, at most two: first the one that was
// written through the hub, then the synced one.
func (t Tree) HoldRecords(ctx context.Context, hold, kind, key string) ([]HoldRecord, error) {
	return all(ctx, t, "reading a hold's record", scanHoldRecord,
		selectHoldRecords+` AND kind = $3 AND rkey = $4 ORDER BY synced`, hold, kind, key)
}

// AllHoldRecords returns every record of a hold.
func (t Tree) AllHoldRecords(ctx context.Context, hold string) ([]HoldRecord, error) {
	return all(ctx, t, "reading a hold's records", scanHoldRecord, selectHoldRecords, hold)
}

// HoldRecordsAfter returns a page of the records of last's kind that follow it.
func (t Tree) HoldRecordsAfter(ctx context.Context, hold string, last HoldRecord, limit int) (Page[HoldRecord], error) {
	return page(ctx, t, "listing a hold's records", limit, scanHoldRecord,
		selectHoldRecords+` AND kind = $3 AND (rkey, synced) > ($4, $5) ORDER BY rkey, synced`,
		hold, last.Kind, last.Key, last.Synced)
}

// Holds returns a page of the names of the holds that have records.
func (t Tree) Holds(ctx context.Context, after string, limit int) (Page[string], error) {
	return page(ctx, t, "listing holds", limit, pgx.RowTo[string],
		`SELECT DISTINCT hold FROM hold_records WHERE owner = $1 AND hold > $2 ORDER BY hold`, after)
}

const (
	deleteHoldRecords = `
		DELETE FROM hold_records WHERE owner = $1 AND hold = $2 AND (kind, rkey, synced) IN (
			SELECT kind, rkey, synced
			FROM unnest($3::text[], $4::text[], $5::bool[], $6::text[]) AS given (kind, rkey, synced, record))`
	insertHoldRecords = `
		INSERT INTO hold_records
		VALUES ($1, $2, unnest($3::text[]), unnest($4::text[]), unnest($5::bool[]), unnest($6::text[]))`
)

// WriteHoldRecords removes records, and then stores others.
func (tx *Tx) WriteHoldRecords(ctx context.Context, hold string, remove, put []HoldRecord) error {
	if err := tx.execOnHoldRecords(ctx, "removing a hold's records", deleteHoldRecords, hold, remove); err != nil {
		return err
	}
	return tx.execOnHoldRecords(ctx, "storing a hold's records", insertHoldRecords, hold, put)
}

// execOnHoldRecords runs a statement that takes the records as arrays, once for each chunk of them.
func (tx *Tx) execOnHoldRecords(ctx context.Context, op, sql, hold string, records []HoldRecord) error {
	for chunk := range slices.Chunk(records, writeChunk) {
		_, err := tx.exec(ctx, op, sql, hold,
			column(chunk, func(r HoldRecord) string { return r.Kind }),
			column(chunk, func(r HoldRecord) string { return r.Key }),
			column(chunk, func(r HoldRecord) bool { return r.Synced }),
			column(chunk, func(r HoldRecord) string { return string(r.JSON) }))
		if err != nil {
			return err
		}
	}
	return nil
}
