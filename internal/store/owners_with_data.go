package store

import (
	"context"
	"maps"
	"slices"

	"github.com/google/uuid"
	"github.com/jackc/pgx/v5"

	"github.com/caphub/caphub/capspec"
)

// dataTables hold what only an owner, or someone with its grant, can have put there.
var dataTables = []string{"owners", "assets", "objects"}

// rowsPerProbe bounds what one statement reads of an owner with many assets.
const rowsPerProbe = 1000

// OwnersWithData returns those of the owners who have or have had a spec or an asset, or who
// have an object. Any number of owners without data take three statements.
func (s *Store) OwnersWithData(ctx context.Context, owners ...capspec.DID) (map[capspec.DID]bool, error) {
	sought := make(map[uuid.UUID]capspec.DID, len(owners))
	for _, owner := range owners {
		sought[ownerKey(owner)] = owner
	}
	found := map[capspec.DID]bool{}
	for _, table := range dataTables {
		probe := `SELECT owner FROM ` + table + ` WHERE owner = ANY ($1) ORDER BY owner LIMIT $2`
		for len(sought) > 0 {
			keys, err := s.ownerKeys(ctx, probe, slices.Collect(maps.Keys(sought)), rowsPerProbe)
			if err != nil {
				return nil, wrap("finding the owners who have data", err)
			}
			hasMore := len(keys) == rowsPerProbe
			for _, key := range slices.Compact(keys) {
				found[sought[key]] = true
				delete(sought, key)
			}
			if !hasMore {
				break
			}
		}
	}
	return found, nil
}

// ownerKeys runs a query whose one column is "owner".
func (s *Store) ownerKeys(ctx context.Context, sql string, args ...any) ([]uuid.UUID, error) {
	ctx, cancel := context.WithTimeout(ctx, queryTimeout)
	defer cancel()
	rows, err := s.pool.Query(ctx, sql, args...)
	if err != nil {
		return nil, err
	}
	return pgx.CollectRows(rows, pgx.RowTo[uuid.UUID])
}
