package store

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/google/uuid"
	"github.com/jackc/pgx/v5"

	"github.com/caphub/caphub/capspec"
	"github.com/caphub/caphub/internal/archive"
)

// archivedTables are those whose rows an archive has. A tree is empty if none of them has a row of it.
var archivedTables = []string{
	"specs", "team_members", "names", "hold_records", "hold_syncs", "extension_secrets", "closed_endpoints",
	"objects", "assets",
}

// ErrNotEmpty is the error of a load into a tree that has data, or what deleted data leaves.
var ErrNotEmpty = errors.New("the tree is not empty")

// Loader fills an empty tree. What it is given waits for [Loader.Flush].
type Loader struct {
	// ReserveUsed is by how many bytes the rules are over their limit.
	ReserveUsed int

	tx       *Tx
	revision int64
	// lastPosition is the highest that a spec has.
	lastPosition int64

	specs    []*capspec.Spec
	archived []*archive.Spec // one for each of specs
	members  []*capspec.Membership
	// storeBytes is what each store has grown by.
	storeBytes map[string]int64
}

// Load runs fn, which may take any time, and commits unless it fails. Changes of the owner's
// rules and writes to its assets and objects wait meanwhile, on every node.
func (t Tree) Load(ctx context.Context, fn func(context.Context, *Loader) error) error {
	// A look without the locks keeps a load that cannot succeed from holding up anyone.
	if err := t.requireEmpty(ctx); err != nil {
		return err
	}
	err := t.transactLong(ctx, begin, func(ctx context.Context, tx *Tx) error {
		if _, err := tx.LockRules(ctx); err != nil {
			return err
		}
		// Every write shares this lock, so each has ended by now or comes after the load.
		tx.awaitWriters()
		if err := tx.requireEmpty(ctx); err != nil {
			return err
		}
		tx.queue(`DELETE FROM owner_usage WHERE owner = $1`) // A node that needs it counts it anew.
		l := &Loader{tx: tx, storeBytes: map[string]int64{}}
		if err := fn(ctx, l); err != nil {
			return err
		}
		tx.queue(`UPDATE owners SET positions = greatest(positions, $2), reserve_used = $3 WHERE owner = $1`,
			l.lastPosition, l.ReserveUsed)
		return l.Flush(ctx)
	})
	return AsErased(err) // No revision can start during an erasure.
}

func (t Tree) requireEmpty(ctx context.Context) error {
	query := `SELECT false`
	for _, table := range archivedTables {
		query += ` OR EXISTS (SELECT FROM ` + table + ` WHERE owner = $1)`
	}
	hasRows, err := one(ctx, t, "seeing whether a tree is empty", pgx.RowTo[bool], query)
	if err != nil || !hasRows {
		return err
	}
	isBeingErased, err := t.IsBeingErased(ctx)
	if isBeingErased {
		return ErrErased
	}
	return cmp.Or(err, ErrNotEmpty)
}

// StartRevision starts a version of the rules that is later than the tree's own and than the
// given one. It comes before any spec or member. Every node then loads all of the rules.
func (l *Loader) StartRevision(ctx context.Context, after int64) (err error) {
	l.tx.queue(`UPDATE owners SET revision = greatest(revision, $2) WHERE owner = $1`, after)
	l.tx.queue(`DELETE FROM revisions WHERE owner = $1`)
	l.revision, _, err = l.tx.raiseRevision(ctx, 0)
	return err
}

// AddSpec stores a record, which reads as spec. No earlier one may have had its id, or a higher position.
func (l *Loader) AddSpec(record *archive.Spec, spec *capspec.Spec) {
	l.archived = append(l.archived, record)
	l.specs = append(l.specs, spec)
	l.lastPosition = record.Position
}

// AddSpentID keeps an id from being used.
func (l *Loader) AddSpentID(id uuid.UUID) {
	l.tx.queue(`INSERT INTO specs (owner, cap_id, position, revision) VALUES ($1, $2, 0, $3)`, id, l.revision)
}

// AddMember stores a membership. None may be given twice.
func (l *Loader) AddMember(m *capspec.Membership) { l.members = append(l.members, m) }

// AddName stores a name. No DID may be given twice.
func (l *Loader) AddName(name Name) { l.tx.PutName(name) }

// AddHoldRecord stores a record without its specs.
func (l *Loader) AddHoldRecord(r *archive.HoldRecord) {
	l.tx.queue(`INSERT INTO hold_records (owner, hold, kind, rkey, synced, record) VALUES ($1, $2, $3, $4, $5, $6)`,
		r.Hold, r.Kind, r.Key, r.Synced, string(r.Record))
}

// AddHoldSync stores a hold's schedule.
func (l *Loader) AddHoldSync(r *archive.HoldSync) {
	l.tx.queue(`
		INSERT INTO hold_syncs (owner, hold, did, every, next_at, repository, records_from, last_at, last_error,
			applied_copy)
		VALUES ($1, $2, $3, $4, $5, $6, $7, $8, $9, 0)`,
		r.Hold, l.tx.did, orNull(r.Every), r.NextAt, orNull(r.From), orNull(r.RecordsFrom),
		r.LastAt, orNull(r.LastError))
}

