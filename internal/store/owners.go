package store

import (
	"context"
	"maps"
	"slices"

	"github.com/google/uuid"
	"github.com/jackc/pgx/v5"

	"github.com/caphub/caphub/capspec"
)

// An owner who has never had a spec has no row in owners, but then nobody else can have
// written its assets. selectWriters names the owners of some assets, from after the owner $1.
const selectWriters = `
	SELECT owner, coalesce((SELECT did FROM owners o WHERE o.owner = a.owner), author) FROM assets a
	WHERE owner > $1 AND id IS NOT NULL ORDER BY owner, path LIMIT 20`

// SomeOwners returns up to limit of the owners who have rules or assets.
func (s *Store) SomeOwners(ctx context.Context, limit int) ([]capspec.DID, error) {
	ctx, cancel := context.WithTimeout(ctx, queryTimeout)
	defer cancel()
	found := map[capspec.DID]bool{}
	var last uuid.UUID
	note := func(sql string, arg any) (count int64, err error) {
		var did capspec.DID
		rows, _ := s.pool.Query(ctx, sql, arg) // The rows have the error.
		tag, err := pgx.ForEachRow(rows, []any{&last, &did}, func() error {
			found[did] = true
			return nil
		})
		return tag.RowsAffected(), wrap("listing the owners", err)
	}
	if _, err := note(`SELECT owner, did FROM owners LIMIT $1`, limit); err != nil {
		return nil, err
	}
	// Each statement skips the other assets of the owner that the last one ended with.
	for last = uuid.Nil; len(found) < limit; {
		count, err := note(selectWriters, last)
		if err != nil {
			return nil, err
		}
		if count == 0 {
			break
		}
	}
	owners := slices.Sorted(maps.Keys(found))
	return owners[:min(limit, len(owners))], nil
}
