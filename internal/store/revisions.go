package store

import (
	"context"
	"errors"
	"time"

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

// Changes takes an owner's rules from one version to another.
type Changes struct {
	Version Version
	// Whole says that the earlier version is too old or was undone by a restore,
	// and that Put holds every spec.
	Whole  bool
	Put    []*capspec.Spec
	Remove []uuid.UUID
}

var errSilent = errors.New("the database stopped answering while rules were loaded")

// selectChanges is one statement, so that it sees one state of the database. It has
// one row for the owner, which alone has a revision, and one for each changed spec.
const selectChanges = `
	WITH head AS (
		SELECT revision, revision_stamp AS stamp, pg_is_in_recovery() AS standby,
			NOT EXISTS (SELECT FROM revisions WHERE owner = $1 AND revision = $2 AND stamp = $3) AS whole
		FROM owners WHERE owner = $1)
	SELECT revision, whole, standby, stamp, NULL FROM head
	UNION ALL
	SELECT NULL, NULL, NULL, cap_id, document FROM specs
	WHERE owner = $1 AND revision > (SELECT CASE WHEN whole THEN 0 ELSE $2 END FROM head)
		AND (document IS NOT NULL OR NOT (SELECT whole FROM head))`

// Changes returns what has happened to the rules since a version.
func (t Tree) Changes(ctx context.Context, since Version) (Changes, error) {
	ctx, cancel := context.WithTimeout(ctx, loadTimeout)
	defer cancel()
	// All of the owner's requests wait for this load. A large one may take until loadTimeout,
	// but one that gets no rows is given up sooner: the host may be gone.
	ctx, giveUp := context.WithCancelCause(ctx)
	defer giveUp(nil)
	silence := time.AfterFunc(t.store.loadSilence, func() { giveUp(errSilent) })
	defer silence.Stop()

	c := Changes{Whole: true} // an owner without a row has no rules
	err := t.db.query(ctx, func(row pgx.CollectableRow) error {
		silence.Reset(t.store.loadSilence)
		if revision := row.RawValues()[0]; revision != nil {
			return c.scanOwner(row)
		}
		return c.scanSpec(row)
	}, selectChanges, []any{t.key, since.Revision, since.Stamp})
	if cause := context.Cause(ctx); cause != nil && errors.Is(err, context.Canceled) {
		err = cause
	}
	return c, wrap("loading the rules", err)
}

func (c *Changes) scanOwner(row pgx.CollectableRow) error {
	var standby bool
	if err := row.Scan(&c.Version.Revision, &c.Whole, &standby, &c.Version.Stamp, nil); err != nil {
		return err
	}
	if standby {
		return errStandby
	}
	return nil
}

func (c *Changes) scanSpec(row pgx.CollectableRow) error {
	var id uuid.UUID
	if err := row.Scan(nil, nil, nil, &id, nil); err != nil {
		return err
	}
	if document := row.RawValues()[4]; document != nil {
		c.Put = append(c.Put, capspec.ReadStored(id, document))
	} else {
		c.Remove = append(c.Remove, id)
	}
	return nil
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
