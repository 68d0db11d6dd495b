package store

import (
	"context"
	"errors"
	"strings"

	"github.com/google/uuid"
	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"

	"github.com/caphub/caphub/internal/problem"
)

// ErrErased refuses a write that an erasure has overtaken.
var ErrErased = problem.New(problem.Conflict,
	"the owner's data is being erased, or was erased during this request, so nothing was stored: try again later")

// A guard goes out with the commit, so it must fail by itself. It does so by reading erasedText as a number.
const (
	erasedText        = "the owner is erased"
	invalidText       = "22P02"
	noRulesConstraint = "erased_owners_have_no_rules"

	// An erasure deletes all revisions as it begins, and those of a new start have other stamps.
	guardRules = `SELECT (CASE count(*) WHEN 0 THEN '` + erasedText + `' END)::int
		FROM revisions WHERE owner = $1 AND revision = $2 AND stamp = $3`
	// What is allowed without any rules is also allowed after an erasure, so only one under way stops it.
	guardNoRules = `SELECT (CASE WHEN erasure IS NOT NULL THEN '` + erasedText + `' END)::int
		FROM owners WHERE owner = $1`
)

// RefuseIfErased makes the transaction fail if the rules that allowed it have been erased, or an erasure
// is under way. It takes no round trip. It holds up an erasure from then on, so it belongs at the end.
// [AsErased] makes sense of the failure.
func (tx *Tx) RefuseIfErased(decidedBy Version) {
	tx.shareUsageLock()
	if decidedBy == (Version{}) {
		tx.queue(guardNoRules)
	} else {
		tx.queue(guardRules, decidedBy.Revision, decidedBy.Stamp)
	}
}

// AsErased returns [ErrErased] for the error of a transaction that an erasure has stopped, and any other as it is.
func AsErased(err error) error {
	answer, ok := errors.AsType[*pgconn.PgError](err)
	if !ok {
		return err
	}
	byGuard := answer.Code == invalidText && strings.Contains(answer.Message, erasedText)
	// Citus adds a shard's number to the constraint's name, and passes on only the message.
	byConstraint := isDataError(err) && strings.Contains(answer.Message, noRulesConstraint)
	if byGuard || byConstraint {
		return ErrErased
	}
	return err
}

// existence is whether an owner has data.
type existence int

const (
	withoutData existence = iota
	withData
	beingErased
)

// existence returns the owner's, and keeps an erasure from beginning or ending until the transaction has.
func (tx *Tx) existence(ctx context.Context) (existence, error) {
	const op = "asking whether an owner has data"
	tx.shareUsageLock()
	erasing, err := all(ctx, tx.Tree, op, pgx.RowTo[bool], `SELECT erasure IS NOT NULL FROM owners WHERE owner = $1`)
	switch {
	case err != nil:
		return withoutData, err
	case len(erasing) > 0 && erasing[0]:
		return beingErased, nil
	case len(erasing) > 0:
		return withData, nil
	}
	for _, table := range []*keyedTable{assetsTable, objectsTable} {
		found, err := one(ctx, tx.Tree, op, pgx.RowTo[bool],
			`SELECT true FROM `+table.name+` WHERE owner = $1 ORDER BY path LIMIT 1`)
		if err != nil {
			return withoutData, err
		}
		if found {
			return withData, nil
		}
	}
	return withoutData, nil
}

// unerased returns those of the versions that no erasure has ended. The zero Version is always among them.
func (tx *Tx) unerased(ctx context.Context, versions []Version) (map[Version]bool, error) {
	found := map[Version]bool{{}: true}
	var revision int64
	var stamp uuid.UUID
	err := tx.each(ctx, "reading revisions", func(row pgx.CollectableRow) error {
		err := row.Scan(&revision, &stamp)
		found[Version{revision, stamp}] = true
		return err
	}, `SELECT revision, stamp FROM revisions WHERE owner = $1 AND revision = ANY ($2)`,
		column(versions, func(v Version) int64 { return v.Revision }))
	return found, err
}
