package store

import (
	"context"
	"strings"
	"testing"
	"time"

	"github.com/google/uuid"
	"github.com/jackc/pgx/v5"
	"github.com/stretchr/testify/require"

	"github.com/caphub/caphub/capspec"
	"github.com/caphub/caphub/internal/pgtest"
)

func usageOf(t *testing.T, tree Tree) int64 {
	bytes, err := one(t.Context(), tree, "reading the usage", pgx.RowTo[int64],
		`SELECT bytes FROM owner_usage WHERE owner = $1 AND counted`)
	require.NoError(t, err)
	return bytes
}

func assetAt(t *testing.T, path string, size int) *Asset {
	parsed, err := capspec.ParsePath("", path)
	require.NoError(t, err)
	return &Asset{Path: parsed, ID: uuid.New(), Version: 1, Size: int64(size), Content: make([]byte, size)}
}

func TestACountAgreesWithWhatWritersReport(t *testing.T) {
	t.Parallel()
	s := mustOpen(t, pgtest.URL(t))
	tree := s.Tree("did:example:alice")
	keys := capspec.NewValues(map[string]capspec.Value{"é": capspec.Text(strings.Repeat("ü", 4000))})
	plain, named, deleted := assetAt(t, "profile", 0), assetAt(t, "stores/é", 9000), assetAt(t, "stores/gone", 70)
	named.Keys, named.Author, named.UpdatedBy, named.ContentType = keys, strings.Repeat("é", 300), "bob", "text/plain"
	object := &Object{Path: assetAt(t, "record/é", 0).Path, Keys: keys}
	require.NoError(t, tree.Transact(t.Context(), func(_ context.Context, tx *Tx) error {
		tx.PutAsset(plain)
		tx.PutAsset(named)
		tx.PutAsset(deleted)
		tx.DeleteAsset(deleted.Path, 2)
		tx.PutObject(object)
		tx.GrowUsage(1)
		return nil
	}))
	kept, err := s.ownerKeys(t.Context(), `SELECT owner FROM owner_usage`)
	require.NoError(t, err)
	require.Empty(t, kept, "nothing is kept until it is needed")

	want := plain.Usage() + named.Usage() + object.Usage()
	for range 2 {
		require.NoError(t, tree.CountUsage(t.Context()))
		require.Equal(t, want, usageOf(t, tree))
	}
	require.NoError(t, s.ForgetUsage(t.Context()))
	require.Zero(t, usageOf(t, tree))
}

func TestACountIncludesAWriteThatBeganBeforeIt(t *testing.T) {
	t.Parallel()
	s := mustOpen(t, pgtest.URL(t))
	tree := s.Tree("did:example:alice")
	asset := assetAt(t, "profile", 1000)
	growth := asset.Usage()
	counted := make(chan error, 1)
	countHasEndedOrWaits := func() bool {
		var waits bool
		err := s.pool.QueryRow(t.Context(), `
			SELECT count(*) > 0 FROM pg_stat_activity
			WHERE datname = current_database() AND wait_event = 'advisory'`).Scan(&waits)
		return len(counted) > 0 || err == nil && waits
	}
	require.NoError(t, tree.Transact(t.Context(), func(ctx context.Context, tx *Tx) error {
		_, err := tx.LockAsset(ctx, asset.Path)
		require.NoError(t, err)
		tx.GrowUsage(growth)
		tx.PutAsset(asset)
		require.NoError(t, tx.flush(ctx))
		go func() { counted <- tree.CountUsage(t.Context()) }()
		require.Eventually(t, countHasEndedOrWaits, time.Minute, 10*time.Millisecond)
		return nil
	}))
	require.NoError(t, <-counted)
	require.Equal(t, growth, usageOf(t, tree))
}
