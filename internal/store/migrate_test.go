package store

import (
	"testing"

	"github.com/jackc/pgx/v5"
	"github.com/stretchr/testify/require"
	"golang.org/x/sync/errgroup"

	"github.com/caphub/caphub/internal/pgtest"
)

func appliedMigrations(t *testing.T, s *Store) []int64 {
	rows, err := s.pool.Query(t.Context(), `SELECT version_id FROM caphub_migrations ORDER BY id`)
	require.NoError(t, err)
	versions, err := pgx.CollectRows(rows, pgx.RowTo[int64])
	require.NoError(t, err)
	return versions
}

func TestNodesMigrateTogether(t *testing.T) {
	t.Parallel()
	url := pgtest.URL(t)
	var nodes errgroup.Group
	for range 4 {
		nodes.Go(func() error {
			_, err := open(t, url)
			return err
		})
	}
	require.NoError(t, nodes.Wait())
	require.Equal(t, appliedMigrations(t, mustOpen(t, pgtest.URL(t))), appliedMigrations(t, mustOpen(t, url)))
}

func TestANewerSchemaIsRefused(t *testing.T) {
	t.Parallel()
	url := pgtest.URL(t)
	newer := mustOpen(t, url)
	_, err := newer.pool.Exec(t.Context(), `INSERT INTO caphub_migrations (version_id, is_applied) VALUES (9999, true)`)
	require.NoError(t, err)
	before := appliedMigrations(t, newer)

	_, err = open(t, url)
	require.ErrorContains(t, err, "schema version 9999")
	require.ErrorContains(t, err, "run the newer caphub that wrote it, or restore a backup")
	require.Equal(t, before, appliedMigrations(t, newer))
}
