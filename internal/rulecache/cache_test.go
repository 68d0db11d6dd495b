package rulecache

import (
	"context"
	"fmt"
	"log/slog"
	"os"
	"testing"

	"github.com/google/uuid"
	"github.com/jackc/pgx/v5"
	"github.com/stretchr/testify/require"

	"github.com/caphub/caphub/capspec"
	"github.com/caphub/caphub/crudx"
	"github.com/caphub/caphub/internal/pgtest"
	"github.com/caphub/caphub/internal/store"
)

func TestMain(m *testing.M) { os.Exit(pgtest.Main(m)) }

const alice capspec.DID = "did:example:alice"

// fixture is a cache, and a way to change the rules behind its back as another node does.
type fixture struct {
	*Cache
	t   *testing.T
	url string
}

func newFixture(t *testing.T, maxBytes int) *fixture {
	url := pgtest.URL(t)
	s, err := store.Open(t.Context(), url, slog.New(slog.NewTextHandler(t.Output(), nil)))
	require.NoError(t, err)
	t.Cleanup(s.Close)
	return &fixture{NewCache(Config{Store: s, MaxBytes: maxBytes}), t, url}
}

func (f *fixture) newSpecs(n int) []*capspec.Spec {
	specs := make([]*capspec.Spec, n)
	for i := range specs {
		var err error
		specs[i], err = capspec.ParseSpec(alice, capspec.Path{}, fmt.Appendf(nil,
			`{"cap_id":%q,"did":"did:example:%06d","path":"collections/%06[2]d/*","allow":"R"}`, uuid.NewString(), i))
		require.NoError(f.t, err)
	}
	return specs
}

func (f *fixture) write(owner capspec.DID, put []*capspec.Spec, remove ...uuid.UUID) {
	require.NoError(f.t, f.store.Tree(owner).Transact(f.t.Context(), func(ctx context.Context, tx *store.Tx) error {
		if _, err := tx.LockRules(ctx); err != nil {
			return err
		}
		_, err := tx.WriteSpecs(ctx, put, remove)
		return err
	}))
}

func (f *fixture) exec(sql string) {
	conn, err := pgx.Connect(f.t.Context(), f.url)
	require.NoError(f.t, err)
	defer conn.Close(f.t.Context())
	_, err = conn.Exec(f.t.Context(), sql)
	require.NoError(f.t, err)
}

func (f *fixture) fresh(owner capspec.DID) *Snapshot {
	snapshot, err := f.Fresh(f.t.Context(), owner)
	require.NoError(f.t, err)
	return snapshot
}

func (f *fixture) requireLoads(whole, part int64) {
	f.t.Helper()
	stats := f.Stats()
	require.Equal(f.t, [2]int64{whole, part}, [2]int64{stats.WholeLoads, stats.PartLoads}, "whole and partial loads")
}

func requireRules(t *testing.T, snapshot *Snapshot, specs ...*capspec.Spec) {
	t.Helper()
	require.Equal(t, len(specs), snapshot.Len())
	for _, spec := range specs {
		require.NotNil(t, snapshot.Get(spec.ID))
		require.True(t, spec.SameRule(snapshot.Get(spec.ID)))
	}
}

func TestOnlyChangesAreLoaded(t *testing.T) {
	t.Parallel()
	f := newFixture(t, 1<<20)
	s := f.newSpecs(5)
	f.write(alice, s[:3])
	before := f.fresh(alice)
	require.Same(t, before, f.fresh(alice))
	f.requireLoads(1, 0)

	widened := *s[1]
	widened.Allow |= crudx.Update
	f.write(alice, []*capspec.Spec{&widened, s[3], s[4]})
	f.write(alice, nil, s[2].ID, s[4].ID)
	after := f.fresh(alice)
	f.requireLoads(1, 1)
	requireRules(t, after, s[0], &widened, s[3])
	require.Same(t, before.Get(s[0].ID), after.Get(s[0].ID))
	requireRules(t, before, s[:3]...)
}

func TestLockBringsRulesUpToDate(t *testing.T) {
	t.Parallel()
	f := newFixture(t, 1<<20)
	s := f.newSpecs(2)
	f.write(alice, s)
	known := f.fresh(alice)
	f.write(alice, nil, s[0].ID)

	var locked *Snapshot
	require.NoError(t, f.store.Tree(alice).Transact(t.Context(), func(ctx context.Context, tx *store.Tx) (err error) {
		locked, err = f.Lock(ctx, tx, known)
		return err
	}))
	requireRules(t, locked, s[1])
}

func TestAllIsLoadedOnceTheRevisionIsForgotten(t *testing.T) {
	t.Parallel()
	f := newFixture(t, 1<<20)
	s := f.newSpecs(3)
	f.write(alice, s[:2])
	requireRules(t, f.fresh(alice), s[:2]...)

	f.write(alice, s[2:], s[0].ID)
	f.exec(`DELETE FROM revisions WHERE revision = 1`)
	requireRules(t, f.fresh(alice), s[1:]...)
	f.requireLoads(2, 0)
}

func TestARestoreIsNoticed(t *testing.T) {
	t.Parallel()
	for name, changesSince := range map[string]int{"an earlier number": 0, "the same number": 1, "a later number": 2} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			f := newFixture(t, 1<<20)
			undone, kept := f.newSpecs(1), f.newSpecs(1+changesSince)
			f.write(alice, kept[:1])
			f.exec(`CREATE SCHEMA backup; CREATE TABLE backup.owners AS TABLE owners;
				CREATE TABLE backup.revisions AS TABLE revisions; CREATE TABLE backup.specs AS TABLE specs`)
			f.write(alice, undone, kept[0].ID)
			before := f.fresh(alice)
			requireRules(t, before, undone...)

			f.exec(`TRUNCATE owners, revisions, specs; INSERT INTO owners TABLE backup.owners;
				INSERT INTO revisions TABLE backup.revisions; INSERT INTO specs TABLE backup.specs`)
			for _, spec := range kept[1:] {
				f.write(alice, []*capspec.Spec{spec})
			}
			after := f.fresh(alice)
			require.Equal(t, before.Version.Revision-1+int64(changesSince), after.Version.Revision)
			requireRules(t, after, kept...)
		})
	}
}

func TestARestoreFromBeforeTheOwnerIsNoticed(t *testing.T) {
	t.Parallel()
	f := newFixture(t, 1<<20)
	s := f.newSpecs(2)
	f.write(alice, s[:1])
	requireRules(t, f.fresh(alice), s[0])

	f.exec(`TRUNCATE owners, revisions, specs`)
	requireRules(t, f.fresh(alice))
	f.write(alice, s[1:])
	requireRules(t, f.fresh(alice), s[1])
}

func TestNoRulesWithoutTheDatabase(t *testing.T) {
	t.Parallel()
	f := newFixture(t, 1<<20)
	f.write(alice, f.newSpecs(1))
	f.fresh(alice)

	f.store.Close()
	_, err := f.Fresh(t.Context(), alice)
	require.Error(t, err)
}
