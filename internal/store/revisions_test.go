package store

import (
	"context"
	"fmt"
	"testing"
	"time"

	"github.com/google/uuid"
	"github.com/stretchr/testify/require"

	"github.com/caphub/caphub/capspec"
	"github.com/caphub/caphub/internal/pgtest"
)

func TestChangesReachBackAsFarAsRevisionsAreKept(t *testing.T) {
	pgtest.SkipOnCitus(t, "its 10,000 revisions take minutes there")
	t.Parallel()
	const owner = "did:example:alice"
	s := mustOpen(t, pgtest.URL(t))
	tree := s.Tree(owner)
	var specs [3]*capspec.Spec
	for i := range specs {
		var err error
		specs[i], err = capspec.ParseSpec(owner, capspec.Path{}, fmt.Appendf(nil, `{"cap_id":%q,"did":"*","path":"profile","allow":"R"}`, uuid.NewString()))
		require.NoError(t, err)
	}
	revoked, kept, added := specs[0].ID, specs[1].ID, specs[2].ID
	write := func(times int, put []*capspec.Spec, remove ...uuid.UUID) {
		require.NoError(t, tree.Transact(t.Context(), func(ctx context.Context, tx *Tx) error {
			_, err := tx.LockRules(ctx)
			require.NoError(t, err)
			for range times {
				_, err := tx.WriteSpecs(ctx, put, remove)
				require.NoError(t, err)
			}
			return nil
		}))
	}
	write(1, specs[:2])
	asleep, err := s.Version(t.Context(), owner)
	require.NoError(t, err)
	requireChanges := func(whole bool, put, remove []uuid.UUID) {
		t.Helper()
		c, err := tree.Changes(t.Context(), asleep)
		require.NoError(t, err)
		now, err := s.Version(t.Context(), owner)
		require.NoError(t, err)
		require.Equal(t, now, c.Version)
		require.Equal(t, whole, c.Whole)
		require.ElementsMatch(t, put, column(c.Put, func(spec *capspec.Spec) uuid.UUID { return spec.ID }))
		require.ElementsMatch(t, remove, c.Remove)
	}

	write(1, specs[2:], revoked)
	for left := keptRevisions - 2; left > 0; left -= 100 {
		write(min(left, 100), nil)
	}
	requireChanges(false, []uuid.UUID{added}, []uuid.UUID{revoked})

	write(1, nil)
	requireChanges(true, []uuid.UUID{kept, added}, nil)
	var logged int
	require.NoError(t, s.pool.QueryRow(t.Context(), `SELECT count(*) FROM revisions`).Scan(&logged))
	require.Equal(t, keptRevisions, logged)
}

func TestALoadThatGetsNoAnswerGivesUp(t *testing.T) {
	t.Parallel()
	s := mustOpen(t, pgtest.URL(t))
	s.loadSilence = 100 * time.Millisecond
	blocker, err := s.pool.Begin(t.Context())
	require.NoError(t, err)
	_, err = blocker.Exec(t.Context(), `LOCK TABLE specs`)
	require.NoError(t, err)

	ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
	defer cancel()
	_, err = s.Tree("did:example:alice").Changes(ctx, Version{})
	require.NoError(t, blocker.Rollback(t.Context()))
	require.ErrorIs(t, err, errSilent)
	require.Equal(t, TimedOut, OutageOf(err))
}
