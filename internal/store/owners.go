package store

import (
	"context"

	"github.com/jackc/pgx/v5"

	"github.com/caphub/caphub/capspec"
)

// selectOwners steps from one owner's assets to the next's. An owner who has never had a spec
// has no row in owners, but then nobody else can have written its assets.
const selectOwners = `
	WITH RECURSIVE writers AS (
		(SELECT owner, author FROM assets WHERE id IS NOT NULL ORDER BY owner, path LIMIT 1)
		UNION ALL
		SELECT next.* FROM writers w, LATERAL (
			SELECT owner, author FROM assets WHERE owner > w.owner AND id IS NOT NULL
			ORDER BY owner, path LIMIT 1) AS next)
	(SELECT did FROM owners LIMIT $1)
	UNION
	SELECT author FROM (SELECT * FROM writers LIMIT $1) AS w
	WHERE NOT EXISTS (SELECT FROM owners o WHERE o.owner = w.owner)
	ORDER BY 1 LIMIT $1`

// SomeOwners returns up to limit of the owners who have rules or assets.
func (s *Store) SomeOwners(ctx context.Context, limit int) ([]capspec.DID, error) {
	ctx, cancel := context.WithTimeout(ctx, queryTimeout)
	defer cancel()
	rows, _ := s.pool.Query(ctx, selectOwners, limit) // The rows have the error.
	owners, err := pgx.CollectRows(rows, pgx.RowTo[capspec.DID])
	return owners, wrap("listing the owners", err)
}
