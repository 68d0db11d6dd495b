package store

import (
	"context"
	"crypto/sha256"
	"errors"
	"strconv"
	"strings"

	"github.com/google/uuid"
	"github.com/jackc/pgx/v5"

	"github.com/caphub/caphub/capspec"
)

// keyedTable is a table whose rows have control keys, and are filed in control_keys under their terms.
type keyedTable struct {
	name string
	// fingerprint is what the column "filed" holds while a row's terms are up to date.
	fingerprint string
	// hubKeys selects the author, the last writer and the content type.
	hubKeys string
	// exists is the condition for the rows that are not left over from a deletion.
	exists string
	// inSpan selects the rows from span.low up to span.high, in the order of their paths.
	inSpan   string
	termsFor func(name string, filter capspec.Value) []term
}

var (
	assetsTable = &keyedTable{
		name:        "assets",
		fingerprint: fingerprintSQL("path", "author", "updated_by", "content_type", "keys"),
		hubKeys:     `coalesce(author, ''), coalesce(updated_by, ''), coalesce(content_type, '')`,
		exists:      `id IS NOT NULL`,
		// These operators are those of the index assets_not_deleted.
		inSpan: `SELECT ` + assetColumns + `, NULL::bytea AS content FROM assets
			WHERE owner = $1 AND path ~>=~ span.low AND path ~<~ span.high AND id IS NOT NULL
			ORDER BY path USING ~<~`,
		termsFor: assetTermsFor,
	}
	objectsTable = &keyedTable{
		name:        "objects",
		fingerprint: fingerprintSQL("path", "keys"),
		hubKeys:     `'', '', ''`,
		exists:      `true`,
		inSpan: `SELECT path, keys FROM objects
			WHERE owner = $1 AND path >= span.low AND path < span.high ORDER BY path`,
		termsFor: objectTermsFor,
	}
)

// fingerprint returns a hash of what a row's terms are made from.
func fingerprint(texts ...string) []byte {
	digest := sha256.Sum256([]byte(strings.Join(texts, "\n")))
	return digest[:8]
}

// fingerprintSQL is [fingerprint] of columns, as the indexes of unfiled rows have it.
func fingerprintSQL(columns ...string) string {
	text := strings.Join(columns, ` || E'\n' || `)
	return `substr(sha256(decode(replace(` + text + `, E'\\', E'\\\\'), 'escape')), 1, 8)`
}

// assetFingerprint returns the fingerprint of an asset whose keys are stored as the given text.
func assetFingerprint(a *Asset, keys string) []byte {
	return fingerprint(a.Path.String(), a.Author, a.UpdatedBy, a.ContentType, keys)
}

// filedAlike reports whether two versions of an asset agree in all that their fingerprints are made from.
func filedAlike(a, b *Asset) bool {
	return a.Author == b.Author && a.UpdatedBy == b.UpdatedBy && a.ContentType == b.ContentType &&
		valuesText(a.Keys) == valuesText(b.Keys)
}

// termsText returns terms as the column "terms" holds them.
func termsText(terms []term) string {
	return strings.Join(column(terms, func(t term) string { return strconv.FormatInt(t, 10) }), " ")
}

// unfiled is the condition of the table's index of unfiled rows.
func (table *keyedTable) unfiled() string { return `filed IS DISTINCT FROM ` + table.fingerprint }

// file changes a path's entries in control_keys from the terms that its row has to the given ones.
// The caller then stores those in the row, or deletes it. Entries that stay are not written.
func (tx *Tx) file(table *keyedTable, path string, terms []term) {
	// The row's lock keeps [Store.FileControlKeys] away, which does not take the path's.
	tx.queue(`
		DELETE FROM control_keys WHERE owner = $1 AND path = $2 AND term <> ALL (coalesce($3::bigint[], '{}'))
			AND term = ANY ((
				SELECT string_to_array(terms, ' ') FROM `+table.name+` WHERE owner = $1 AND path = $2 FOR UPDATE
			)::bigint[])`,
		path, terms)
	tx.addEntries(path, terms)
}

