package store

import (
	"context"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgtype"

	"github.com/caphub/caphub/internal/archive"
	"github.com/caphub/caphub/internal/problem"
)

// ArchivesAtOnce returns how many archives the pool can spare a connection for, however long they take.
func (s *Store) ArchivesAtOnce() int { return max(int(s.target.config.MaxConns)/4, 1) }

// Snapshot is an owner's data as it was at one moment.
type Snapshot struct {
	tx *Tx
	// Revision is that of the rules.
	Revision int64
}

var errSavingErased = problem.New(problem.Conflict, "the owner's data is being erased, so it cannot be saved")

// WithSnapshot runs fn, which may take any time and holds up no writer.
func (t Tree) WithSnapshot(ctx context.Context, fn func(context.Context, Snapshot) error) error {
	const start = `BEGIN ISOLATION LEVEL REPEATABLE READ, READ ONLY`
	return t.transactLong(ctx, start, func(ctx context.Context, tx *Tx) error {
		tx.queued.Queue(indexOrderOn)
		revision, err := one(ctx, tx.Tree, "taking a snapshot", pgx.RowTo[int64],
			`SELECT revision FROM owners WHERE owner = $1`)
		if err != nil {
			return err
		}
		// What is left of the rules could allow more than all of them did.
		isBeingErased, err := tx.IsBeingErased(ctx)
		if err != nil {
			return err
		}
		if isBeingErased {
			return errSavingErased
		}
		return fn(ctx, Snapshot{tx: tx, Revision: revision})
	})
}

// Records says how to read the rows that an archive has as one kind of record.
type Records[T any] struct {
	Kind archive.Kind[T]
	// sql selects the rows after those that its arguments from $2 on stand for, in their order.
	sql string
	// after returns those arguments. For the zero T, they stand before the first row.
	after func(T) []any
	// fields returns where the columns go.
	fields func(*T) []any
}

// A secret from before a rotation is of no use once its time is over.
const archivedSecrets = secretColumns + `,
	CASE WHEN old_secret_until > now() AND old_secret IS NOT NULL THEN old_secret_until END`