// AddExtensionSecret stores the secrets of the extension at path.
func (l *Loader) AddExtensionSecret(path capspec.Path, s archive.Secrets) {
	l.tx.queue(`
		INSERT INTO extension_secrets (owner, path, secret, old_secret, old_secret_until) VALUES ($1, $2, $3, $4, $5)`,
		path.String(), s.Secret, s.OldSecret, s.OldSecretUntil)
}

// AddClosedEndpoint keeps an endpoint closed.
func (l *Loader) AddClosedEndpoint(r *archive.ClosedEndpoint) {
	l.tx.queue(`INSERT INTO closed_endpoints (owner, cap_id, target) VALUES ($1, $2, $3)`, r.CapID, r.Target)
}

// AddObject stores an object. No path may be given twice.
func (l *Loader) AddObject(o *Object) {
	path := o.Path.String()
	keys := valuesText(o.Keys)
	terms := termsOf(path, o.Keys)
	l.tx.addEntries(path, terms)
	l.tx.queue(`INSERT INTO objects (owner, path, keys, terms, filed) VALUES ($1, $2, $3, $4, $5)`,
		path, keys, termsText(terms), fingerprint(path, keys))
}

// AddAsset stores an asset.
func (l *Loader) AddAsset(a *Asset) { l.tx.PutAssetOver(LockedPath{}, a) }

// AddDeletedAsset stores the last version that a path has had.
func (l *Loader) AddDeletedAsset(path capspec.Path, version int64) {
	l.tx.queue(`INSERT INTO assets (owner, path, version) VALUES ($1, $2, $3)`, path.String(), version)
}

// GrowStore adds to the bytes that are counted for the assets below stores/NAME.
func (l *Loader) GrowStore(name string, bytes int64) { l.storeBytes[name] += bytes }

// Audit appends an entry to the trail. It comes last.
func (l *Loader) Audit(ctx context.Context, entry AuditEntry) error { return l.tx.Audit(ctx, entry) }

// The errors of [Loader.Flush] for records that the database does not take.
var (
	ErrRepeatedRecord   = errors.New("a record has the id, the path, the key or the name of another")
	ErrUnstorableRecord = errors.New("a record has a text that is too long to be searched by, or that holds a NUL")
)

// Flush sends what has been added to the database.
func (l *Loader) Flush(ctx context.Context) error {
	const uniqueViolation, limitExceeded = "23505", "54"
	switch err := l.flush(ctx); {
	case sqlState(err) == uniqueViolation:
		return ErrRepeatedRecord
	case isDataError(err), sqlStateClass(err) == limitExceeded:
		return ErrUnstorableRecord
	case err != nil:
		return fmt.Errorf("loading an archive: %w", err)
	}
	return nil
}

func (l *Loader) flush(ctx context.Context) error {
	if err := l.flushSpecs(ctx); err != nil {
		return err
	}
	if err := l.tx.WriteMembers(ctx, l.revision, l.members, nil); err != nil {
		return err
	}
	l.members = nil
	for name, bytes := range l.storeBytes {
		if _, err := l.tx.GrowStore(ctx, name, bytes); err != nil {
			return err
		}
	}
	clear(l.storeBytes)
	if l.tx.queued.Len() == 0 {
		return nil
	}
	return wrap("storing records", l.tx.flush(ctx))
}

// restoreSpecs gives specs that are stored their positions and secrets. As an insert, it finds
// each row by its key, whatever the statistics say of a table that is being filled.
const restoreSpecs = `
	INSERT INTO specs (owner, revision, cap_id, position, secret, old_secret, old_secret_until)
	VALUES ($1, $2, unnest($3::uuid[]), unnest($4::bigint[]), unnest($5::bytea[]), unnest($6::bytea[]),
		unnest($7::timestamptz[]))
	ON CONFLICT (owner, cap_id) DO UPDATE SET position = excluded.position, secret = excluded.secret,
		old_secret = excluded.old_secret, old_secret_until = excluded.old_secret_until`

func (l *Loader) flushSpecs(ctx context.Context) error {
	specs, records := l.specs, l.archived
	l.specs, l.archived = nil, nil
	if len(specs) == 0 {
		return nil
	}
	type record = *archive.Spec
	documents := column(records, func(r record) string { return string(r.Document) })
	if err := l.tx.putSpecs(ctx, specs, documents, l.revision, records[0].Position); err != nil {
		return err
	}
	l.tx.queue(restoreSpecs, l.revision,
		column(records, func(r record) uuid.UUID { return r.ID }),
		column(records, func(r record) int64 { return r.Position }),
		column(records, func(r record) []byte { return r.Secret }),
		column(records, func(r record) []byte { return r.OldSecret }),
		column(records, func(r record) *time.Time { return r.OldSecretUntil }))
	return nil
}
