package store

import (
	"context"
	"errors"
	"time"

	"github.com/google/uuid"
	"github.com/jackc/pgx/v5"

	"github.com/caphub/caphub/capspec"
)

// Changes takes an owner's rules from one version to another.
type Changes struct {
	Version Version
	// Whole says that the earlier version is too old or was undone by a restore,
	// and that Put and PutMembers hold all rules.
	Whole                     bool
	Put                       []*capspec.Spec
	Remove                    []uuid.UUID
	PutMembers, RemoveMembers []*capspec.Membership
}

var errSilent = errors.New("the database stopped answering while rules were loaded")

// selectChanges is one statement, so that it sees one state of the database. It has
// one row for the owner, which alone has a revision, one for each changed spec, and one for
// each changed membership. The fifth column is a spec's document or a membership's source, and NULL once
// either is gone.
const selectChanges = `
	WITH head AS (
		SELECT revision, revision_stamp AS stamp, pg_is_in_recovery() AS standby,
			NOT EXISTS (SELECT FROM revisions WHERE owner = $1 AND revision = $2 AND stamp = $3) AS whole
		FROM owners WHERE owner = $1)
	SELECT revision, whole, standby, stamp, NULL, NULL, NULL, NULL::timestamptz FROM head
	UNION ALL
	SELECT NULL, NULL, NULL, cap_id, document, NULL, NULL, NULL FROM specs
	WHERE owner = $1 AND revision > (SELECT CASE WHEN whole THEN 0 ELSE $2 END FROM head)
		AND (document IS NOT NULL OR NOT (SELECT whole FROM head))
	UNION ALL
	SELECT NULL, NULL, NULL, NULL, CASE WHEN NOT removed THEN source END, team, member, expires_at FROM team_members
	WHERE owner = $1 AND revision > (SELECT CASE WHEN whole THEN 0 ELSE $2 END FROM head)
		AND (NOT removed OR NOT (SELECT whole FROM head))`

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
	var specs specReader
	err := t.db.query(ctx, func(row pgx.CollectableRow) error {
		silence.Reset(t.store.loadSilence)
		columns := row.RawValues()
		if revision := columns[0]; revision != nil {
			return c.scanOwner(row)
		}
		if team := columns[5]; team != nil {
			return c.scanMembership(row)
		}
		return c.scanSpec(row, &specs)
	}, selectChanges, []any{t.key, since.Revision, since.Stamp})
	c.Put = specs.finish()
	if cause := context.Cause(ctx); cause != nil && errors.Is(err, context.Canceled) {
		err = cause
	}
	return c, wrap("loading the rules", err)
}

func (c *Changes) scanOwner(row pgx.CollectableRow) error {
	var standby bool
	if err := row.Scan(&c.Version.Revision, &c.Whole, &standby, &c.Version.Stamp, nil, nil, nil, nil); err != nil {
		return err
	}
	if standby {
		return errStandby
	}
	return nil
}

// scanSpec takes the columns as they came, the id in binary. Scan would take it through its text.
func (c *Changes) scanSpec(row pgx.CollectableRow, specs *specReader) error {
	columns := row.RawValues()
	id, err := uuid.FromBytes(columns[3])
	if err != nil {
		return err
	}
	if document := columns[4]; document != nil {
		specs.add(id, document)
	} else {
		c.Remove = append(c.Remove, id)
	}
	return nil
}

func (c *Changes) scanMembership(row pgx.CollectableRow) error {
	var stored storedMembership
	var source *string
	if err := row.Scan(nil, nil, nil, nil, &source, &stored.Team, &stored.Member, &stored.ExpiresAt); err != nil {
		return err
	}
	if source == nil {
		c.RemoveMembers = append(c.RemoveMembers, stored.read())
		return nil
	}
	stored.Source = *source
	c.PutMembers = append(c.PutMembers, stored.read())
	return nil
}
