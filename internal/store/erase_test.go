package store

import (
	"context"
	"testing"

	"github.com/jackc/pgx/v5"
	"github.com/stretchr/testify/require"

	"github.com/caphub/caphub/internal/pgtest"
)

// newRevision changes an owner's rules, and returns their version.
func newRevision(t *testing.T, tree Tree) Version {
	require.NoError(t, tree.Transact(t.Context(), func(ctx context.Context, tx *Tx) error {
		if _, err := tx.LockRules(ctx); err != nil {
			return err
		}
		_, _, err := tx.raiseRevision(ctx, 0)
		return err
	}))
	version, err := tree.store.Version(t.Context(), tree.did)
	require.NoError(t, err)
	return version
}

func eraseAll(t *testing.T, tree Tree) Erasure {
	erasure, err := tree.BeginErasure(t.Context())
	require.NoError(t, err)
	require.NoError(t, tree.FinishErasure(t.Context(), erasure))
	return erasure
}

func TestWhatAnErasureHasOvertakenLeavesANewStartAlone(t *testing.T) {
	t.Parallel()
	ctx := t.Context()
	tree := mustOpen(t, pgtest.URL(t)).Tree("did:example:alice")
	old := newRevision(t, tree)
	erasure := eraseAll(t, tree)
	current := newRevision(t, tree)
	require.Equal(t, old.Revision, current.Revision)

	asset := assetWithKeys(t, "collections/a", `{}`)
	require.ErrorIs(t, tree.DecidedBy(old).Create(ctx, asset, &Notice{}), ErrErased)
	require.ErrorIs(t, tree.DecidedBy(old).CountUsage(ctx), ErrErased)
	_, err := tree.DecidedBy(old).ExtensionSecrets(ctx, asset.Path, true)
	require.ErrorIs(t, err, ErrErased)
	require.NoError(t, tree.DecidedBy(current).Create(ctx, asset, &Notice{}))

	decisions := []AuditEntry{{Path: "old", DecidedBy: old}, {Path: "current", DecidedBy: current}}
	_, err = tree.AppendDecisions(ctx, decisions, 10, true)
	require.NoError(t, err)
	paths, err := all(ctx, tree, "reading", pgx.RowTo[string], `SELECT path FROM audit WHERE owner = $1`)
	require.NoError(t, err)
	require.Equal(t, []string{"current"}, paths)

	require.NoError(t, tree.FinishErasure(ctx, erasure), "as a slow second node would")
	stored, err := tree.Asset(ctx, asset.Path, 0)
	require.NoError(t, err)
	require.NotNil(t, stored)
}

func TestAChunkOfAnErasureIsBoundedAndDoesNotReadThoseBeforeIt(t *testing.T) {
	pgtest.SkipOnCitus(t, "the workers count the rows")
	t.Parallel()
	tree := mustOpen(t, pgtest.URL(t)).Tree("did:example:alice")
	_, err := tree.exec(t.Context(), "filling", `
		INSERT INTO control_keys SELECT $1, 7, lpad(n::text, 6, '0') FROM generate_series(1, $2::int) AS n`, 4*erasedAtOnce)
	require.NoError(t, err)
	_, err = tree.exec(t.Context(), "filling", `
		INSERT INTO assets (owner, path, version, size) SELECT $1, n, 1, 16 << 20 FROM generate_series(1, 9) AS n`)
	require.NoError(t, err)
	inTx(t, tree, func(tx *Tx) {
		tx.queued.Queue(outboxSettings)
		chunk, err := tx.lockChunk(t.Context(), erasedTable{"assets", []string{"path"}}, nil)
		require.NoError(t, err)
		require.Len(t, chunk.rows, 4)

		entriesRead := func() int {
			n, err := one(t.Context(), tx.Tree, "counting", pgx.RowTo[int], `
				SELECT pg_stat_get_xact_tuples_returned('control_keys_pkey'::regclass) WHERE $1::uuid IS NOT NULL`)
			require.NoError(t, err)
			return n
		}
		before := entriesRead()
		chunk, err = tx.lockChunk(t.Context(), erasedTable{"control_keys", []string{"term", "path"}}, []any{7, "004000"})
		require.NoError(t, err)
		require.Equal(t, []any{int64(7), "006000"}, chunk.lastKey)
		require.InDelta(t, erasedAtOnce, entriesRead()-before, 10)
	})
}
