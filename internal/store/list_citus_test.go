package store

import (
	"context"
	"testing"

	"github.com/google/uuid"
	"github.com/stretchr/testify/require"

	"github.com/caphub/caphub/capspec"
	"github.com/caphub/caphub/internal/pgtest"
)

func TestListsAndSpecsStayOnOneShard(t *testing.T) {
	const owner, size = "did:example:alice", 200
	url := pgtest.CitusURL(t)
	s := mustOpen(t, url)
	fill(t, s, owner, 1, size)
	pgtest.RequireSingleShards(t, url)
	tree := s.Tree(owner)
	for _, r := range readings() {
		require.NoError(t, tree.Transact(t.Context(), func(ctx context.Context, tx *Tx) error {
			for range 7 { // enough for a plan that is kept
				found, err := r.read(ctx, tx, size)
				require.NoError(t, err, r.name)
				require.Equal(t, r.found, found, r.name)
			}
			return nil
		}))
	}

	tree = s.Tree("did:example:bob")
	const key = "z6MkhaXgBZDvotDkL5257faiztiGiC2QtKLGpbnnEGta2doK"
	root := capspec.ReadStored(uuid.New(), []byte(`{"did":"*","path":"a"}`))
	child := capspec.ReadStored(uuid.New(),
		[]byte(`{"did":{"verificationMethod":[{"type":"Multikey","publicKeyMultibase":"`+key+`"}]},"path":"a"}`))
	child.Parent = root.ID
	for range 7 {
		require.NoError(t, tree.Transact(t.Context(), func(ctx context.Context, tx *Tx) error {
			_, err := tx.LockRules(ctx)
			require.NoError(t, err)
			_, err = tx.WriteSpecs(ctx, []*capspec.Spec{root, child}, []uuid.UUID{uuid.New()})
			require.NoError(t, err)
			more, err := tx.HasMoreDelegations(ctx, root.ID, 0)
			require.NoError(t, err)
			require.True(t, more)
			_, err = tx.DeletedIDs(ctx, []uuid.UUID{root.ID})
			require.NoError(t, err)
			require.NoError(t, tx.Audit(ctx, AuditEntry{Kind: "decision.refused"}, AuditEntry{Kind: "spec.created"}))
			return tx.TrimDecisions(ctx, 1)
		}))
		changes, err := tree.Changes(t.Context(), Version{})
		require.NoError(t, err)
		require.Len(t, changes.Put, 2)
	}
	holder := &capspec.Caller{DID: "did:a:b", Key: "did:key:" + key}
	held, err := tree.Specs(t.Context(), SpecFilter{Holder: holder}, 0, 5)
	require.NoError(t, err)
	require.Len(t, held.Items, 1)
	trail, err := tree.AuditTrail(t.Context(), AuditFilter{}, 0, 20)
	require.NoError(t, err)
	require.Len(t, trail.Items, 7)
}
