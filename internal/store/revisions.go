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
	return s.versions.Do(ctx, owner)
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

func (s *Store) readVersions(owners []capspec.DID) ([]Version, error) {
	ctx, cancel := context.WithTimeout(context.Background(), quickTimeout)
	defer cancel()
	found := make(map[capspec.DID]Version, len(owners))
	scan := func(row pgx.CollectableRow) error {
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
	db := autocommit{s.fast}
	var err error
	if len(owners) == 1 {
		err = db.query(ctx, scan, selectVersion, []any{ownerKey(owners[0])})
	} else {
		err = db.query(ctx, scan, selectVersions, []any{column(owners, ownerKey)})
	}
	if errors.Is(err, errStandby) { // a proxy has moved the connections: look for the primary again
		s.disconnect()
	}
	if err != nil {
		return nil, wrap("reading the version of the rules", err)
	}
	return column(owners, func(owner capspec.DID) Version { return found[owner] }), nil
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
	scan := func(row pgx.CollectableRow) error { return row.Scan(&revision, &firstPosition) }
	err = tx.each(ctx, "raising the revision", scan, `
		WITH raised AS (
			UPDATE owners SET revision = revision + 1, revision_stamp = $2, positions = positions + $3
			WHERE owner = $1 RETURNING revision, positions),
		logged AS (INSERT INTO revisions SELECT $1, revision, $2 FROM raised),
		pruned AS (DELETE FROM revisions WHERE owner = $1 AND revision = (SELECT revision - $4 FROM raised))
		SELECT revision, positions - $3 + 1 FROM raised`, uuid.New(), specs, keptRevisions)
	return revision, firstPosition, err
}
