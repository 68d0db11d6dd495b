package store

import (
	"context"
	"slices"
	"strings"
	"time"

	"github.com/go-json-experiment/json"
	"github.com/google/uuid"
	"github.com/jackc/pgx/v5"

	"github.com/caphub/caphub/capspec"
	"github.com/caphub/caphub/internal/jsondoc"
)

// AuditEntry is one entry of an owner's audit trail.
//
// Its JSON is a stored format, in audit.entry: its tags may never change.
// The wire format is a type of its own, in package api.
type AuditEntry struct {
	// Seq numbers the owner's entries in the order in which they were committed.
	Seq  int64     `json:"seq,omitzero"`
	At   time.Time `json:"at"`
	Kind string    `json:"kind"`
	// Actor did it, and is empty for an anonymous caller. Subject is whom it is
	// about, where that is someone else: a grantee, a requester, the subject of a check.
	Actor   string `json:"actor,omitzero"`
	Subject string `json:"subject,omitzero"`
	// Handle is the handle of the caller that a decision is about, if the hub knew it.
	Handle    string         `json:"handle,omitzero"`
	Operation string         `json:"operation,omitzero"`
	Path      string         `json:"path,omitzero"`
	Reason    capspec.Reason `json:"reason,omitzero"`
	CapID     uuid.UUID      `json:"cap_id,omitzero"`
	RequestID uuid.UUID      `json:"request_id,omitzero"`
	Before    jsondoc.Value  `json:"before,omitzero"`
	After     jsondoc.Value  `json:"after,omitzero"`
	// Count is how many decisions were not recorded.
	Count int `json:"count,omitzero"`
}

const insertAuditEntries = `
	WITH head AS (
		INSERT INTO audit_heads AS old VALUES ($1, $2)
		ON CONFLICT (owner) DO UPDATE SET seq = old.seq + $2 RETURNING seq)
	INSERT INTO audit SELECT $1, head.seq - $2 + n, at, kind, actor, subject, path, cap_id, entry
	FROM head, unnest($3::timestamptz[], $4::text[], $5::text[], $6::text[], $7::text[], $8::uuid[], $9::text[])
		WITH ORDINALITY AS new (at, kind, actor, subject, path, cap_id, entry, n)`

// Audit appends entries to the trail. It holds the trail's lock from then on, so
// it belongs at the end of a transaction.
func (tx *Tx) Audit(ctx context.Context, entries ...AuditEntry) error {
	for chunk := range slices.Chunk(entries, writeChunk) {
		texts := make([]string, len(chunk))
		for i, entry := range chunk {
			text, err := json.Marshal(entry)
			if err != nil {
				return wrap("encoding an audit entry", err)
			}
			texts[i] = string(text)
		}
		_, err := tx.exec(ctx, "appending to the audit trail", insertAuditEntries, len(chunk),
			column(chunk, func(e AuditEntry) time.Time { return e.At }),
			column(chunk, func(e AuditEntry) string { return e.Kind }),
			column(chunk, func(e AuditEntry) string { return ReplaceNUL(e.Actor) }),
			column(chunk, func(e AuditEntry) string { return ReplaceNUL(e.Subject) }),
			column(chunk, func(e AuditEntry) string { return e.Path }),
			column(chunk, func(e AuditEntry) uuid.UUID { return e.CapID }),
			texts)
		if err != nil {
			return err
		}
	}
	return nil
}

// ReplaceNUL replaces each NUL in a name with U+FFFD. PostgreSQL's text holds no NUL,
// so one such name would fail a whole statement.
func ReplaceNUL(name string) string { return strings.ReplaceAll(name, "\x00", "\uFFFD") }

// AuditFilter narrows the trail. Its zero fields let everything through.
type AuditFilter struct {
	// Kind is a whole kind, or the part before its dot.
	Kind string
	// Who is the actor or the subject.
	Who          string
	Under        capspec.Path
	CapID        uuid.UUID
	Since, Until time.Time
	OldestFirst  bool
}

// AuditTrail returns a page of the trail, from after the entry with the given number.
func (t Tree) AuditTrail(ctx context.Context, f AuditFilter, after int64, limit int) (Page[AuditEntry], error) {
	var where conditions
	from, to := below(f.Under.String())
	where.add(f.Kind != "", "? IN (kind, split_part(kind, '.', 1))", f.Kind)
	where.add(f.Who != "", "? IN (actor, subject)", f.Who)
	where.add(!f.Under.IsRoot(), "path = ? OR path >= ? AND path < ?", f.Under.String(), from, to)
	where.add(f.CapID != uuid.Nil, "cap_id = ?", f.CapID)
	where.add(!f.Since.IsZero(), "at >= ?", f.Since)
	where.add(!f.Until.IsZero(), "at < ?", f.Until)
	next, order := "seq < ?", " ORDER BY seq DESC"
	if f.OldestFirst {
		next, order = "seq > ?", " ORDER BY seq"
	}
	where.add(after != 0, next, after)
	return page(ctx, t, "reading the audit trail", limit, scanAuditEntry,
		`SELECT entry, seq FROM audit WHERE owner = $1`+where.sql+order, where.args...)
}

func scanAuditEntry(row pgx.CollectableRow) (AuditEntry, error) {
	var entry AuditEntry
	if err := json.Unmarshal(row.RawValues()[0], &entry); err != nil {
		return entry, err
	}
	err := row.Scan(nil, &entry.Seq)
	return entry, err
}

// TrimDecisions deletes decisions that are not among the given number of latest entries,
// and a bounded number in one call. Other kinds of entry stay until [Store.PruneAudit],
// so that a flood of decisions cannot push out a change of rules.
func (tx *Tx) TrimDecisions(ctx context.Context, latest int64) error {
	_, err := tx.exec(ctx, "trimming the audit trail", `
		DELETE FROM audit WHERE owner = $1 AND seq IN (
			SELECT seq FROM audit WHERE owner = $1 AND kind LIKE 'decision.%'
				AND seq <= (SELECT seq - $2 FROM audit_heads WHERE owner = $1) LIMIT $3)`, latest, 4*pruneChunk)
	return err
}
