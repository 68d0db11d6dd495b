//go:build linux

package e2e

import (
	"strings"
	"testing"

	"github.com/jackc/pgx/v5"
	"github.com/stretchr/testify/require"
)

// inEverySession runs a statement in each of the pooler's three sessions, as other clients could.
func (b *pgbouncer) inEverySession(sql string) {
	b.t.Helper()
	release := b.holdEverySession(sql)
	release()
}

// holdEverySession runs a statement in each of the pooler's three sessions, and commits only on release.
func (b *pgbouncer) holdEverySession(sql string) (release func()) {
	b.t.Helper()
	ctx := b.t.Context()
	var open []pgx.Tx
	for range 3 {
		conn, err := pgx.Connect(ctx, databaseURL(b.address))
		require.NoError(b.t, err)
		b.t.Cleanup(func() { conn.Close(ctx) })
		tx, err := conn.Begin(ctx)
		require.NoError(b.t, err)
		_, err = tx.Exec(ctx, sql)
		require.NoError(b.t, err)
		open = append(open, tx)
	}
	return func() {
		for _, tx := range open {
			require.NoError(b.t, tx.Commit(ctx))
		}
	}
}

func TestAPathLeftInAPoolersSessionDoesNotChooseTheSchema(t *testing.T) {
	t.Parallel()
	pg := startPostgres(t, "")
	pooler := startPgBouncer(t, pg.address)
	s, owner := startOn(t, pooler.address)
	grant(t, owner, anyoneReadsProfile)
	pg.administer("CREATE SCHEMA other")
	for _, path := range []string{"other", "''"} {
		s.stopCleanly()
		pooler.inEverySession("SET search_path = " + path)
		start(s)
		require.True(t, mayReadProfile(t, s, owner), path)
	}
	pg.awaitCondition("NOT EXISTS (SELECT FROM pg_tables WHERE schemaname = 'other')")

	s.stopCleanly()
	pg.administer("CREATE TABLE other.caphub_migrations (LIKE public.caphub_migrations)")
	pooler.inEverySession("SET search_path = other")
	fails(t, s.serve(), "either could be meant")
}

func TestEveryStatementIsReadInTheHubsSchemaBehindAPooler(t *testing.T) {
	t.Parallel()
	pg := startPostgres(t, "")
	pooler := startPgBouncer(t, pg.address)
	s, owner := startOn(t, pooler.address)
	pooler.inEverySession("SET search_path = ''")
	spec := grant(t, owner, anyoneReadsProfile)
	require.True(t, mayReadProfile(t, s, owner))

	// After a failure, the statements are described anew.
	pg.administer(`CREATE FUNCTION no_room() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN RAISE disk_full; END $$`,
		"CREATE TRIGGER no_room BEFORE INSERT ON audit EXECUTE FUNCTION no_room()")
	for range 3 {
		require.ErrorContains(t, owner.Revoke(t.Context(), spec.ID), "is full")
	}
	s.awaitUnready("is full")
	pg.administer("DROP FUNCTION no_room CASCADE")
	s.awaitReady()
	require.NoError(t, owner.Revoke(t.Context(), spec.ID))
	require.False(t, mayReadProfile(t, s, owner))
	succeeds(t, s.caphub("rotate-keys", "--leaked", "--database-url", databaseURL(pooler.address)))
	require.NotContains(t, s.output(), "does not exist")
}

func TestNoStatementIsNamedBehindAPoolerWhateverTheURL(t *testing.T) {
	t.Parallel()
	pooler := startPgBouncer(t, startPostgres(t, "").address)
	key := newKey(t)
	s := newServer(t, "--owners", string(key.DID()),
		"--database-url", databaseURL(pooler.address)+"&default_query_exec_mode=cache_statement")
	start(s)
	owner := s.client(key.DID(), key)
	for range 3 {
		pooler.inEverySession("DEALLOCATE ALL")
		require.NoError(t, owner.Revoke(t.Context(), grant(t, owner, anyoneReadsProfile).ID))
	}
}

func TestAMigrationThatWaitsSaysSo(t *testing.T) {
	t.Parallel()
	pg := startPostgres(t, "synchronous_commit = local\nsynchronous_standby_names = 'gone'")
	s := newServer(t, "--database-url", databaseURL(pg.address))
	s.process = spawn(t, s.serve())
	s.await(func() bool { return strings.Contains(s.output(), "a synchronous standby that is down") })
	pg.administer("ALTER SYSTEM RESET synchronous_standby_names", "SELECT pg_reload_conf()")
	s.awaitReady()
	require.Contains(t, s.output(), "from=0")
	s.stopCleanly()
}