// addEntries adds those of a path's entries that control_keys lacks.
func (tx *Tx) addEntries(path string, terms []term) {
	if len(terms) > 0 {
		tx.queue(`
			INSERT INTO control_keys (owner, term, path) VALUES ($1, unnest($3::bigint[]), $2)
			ON CONFLICT DO NOTHING`, path, terms)
	}
}

// filedAtOnce bounds one transaction of [Store.FileControlKeys].
const filedAtOnce = 200

// FileControlKeys files the assets and objects that an earlier version has written. Until then
// every search by keys reads them, so it makes searches faster, and changes no answer.
func (s *Store) FileControlKeys(ctx context.Context) error {
	for _, table := range []*keyedTable{assetsTable, objectsTable} {
		for last := uuid.Nil; ; {
			owner, err := s.nextUnfiledOwner(ctx, table, last)
			if errors.Is(err, pgx.ErrNoRows) {
				break
			}
			if err != nil {
				return wrap("looking for unfiled control keys", err)
			}
			tree := s.Tree("")
			tree.key = owner // The DID is not stored for every owner.
			if err := tree.fileAll(ctx, table); err != nil {
				return err
			}
			last = owner
		}
	}
	return nil
}

func (s *Store) nextUnfiledOwner(ctx context.Context, table *keyedTable, after uuid.UUID) (uuid.UUID, error) {
	ctx, cancel := context.WithTimeout(ctx, queryTimeout)
	defer cancel()
	var owner uuid.UUID
	err := s.pool.QueryRow(ctx, `SELECT owner FROM `+table.name+` WHERE owner > $1 AND `+table.unfiled()+`
		ORDER BY owner, path COLLATE "POSIX" LIMIT 1`, after).Scan(&owner)
	return owner, err
}

// unfiledRow is the path of a row, and the terms that it should have.
type unfiledRow struct {
	path  string
	terms []term
}

func scanUnfiled(row pgx.CollectableRow) (unfiledRow, error) {
	var a Asset
	var path, keys []byte
	if err := row.Scan(&path, &keys, &a.Author, &a.UpdatedBy, &a.ContentType); err != nil {
		return unfiledRow{}, err
	}
	unfiled := unfiledRow{path: string(path)}
	switch {
	case keys == nil: // The asset was deleted.
	case a.Path.UnmarshalText(path) == nil && a.Keys.UnmarshalJSON(keys) == nil:
		unfiled.terms = assetTerms(&a)
	default: // A corrupt row must not hold up the others.
		unfiled.terms = []term{tooManyKeys}
	}
	return unfiled, nil
}

// fileAll files the owner's unfiled rows, but for those that someone else is writing or filing.
func (t Tree) fileAll(ctx context.Context, table *keyedTable) error {
	for after, more := "", true; more; {
		err := t.Transact(ctx, func(ctx context.Context, tx *Tx) error {
			rows, err := all(ctx, tx.Tree, "reading unfiled control keys", scanUnfiled, `
				SELECT path, keys, `+table.hubKeys+` FROM `+table.name+`
				WHERE owner = $1 AND path COLLATE "POSIX" > $2 AND `+table.unfiled()+`
				ORDER BY path COLLATE "POSIX" LIMIT $3 FOR UPDATE SKIP LOCKED`, after, filedAtOnce)
			if err != nil {
				return err
			}
			for _, row := range rows {
				tx.file(table, row.path, row.terms)
				tx.queue(`UPDATE `+table.name+` SET terms = $3, filed = `+table.fingerprint+`
					WHERE owner = $1 AND path = $2`, row.path, termsText(row.terms))
				after = row.path
			}
			more = len(rows) == filedAtOnce
			return nil
		})
		if err != nil {
			return err
		}
	}
	return nil
}
