package store

import (
	"context"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/caphub/caphub/internal/pgtest"
)

func TestAWriteFilesOnlyWhatMayHaveChanged(t *testing.T) {
	t.Parallel()
	tree := mustOpen(t, pgtest.URL(t)).Tree("did:example:alice")
	find := func(filters string) string { return scanned(t, tree.ScanAssets(byKeys(t, filters))) }
	// put returns how many statements it takes to store the asset, once its path is locked.
	put := func(a *Asset) (statements int) {
		require.NoError(t, tree.Transact(t.Context(), func(ctx context.Context, tx *Tx) error {
			found, err := tx.LockAsset(ctx, a.Path)
			a.Version = found.Version + 1
			tx.PutAssetOver(found, a)
			statements = tx.queued.Len()
			return err
		}))
		stored, err := tree.Asset(t.Context(), a.Path, a.Size)
		require.NoError(t, err)
		require.WithinDuration(t, a.UpdatedAt, stored.UpdatedAt, time.Microsecond)
		stored.CreatedAt, stored.UpdatedAt = a.CreatedAt, a.UpdatedAt
		require.Equal(t, a, stored)
		return statements
	}
	a := assetWithKeys(t, "collections/a", `{"n":1}`)
	require.Equal(t, 2, put(a), "a create has no entries to remove")
	a.Content, a.Size, a.Opaque, a.UpdatedAt = []byte("other"), 5, true, a.UpdatedAt.Add(time.Hour)
	require.Equal(t, 1, put(a), "the keys are the same")
	require.Equal(t, "a", find(`{"n":1}`))
	require.Empty(t, find(`{"n":2}`), "the row is still filed")

	for filter, change := range map[string]func(){
		`{"author":"lee"}`:             func() { a.Author = "lee" },
		`{"updated_by":"sam"}`:         func() { a.UpdatedBy = "sam" },
		`{"content_type":"image/png"}`: func() { a.ContentType = "image/png" },
		`{"n":2}`:                      func() { a.Keys = assetWithKeys(t, "a", `{"n":2}`).Keys },
	} {
		change()
		put(a)
		require.Equal(t, "a", find(filter), filter)
	}

	// A node of an earlier version changes the keys, and leaves the row unfiled.
	_, err := tree.exec(t.Context(), "writing", `UPDATE assets SET keys = '{"n":3}' WHERE owner = $1`)
	require.NoError(t, err)
	a.Keys = assetWithKeys(t, "a", `{"n":3}`).Keys
	put(a)
	require.Equal(t, "a", find(`{"n":3}`))
	require.Empty(t, find(`{"n":2}`))

	inTx(t, tree, func(tx *Tx) { tx.DeleteAsset(a.Path, a.Version+1) })
	put(a)
	require.Equal(t, "a", find(`{"n":3}`))
}
