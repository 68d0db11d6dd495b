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
	// Team and ExpiresAt are those of a membership, whose member is the Subject.
	Team      capspec.Team `json:"team,omitzero"`
	ExpiresAt time.Time    `json:"expires_at,omitzero"`
	// Name is the one that the Subject was given, or has lost.
	Name string `json:"name,omitzero"`
	// Count is how many decisions were not recorded.
	Count int `json:"count,omitzero"`
	// DecidedBy is the version of the rules behind a decision that waits to be written. It is not stored.
	DecidedBy Version `json:"-"`
}

// takeAuditNumbers sets $2 numbers aside, and returns the first.
const takeAuditNumbers = `
	INSERT INTO audit_heads AS old VALUES ($1, $2)
	ON CONFLICT (owner) DO UPDATE SET seq = old.seq + $2 RETURNING seq - $2 + 1`

const insertAuditEntries = `
	INSERT INTO audit (owner, seq, at, kind, actor, subject, path, cap_id, entry)
	VALUES ($1, unnest($2::bigint[]), unnest($3::timestamptz[]), unnest($4::text[]), unnest($5::text[]),
		unnest($6::text[]), unnest($7::text[]), unnest($8::uuid[]), unnest($9::text[]))`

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
		first, err := one(ctx, tx.Tree, "appending to the audit trail", pgx.RowTo[int64], takeAuditNumbers, len(chunk))
		if err != nil {
			return err
		}
		tx.queue(insertAuditEntries, numbersFrom(first, len(chunk)),
			column(chunk, func(e AuditEntry) time.Time { return e.At }),
			column(chunk, func(e AuditEntry) string { return e.Kind }),
			column(chunk, func(e AuditEntry) string { return ReplaceNUL(e.Actor) }),
			column(chunk, func(e AuditEntry) string { return ReplaceNUL(e.Subject) }),
			column(chunk, func(e AuditEntry) string { return e.Path }),
			column(chunk, func(e AuditEntry) uuid.UUID { return e.CapID }),
			texts)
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
	l := list{
		table: "audit", columns: "entry, seq", place: "seq", descending: !f.OldestFirst, after: cursor(after),
		where: f.conditions(),
	}
	f.addRoutes(&l)
	return readPage(ctx, t, "reading the audit trail", l, limit, scanAuditEntry)
}

// auditFamily is the part of a kind before its dot.
const auditFamily = `split_part(kind, '.', 1)`

func (f AuditFilter) conditions() (where conditions) {
	from, to := below(f.Under.String())
	where.add(f.Kind != "", "? IN (kind, "+auditFamily+")", f.Kind)
	where.add(f.Who != "", "? IN (actor, subject)", f.Who)
	where.add(!f.Under.IsRoot(), "path = ? OR path >= ? AND path < ?", f.Under.String(), from, to)
	where.add(f.CapID != uuid.Nil, "cap_id = ?", f.CapID)
	where.add(!f.Since.IsZero(), "at >= ?", f.Since)
	where.add(!f.Until.IsZero(), "at < ?", f.Until)
	return where
}

// addRoutes adds a route for each filter, first those that tend to be short.
func (f AuditFilter) addRoutes(l *list) {
	l.addRoute(f.CapID != uuid.Nil, keyed("cap_id", f.CapID, `cap_id <> '00000000-0000-0000-0000-000000000000'`))
	l.addRoute(f.Who != "", hashed("actor", f.Who, `actor <> ''`), hashed("subject", f.Who, `subject <> ''`))

	const pathStart, hasPath = `left(path, 500)`, `path <> ''`
	from, to := below(f.Under.String())
	l.addRoute(!f.Under.IsRoot(),
		stretch{key: pathStart, indexed: hasPath, value: "left(?, 500)", args: []any{f.Under.String()}},
		stretch{
			key: pathStart, indexed: hasPath,
			bounds: pathStart + " BETWEEN left(?, 500) AND left(?, 500)", args: []any{from, to},
		})

	l.addRoute(!f.Since.IsZero() || !f.Until.IsZero(), stretch{
		key: "at", indexed: "isfinite(at)",
		bounds: "at >= coalesce(?::timestamptz, '-infinity') AND at < coalesce(?::timestamptz, 'infinity')",
		args:   []any{orNull(f.Since), orNull(f.Until)},
	})

	kind := auditFamily
	if strings.Contains(f.Kind, ".") {
		kind = "kind"
	}
	l.addRoute(f.Kind != "", hashed(kind, f.Kind, `kind <> ''`))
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
	_, err := inIndexOrder(ctx, tx.Tree, func(ctx context.Context, t Tree) (int64, error) {
		return t.exec(ctx, "trimming the audit trail", trimDecisions, latest, 4*pruneChunk)
	})
	return err
}

// trimDecisions finds the last $3 decisions that may go, and deletes the decisions in their range.
// It reads backwards, since PostgreSQL can start at a comparison of rows but does not stop at one.
const (
	familyKey   = `hashtextextended(` + auditFamily + `, 0)`
	decisionKey = `hashtextextended('decision', 0)`

	trimDecisions = `
		WITH surplus AS (
			SELECT seq FROM audit
			WHERE owner = $1 AND kind <> '' AND ` + familyKey + ` >= ` + decisionKey + `
				AND (` + familyKey + `, seq) <= (` + decisionKey + `,
					(SELECT seq - $2 FROM audit_heads WHERE owner = $1))
			ORDER BY ` + familyKey + ` DESC, seq DESC LIMIT $3)
		DELETE FROM audit
		WHERE owner = $1 AND kind LIKE 'decision.%'
			AND seq BETWEEN (SELECT min(seq) FROM surplus) AND (SELECT max(seq) FROM surplus)`
)
