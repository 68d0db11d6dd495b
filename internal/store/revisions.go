package store

import (
	"context"
	"errors"

	"github.com/google/uuid"
	"github.com/jackc/pgx/v5"

	"github.com/caphub/caphub/capspec"
)

// keptRevisions is how far a node may fall behind and still load only the changes.
const keptRevisions = 10_000

// Version identifies one state of an owner's rules. The zero Version has no rules.
type Version struct {
	// Revision rises with each change.
	Revision int64
	// Stamp is random. It tells apart two states with the same revision, as after a restore.
	Stamp uuid.UUID
}

// Version reads the version of an owner's rules with a query that begins after
// the call does. Concurrent calls share one query.
func (s *Store) Version(ctx context.Context, owner capspec.DID) (Version, error) {
	version, err := s.versions.Do(ctx, owner)
	if errors.Is(err, errSharedRead) { // The worker that failed may be another owner's.
		found, err := s.readShardedVersions(ctx, []capspec.DID{owner})
		return found[owner], s.versionError(err)
	}
	return version, err
}

var errStandby = errors.New("the database is a read-only standby, which may not have seen a revocation yet")

// The join keeps one row, with the state of recovery, even if no owner is found.
const selectVersions = `
	SELECT pg_is_in_recovery(), o.did, o.revision, o.revision_stamp
	FROM (SELECT) AS always LEFT JOIN owners o ON o.owner = ANY ($1)`

// selectVersion is a cheaper selectVersions for the usual case of one owner.
const selectVersion = `
	SELECT pg_is_in_recovery(), o.did, o.revision, o.revision_stamp
	FROM (SELECT) AS always LEFT JOIN owners o ON o.owner = $1`

// errSharedRead marks the failure of a read that went to the shards of several owners.
var errSharedRead = errors.New("the read for several owners failed")

// foundVersions has no entry for an owner without rules.
type foundVersions map[capspec.DID]Version

// scan reads a row of selectVersions, or of its like.
func (found foundVersions) scan(row pgx.CollectableRow) error {
	var standby bool
	var did *string
	var revision *int64
	var stamp *uuid.UUID
	if err := row.Scan(&standby, &did, &revision, &stamp); err != nil {
		return err
	}
	if standby {
		return errStandby
	}
	if did != nil {
		found[capspec.DID(*did)] = Version{*revision, *stamp}
	}
	return nil
}

func (s *Store) readVersions(owners []capspec.DID) ([]Version, error) {
	read := s.readPlainVersions
	sharded := s.target.citus.Load()
	if sharded {
		read = s.readShardedVersions
	}
	found, err := read(context.Background(), owners)
	if err != nil && sharded && len(owners) > 1 {
		return nil, errSharedRead
	}
	if err != nil {
		return nil, s.versionError(err)
	}
	return column(owners, func(owner capspec.DID) Version { return found[owner] }), nil
}

func (s *Store) versionError(err error) error {
	if errors.Is(err, errStandby) { // a proxy has moved the connections: look for the primary again
		s.disconnect()
	}
	return wrap("reading the version of the rules", err)
}

func (s *Store) readPlainVersions(ctx context.Context, owners []capspec.DID) (foundVersions, error) {
	ctx, cancel := context.WithTimeout(ctx, quickTimeout)
	defer cancel()
	found := make(foundVersions, len(owners))
	db := autocommit{s.fast}
	if len(owners) == 1 {
		return found, db.query(ctx, found.scan, selectVersion, []any{ownerKey(owners[0])})
	}
	return found, db.query(ctx, found.scan, selectVersions, []any{column(owners, ownerKey)})
}

// On Citus the coordinator must not be a standby, or it could name a shard's old place, and neither
// must the worker. A worker says so with each row that it has, and selectVersion asks it without one.
const (
	selectCoordinator = `SELECT pg_is_in_recovery(), NULL::text, NULL::bigint, NULL::uuid`
	selectInShards    = `SELECT pg_is_in_recovery(), did, revision, revision_stamp FROM owners WHERE `
)

// readShardedVersions asks only the shards of the given owners.
func (s *Store) readShardedVersions(ctx context.Context, owners []capspec.DID) (foundVersions, error) {
	ctx, cancel := context.WithTimeout(ctx, quickTimeout)
	defer cancel()
	found := make(foundVersions, len(owners))
	scan := func(rows pgx.Rows) error { return eachRow(rows, found.scan) }
	var first pgx.Batch
	first.Queue(selectCoordinator).Query(scan)
	if len(owners) == 1 {
		first.Queue(selectInShards+`owner = $1`, ownerKey(owners[0])).Query(scan)
	} else {
		first.Queue(selectInShards+`owner = ANY ($1)`, column(owners, ownerKey)).Query(scan)
	}
	if err := s.fast.SendBatch(ctx, &first).Close(); err != nil {
		return nil, err
	}
	var missing pgx.Batch
	for _, owner := range owners {
		if _, ok := found[owner]; !ok {
			missing.Queue(selectVersion, ownerKey(owner)).Query(scan)
		}
	}
	if missing.Len() == 0 {
		return found, nil
	}
	return found, s.fast.SendBatch(ctx, &missing).Close()
}

// LockRules takes the owner's row lock, which every change of rules needs, and
// returns the version that holds until the transaction ends.
func (tx *Tx) LockRules(ctx context.Context) (Version, error) {
	return one(ctx, tx.Tree, "locking the rules", pgx.RowToStructByPos[Version], `
		INSERT INTO owners (owner, did) VALUES ($1, $2)
		ON CONFLICT (owner) DO UPDATE SET revision = owners.revision
		RETURNING revision, revision_stamp`, tx.did)
}

// raiseRevision starts a new version, and sets positions aside for new specs.
func (tx *Tx) raiseRevision(ctx context.Context, specs int) (revision, firstPosition int64, err error) {
	stamp := uuid.New()
	scan := func(row pgx.CollectableRow) error { return row.Scan(&revision, &firstPosition) }
	err = tx.each(ctx, "raising the revision", scan, `
		UPDATE owners SET revision = revision + 1, revision_stamp = $2, positions = positions + $3
		WHERE owner = $1 RETURNING revision, positions - $3 + 1`, stamp, specs)
	if err != nil {
		return 0, 0, err
	}
	tx.queue(`INSERT INTO revisions VALUES ($1, $2, $3)`, revision, stamp)
	if revision > keptRevisions {
		tx.queue(`DELETE FROM revisions WHERE owner = $1 AND revision = $2`, revision-keptRevisions)
		tx.queue(`DELETE FROM team_members WHERE owner = $1 AND revision = $2 AND removed`, revision-keptRevisions)
	}
	return revision, firstPosition, nil
}