// The rows of each kind.
var (
	SpecRecords = Records[archive.Spec]{
		Kind: archive.Specs,
		sql: `SELECT cap_id, position, document, ` + archivedSecrets + ` FROM specs
			WHERE owner = $1 AND document IS NOT NULL AND position > $2 ORDER BY position`,
		after: func(r archive.Spec) []any { return []any{r.Position} },
		fields: func(r *archive.Spec) []any {
			return []any{&r.ID, &r.Position, (*[]byte)(&r.Document), &r.Secret, &r.OldSecret, &r.OldSecretUntil}
		},
	}
	SpentIDRecords = Records[archive.SpentID]{
		Kind:   archive.SpentIDs,
		sql:    `SELECT cap_id FROM specs WHERE owner = $1 AND document IS NULL AND cap_id > $2 ORDER BY cap_id`,
		after:  func(r archive.SpentID) []any { return []any{r.ID} },
		fields: func(r *archive.SpentID) []any { return []any{&r.ID} },
	}
	MemberRecords = Records[archive.Member]{
		Kind: archive.Members,
		sql: `SELECT ` + memberColumns + ` FROM team_members
			WHERE owner = $1 AND (team, member) > ($2, $3) AND NOT removed ORDER BY team, member`,
		after:  func(r archive.Member) []any { return []any{r.Team, r.Member} },
		fields: func(r *archive.Member) []any { return []any{&r.Team, &r.Member, &r.ExpiresAt, &r.Source} },
	}
	NameRecords = Records[archive.Name]{
		Kind:   archive.Names,
		sql:    `SELECT did, name FROM names WHERE owner = $1 AND did > $2 ORDER BY did`,
		after:  func(r archive.Name) []any { return []any{r.DID} },
		fields: func(r *archive.Name) []any { return []any{&r.DID, &r.Name} },
	}
	HoldRecordRecords = Records[archive.HoldRecord]{
		Kind: archive.HoldRecords,
		sql: `SELECT hold, kind, rkey, synced, record FROM hold_records
			WHERE owner = $1 AND (hold, kind, rkey, synced) > ($2, $3, $4, $5) ORDER BY hold, kind, rkey, synced`,
		after: func(r archive.HoldRecord) []any { return []any{r.Hold, r.Kind, r.Key, r.Synced} },
		fields: func(r *archive.HoldRecord) []any {
			return []any{&r.Hold, &r.Kind, &r.Key, &r.Synced, (*[]byte)(&r.Record)}
		},
	}
	HoldSyncRecords = Records[archive.HoldSync]{
		Kind: archive.HoldSyncs,
		sql: `SELECT hold, coalesce(every, '0'), next_at, coalesce(repository, ''), coalesce(records_from, ''),
				last_at, coalesce(last_error, '')
			FROM hold_syncs WHERE owner = $1 AND hold > $2 ORDER BY hold`,
		after: func(r archive.HoldSync) []any { return []any{r.Hold} },
		fields: func(r *archive.HoldSync) []any {
			return []any{&r.Hold, &r.Every, &r.NextAt, &r.From, &r.RecordsFrom, &r.LastAt, &r.LastError}
		},
	}
	ExtensionSecretRecords = Records[archive.ExtensionSecret]{
		Kind: archive.ExtensionSecrets,
		sql: `SELECT path, ` + archivedSecrets + ` FROM extension_secrets
			WHERE owner = $1 AND path > $2 ORDER BY path`,
		after: func(r archive.ExtensionSecret) []any { return []any{r.Path} },
		fields: func(r *archive.ExtensionSecret) []any {
			return []any{&r.Path, &r.Secret, &r.OldSecret, &r.OldSecretUntil}
		},
	}
	ClosedEndpointRecords = Records[archive.ClosedEndpoint]{
		Kind: archive.ClosedEndpoints,
		sql: `SELECT cap_id, target FROM closed_endpoints
			WHERE owner = $1 AND (cap_id, target) > ($2, $3) ORDER BY cap_id, target`,
		after:  func(r archive.ClosedEndpoint) []any { return []any{r.CapID, r.Target} },
		fields: func(r *archive.ClosedEndpoint) []any { return []any{&r.CapID, &r.Target} },
	}
	ObjectRecords = Records[archive.Object]{
		Kind:   archive.Objects,
		sql:    `SELECT path, keys FROM objects WHERE owner = $1 AND path > $2 ORDER BY path`,
		after:  func(r archive.Object) []any { return []any{r.Path} },
		fields: func(r *archive.Object) []any { return []any{&r.Path, (*[]byte)(&r.Keys)} },
	}
	AssetRecords = Records[archive.Asset]{
		Kind: archive.Assets,
		sql: `SELECT path, version, id IS NULL, id, coalesce(author, ''), coalesce(updated_by, ''),
				created_at, updated_at, coalesce(content_type, ''), coalesce(size, 0), keys
			FROM assets WHERE owner = $1 AND path > $2 ORDER BY path`,
		after: func(r archive.Asset) []any { return []any{r.Path} },
		fields: func(r *archive.Asset) []any {
			return []any{
				&r.Path, &r.Version, &r.Deleted, &r.ID, &r.Author, &r.UpdatedBy,
				&r.CreatedAt, &r.UpdatedAt, &r.ContentType, &r.Size, (*[]byte)(&r.Keys),
			}
		},
	}
)

// EachPage calls fn with all of the records, a page at a time. No statement is under way meanwhile.
func (r Records[T]) EachPage(ctx context.Context, from Snapshot, fn func([]T) error) error {
	scan := func(row pgx.CollectableRow) (record T, err error) {
		err = row.Scan(r.fields(&record)...)
		return record, err
	}
	var last T
	for {
		found, err := page(ctx, from.tx.Tree, "saving "+string(r.Kind), writeChunk, scan, r.sql, r.after(last)...)
		if err != nil {
			return err
		}
		if err := fn(found.Items); err != nil {
			return err
		}
		if !found.More {
			return nil
		}
		last = found.Items[len(found.Items)-1]
	}
}

// AppendContents adds those of the assets from one path up to another to a buffer, in their order.
func (s Snapshot) AppendContents(ctx context.Context, buffer []byte, first, last string) ([]byte, error) {
	scan := func(row pgx.CollectableRow) error {
		var content pgtype.DriverBytes // It is not copied.
		err := row.Scan(&content)
		buffer = append(buffer, content...)
		return err
	}
	err := s.tx.each(ctx, "saving the content of assets", scan, `
		SELECT content FROM assets WHERE owner = $1 AND path BETWEEN $2 AND $3 AND id IS NOT NULL ORDER BY path`,
		first, last)
	return buffer, err
}
