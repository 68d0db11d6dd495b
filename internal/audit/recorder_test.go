package audit

import (
	"context"
	"fmt"
	"log/slog"
	"os"
	"testing"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/stretchr/testify/require"

	"github.com/caphub/caphub/capspec"
	"github.com/caphub/caphub/internal/pgtest"
	"github.com/caphub/caphub/internal/store"
)

func TestMain(m *testing.M) { os.Exit(pgtest.Main(m)) }

const quiet capspec.DID = "did:example:quiet"

func numbered(i int) capspec.DID { return capspec.DID(fmt.Sprint("did:example:", i)) }

var refusal = store.AuditEntry{At: time.Now().UTC(), Kind: Refused, Path: "profile"}

// fixture is a recorder that is flushed by the test.
type fixture struct {
	*Recorder
	t    *testing.T
	conn *pgx.Conn
}

func newFixture(t *testing.T) *fixture {
	t.Parallel()
	url := pgtest.URL(t)
	log := slog.New(slog.NewTextHandler(t.Output(), nil))
	s, err := store.Open(t.Context(), url, log)
	require.NoError(t, err)
	t.Cleanup(s.Close)
	conn, err := pgx.Connect(t.Context(), url)
	require.NoError(t, err)
	t.Cleanup(func() { _ = conn.Close(context.Background()) })
	nobody := func(capspec.DID) bool { return false }
	return &fixture{NewRecorder(Config{Store: s, HasData: nobody, IsNamed: nobody, Log: log}), t, conn}
}

// giveAssets stores assets for an owner, and no spec.
func (f *fixture) giveAssets(owner capspec.DID, count int) {
	tree := f.config.Store.Tree(owner)
	require.NoError(f.t, tree.Transact(f.t.Context(), func(_ context.Context, tx *store.Tx) error {
		for i := range count {
			path, err := capspec.ParsePath(owner, fmt.Sprint("collections/", i))
			require.NoError(f.t, err)
			tx.PutAsset(&store.Asset{Path: path, Version: 1})
		}
		return nil
	}))
}

// trail counts an owner's decisions by kind.
func (f *fixture) trail(owner capspec.DID) map[string]int {
	page, err := f.config.Store.Tree(owner).AuditTrail(f.t.Context(), store.AuditFilter{Kind: "decision"}, 0, 10_000)
	require.NoError(f.t, err)
	counts := map[string]int{}
	for _, entry := range page.Items {
		counts[entry.Kind] += max(entry.Count, 1)
	}
	return counts
}

func (f *fixture) rows(table string) (count int) {
	require.NoError(f.t, f.conn.QueryRow(f.t.Context(), `SELECT count(*) FROM `+table).Scan(&count))
	return count
}

func TestMadeUpOwnersGetNoRowsAndCrowdNobodyOut(t *testing.T) {
	f := newFixture(t)
	const wealthy = "did:example:wealthy"
	f.giveAssets(quiet, 1)
	f.giveAssets(wealthy, 1001) // more than one statement looks at
	f.Record(wealthy, refusal)
	flood := func(refusals int) {
		for i := range refusals {
			f.Record(numbered(i%3000), refusal)
		}
	}
	for range 25 {
		flood(600)
		f.Record(quiet, refusal)
	}
	f.drain(t.Context())
	f.unpark(time.Now())
	require.EqualValues(t, 15_000, f.Skipped())

	flood(40_000) // more than a buffer holds
	require.Positive(t, f.Dropped())
	for range 25 {
		f.Record(quiet, refusal)
	}
	f.drain(t.Context())
	require.Equal(t, map[string]int{Refused: 50}, f.trail(quiet))
	require.Equal(t, map[string]int{Refused: 1}, f.trail(wealthy))
	require.Equal(t, 51, f.rows("audit"))
	require.Equal(t, 2, f.rows("audit_heads"))
}

func TestATrailHasOrCountsWhatCameBeforeItsOwnerHadData(t *testing.T) {
	f := newFixture(t)
	old, recent := refusal, refusal
	old.At = time.Now().Add(-2 * parkingTime)
	recent.At = time.Now()
	for _, entry := range []store.AuditEntry{old, old, old, recent} {
		f.Record(quiet, entry)
		f.drain(t.Context())
	}
	require.Empty(t, f.trail(quiet))

	f.giveAssets(quiet, 1)
	f.Record(quiet, recent)
	f.drain(t.Context())
	require.Equal(t, map[string]int{Refused: 2, Dropped: 3}, f.trail(quiet))
}

func TestALockedTrailDelaysNoOtherAndLosesNothing(t *testing.T) {
	f := newFixture(t)
	const busy = writers + 1
	for i := range busy {
		f.giveAssets(numbered(i), 1)
		f.Record(numbered(i), refusal)
	}
	f.drain(t.Context())
	lock, err := f.conn.Begin(t.Context())
	require.NoError(t, err)
	_, err = lock.Exec(t.Context(), `UPDATE audit_heads SET seq = seq`)
	require.NoError(t, err)

	f.giveAssets(quiet, 1)
	for i := range busy {
		f.Record(numbered(i), refusal)
	}
	f.Record(quiet, refusal)
	f.confirm(t.Context())
	f.flush(t.Context())
	f.writes.Wait()
	require.Equal(t, map[string]int{Refused: 1}, f.trail(quiet))

	require.NoError(t, lock.Rollback(t.Context()))
	f.drain(t.Context())
	for i := range busy {
		require.Equal(t, map[string]int{Refused: 2}, f.trail(numbered(i)))
	}
	require.Zero(t, f.Dropped())
}

func TestBusyOwnersLeaveRoomForAQuietOne(t *testing.T) {
	for _, busy := range []int{1, 10, 100} {
		b := newBuffer(4 << 20)
		for i := range 20_000 {
			b.add(numbered(i%busy), refusal)
		}
		require.False(t, b.add(numbered(0), refusal), "%d busy owners have their share", busy)
		for range 50 {
			require.True(t, b.add(quiet, refusal), "beside %d busy owners", busy)
		}
		require.LessOrEqual(t, b.bytes, b.maxBytes)
	}
}

func TestWhatWaitsForTheTrailOfAnErasedOwnerIsSkipped(t *testing.T) {
	f := newFixture(t)
	const named = "did:example:named"
	f.config.IsNamed = func(owner capspec.DID) bool { return owner == named }
	for _, owner := range []capspec.DID{quiet, named} {
		f.giveAssets(owner, 1)
		f.Record(owner, refusal)
		f.drain(t.Context())
		f.Record(owner, refusal)
		tree := f.config.Store.Tree(owner)
		erasure, err := tree.BeginErasure(t.Context())
		require.NoError(t, err)
		require.NoError(t, tree.FinishErasure(t.Context(), erasure))
		f.drain(t.Context())
		require.Zero(t, f.rows("audit")+f.rows("audit_heads"), owner)
	}
	f.Record(named, refusal)
	f.drain(t.Context())
	require.Equal(t, map[string]int{Refused: 1}, f.trail(named))
}
