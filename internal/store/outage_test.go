package store

import (
	"context"
	"errors"
	"io"
	"net"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/caphub/caphub/internal/pgtest"
)

// raising returns SQL that makes the trigger function fail, which raises the named condition.
func raising(condition string) string {
	return `CREATE OR REPLACE FUNCTION fail() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN RAISE ` + condition + `; END $$`
}

func TestAnErrorOfOurOwnIsNoOutage(t *testing.T) {
	t.Parallel()
	url, ctx := pgtest.URL(t), t.Context()
	tree := mustOpen(t, url).Tree("did:example:alice")
	_, err := tree.exec(ctx, "sending an argument of the wrong type", `SELECT $1::uuid, $2::int`, struct{}{})
	ours := []error{err, errors.New("a bug"), io.EOF, &net.OpError{Op: "dial", Err: errors.New("of another server")}}

	require.NoError(t, tree.Transact(ctx, func(ctx context.Context, tx *Tx) error { return tx.Audit(ctx, AuditEntry{}) }))
	administer(t, url, `UPDATE audit SET entry = '{"kind": '`)
	_, err = tree.AuditTrail(ctx, AuditFilter{}, 0, 1)
	require.ErrorIs(t, err, io.ErrUnexpectedEOF, "which a broken connection gives too")
	ours = append(ours, err)

	ours = append(ours, tree.Transact(ctx, func(ctx context.Context, tx *Tx) error {
		_, _ = tx.exec(ctx, "failing", `SELECT 1 / (length($1::uuid::text) - 36)`)
		return nil
	}))
	for _, err := range ours {
		require.Error(t, err)
		require.Equal(t, NoOutage, OutageOf(err), err.Error())
	}
}

func TestAConnectionThatIsCutIsAnOutage(t *testing.T) {
	t.Parallel()
	tree := mustOpen(t, pgtest.URL(t)).Tree("did:example:alice")
	err := tree.Transact(t.Context(), func(_ context.Context, tx *Tx) error {
		return tx.conn.Conn().PgConn().Conn().Close()
	})
	require.Equal(t, Unreachable, OutageOf(err), err)
}

func TestLongWorkKeepsItsTransactionAndAPauseLosesIt(t *testing.T) {
	t.Parallel()
	s := mustOpen(t, pgtest.URL(t))
	s.limitIdling(2 * time.Second)
	work := func(pause bool) error {
		return s.Tree("did:example:alice").Transact(t.Context(), func(ctx context.Context, tx *Tx) error {
			if _, err := tx.LockRules(ctx); err != nil {
				return err
			}
			if pause { // The heartbeat stops with the rest of the process.
				tx.mu.Lock()
				defer tx.mu.Unlock()
			}
			time.Sleep(3 * time.Second)
			return nil
		})
	}
	require.NoError(t, work(false))
	require.Equal(t, Stalled, OutageOf(work(true)))
}

func TestTrialWritesAreSharedAndLeaveNothing(t *testing.T) {
	pgtest.SkipOnCitus(t, "it counts by a sequence")
	t.Parallel()
	url := pgtest.URL(t)
	s := mustOpen(t, url)
	administer(t, url, `CREATE SEQUENCE trials`, `ALTER TABLE owners ADD trial bigint DEFAULT nextval('trials')`)
	began := time.Now()
	for range 200 {
		require.NoError(t, s.CheckWritable(t.Context()))
	}
	allowed := 1 + int(time.Since(began)/trialLife)
	var trials, left int
	require.NoError(t, s.pool.QueryRow(t.Context(), `
		SELECT last_value, (SELECT count(*) FROM owners) + (SELECT count(*) FROM audit) FROM trials WHERE is_called`).
		Scan(&trials, &left))
	require.LessOrEqual(t, trials, allowed)
	require.Zero(t, left)
}

func TestATrialWriteNeedsRoomOnTheDisk(t *testing.T) {
	pgtest.SkipOnCitus(t, "it reads the statistics of one server")
	t.Parallel()
	url := pgtest.URL(t)
	s := mustOpen(t, url)
	require.NoError(t, s.CheckWritable(t.Context()))
	s.disconnect() // A session reports its statistics as it ends.
	require.Eventually(t, func() bool {
		var files int
		err := s.pool.QueryRow(t.Context(), `SELECT temp_files FROM pg_stat_database WHERE datname = current_database()`).Scan(&files)
		return err == nil && files == 1
	}, time.Minute, 20*time.Millisecond)
}

func TestAFailedWriteShowsInTheNextCheck(t *testing.T) {
	pgtest.SkipOnCitus(t, "it needs a trigger")
	t.Parallel()
	url := pgtest.URL(t)
	s := mustOpen(t, url)
	administer(t, url, raising("disk_full"), `CREATE TRIGGER fails BEFORE INSERT ON owners EXECUTE FUNCTION fail()`)
	s.trials.last.Store(&trialOutcome{at: time.Now().Add(time.Hour)}) // one that went well, and does not age
	require.NoError(t, s.CheckWritable(t.Context()))
	require.Equal(t, DiskFull, OutageOf(storeGrant(t, s.Tree("did:example:alice"), "profile")))
	require.Equal(t, DiskFull, OutageOf(s.CheckWritable(t.Context())))
}
