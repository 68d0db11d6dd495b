package store

import (
	"context"
	"log/slog"
	"strings"
	"testing"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/stretchr/testify/require"

	"github.com/caphub/caphub/internal/pgtest"
)

func distribute(ctx context.Context, url string) (Distribution, error) {
	return Distribute(ctx, url, slog.New(slog.DiscardHandler))
}

func queryStrings(t *testing.T, s *Store, sql string) []string {
	t.Helper()
	rows, _ := s.pool.Query(t.Context(), sql) // The rows have the error.
	found, err := pgx.CollectRows(rows, pgx.RowTo[string])
	require.NoError(t, err)
	return found
}

const (
	selectDistributed = `SELECT logicalrelid::text FROM pg_dist_partition WHERE partmethod = 'h'`
	selectTables      = `SELECT tablename::text FROM pg_tables WHERE schemaname = current_schema()`
)

func TestEveryTableIsKnownAsTheHubsAndKeyedByOwnerOrMeantForTheCoordinator(t *testing.T) {
	t.Parallel()
	s := mustOpen(t, pgtest.PlainURL(t))
	named, err := migratedTables()
	require.NoError(t, err)
	require.Subset(t, append(named, migrationsTable), queryStrings(t, s, selectTables))
	require.ElementsMatch(t, []string{"hub_keys", "leases", migrationsTable}, queryStrings(t, s, selectTables+`
		AND NOT EXISTS (SELECT FROM pg_attribute WHERE attrelid = to_regclass(tablename) AND attname = 'owner')`))
}

func TestDistributingNeedsCitusAndMakesNothingWithoutIt(t *testing.T) {
	t.Parallel()
	url := pgtest.PlainURL(t)
	_, err := distribute(t.Context(), url)
	require.ErrorContains(t, err, "CREATE EXTENSION citus")
	_, err = Attach(t.Context(), url)
	require.ErrorContains(t, err, "holds no hub")
}

func TestDistributingNeedsACoordinatorWithWorkers(t *testing.T) {
	t.Parallel()
	url := pgtest.EmptyCitusURL(t)
	worker := pgtest.WorkerURLs(t, url)[0]
	_, err := distribute(t.Context(), worker)
	require.ErrorContains(t, err, "is a Citus worker")
	_, err = open(t, worker)
	require.ErrorContains(t, err, "is a Citus worker")

	administer(t, url, `SELECT citus_remove_node(nodename, nodeport) FROM pg_dist_node WHERE groupid <> 0`)
	_, err = distribute(t.Context(), url)
	require.ErrorContains(t, err, "citus_add_node")
}

func TestARunningHubIsDistributedWholeOrNotAtAll(t *testing.T) {
	t.Parallel()
	a := newTenant(t, pgtest.EmptyCitusURL(t))
	a.run(`CREATE SCHEMA "The hub" AUTHORIZATION APP`, `ALTER ROLE APP SET search_path = "The hub"`,
		`CREATE TABLE "The hub".pets (owner uuid)`, `ALTER TABLE "The hub".pets OWNER TO APP`)
	url := strings.Replace(a.admin, "//caphub@", "//"+a.role+"@", 1)
	s := mustOpen(t, url)
	tree := s.Tree("did:example:alice")
	require.NoError(t, storeGrant(t, tree, "before"))

	// This reader keeps a run from its last step, in which it is interrupted.
	reader, err := s.pool.Begin(t.Context())
	require.NoError(t, err)
	_, err = reader.Exec(t.Context(), `LOCK specs IN ACCESS SHARE MODE`)
	require.NoError(t, err)
	ctx, interrupt := context.WithCancel(t.Context())
	defer interrupt()
	ended := make(chan error, 1)
	go func() {
		_, err := distribute(ctx, url)
		ended <- err
	}()
	require.Eventually(t, func() bool {
		const waiting = `SELECT mode FROM pg_locks WHERE relation = 'specs'::regclass AND NOT granted`
		return len(ended) > 0 || len(queryStrings(t, s, waiting)) > 0
	}, 2*time.Minute, 50*time.Millisecond)
	interrupt()
	require.ErrorIs(t, <-ended, context.Canceled)
	require.NoError(t, reader.Rollback(t.Context()))
	require.Empty(t, queryStrings(t, s, selectDistributed))

	first, err := distribute(t.Context(), url)
	require.NoError(t, err)
	require.Equal(t, 2, first.Workers)
	require.ElementsMatch(t, first.Distributed, queryStrings(t, s, selectDistributed))
	require.ElementsMatch(t, queryStrings(t, s, selectTables),
		append([]string{"pets", "hub_keys", "leases", migrationsTable}, first.Distributed...))
	require.NoError(t, storeGrant(t, tree, "after"))
	require.Equal(t, []string{"before", "after"}, findSpecs(t, tree, ""))
	require.NoError(t, s.CheckWritable(t.Context()))

	second, err := distribute(t.Context(), url)
	require.NoError(t, err)
	require.Empty(t, second.Distributed)
	require.Equal(t, first.Distributed, second.Unchanged)
}

func TestANodeDistributesWhatIsNewAndRefusesWhatLiesApart(t *testing.T) {
	t.Parallel()
	url := pgtest.CitusURL(t)
	administer(t, url, `SELECT undistribute_table('handoffs')`)
	require.Contains(t, queryStrings(t, mustOpen(t, url), selectDistributed), "handoffs")

	administer(t, url, `SELECT update_distributed_table_colocation('handoffs', 'none')`)
	_, err := open(t, url)
	require.ErrorContains(t, err, "undistribute_table('handoffs')")
}

func TestLaterMigrationsRunOnDistributedTables(t *testing.T) {
	t.Parallel()
	const firstOnCitus = 11
	url := pgtest.EmptyCitusURL(t)
	old, err := connect(t.Context(), url, slog.New(slog.DiscardHandler))
	require.NoError(t, err)
	defer old.Close()
	db := old.openForMigrating()
	defer db.Close()
	provider, err := old.migrationProvider(db)
	require.NoError(t, err)
	_, err = provider.UpTo(t.Context(), firstOnCitus)
	require.NoError(t, err)
	_, err = old.distributeTables(t.Context(), db)
	require.NoError(t, err)

	s := mustOpen(t, url)
	require.ElementsMatch(t, queryStrings(t, s, selectTables),
		append(queryStrings(t, s, selectDistributed), "hub_keys", "leases", migrationsTable))
	require.NoError(t, storeGrant(t, s.Tree("did:example:alice"), "profile"))
}
