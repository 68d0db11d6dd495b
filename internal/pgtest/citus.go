package pgtest

import (
	"context"
	"flag"
	"net/url"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/stretchr/testify/require"
)

var (
	citusFlag = flag.Bool("citus", false, "give the tests distributed databases, on Citus with two workers")
	movesFlag = flag.Bool("citus-moves", false, "like -citus, and keep moving the shards between the workers")

	startedCluster atomic.Pointer[cluster]
	sharedCluster  = sync.OnceValues(func() (*cluster, error) {
		c, err := startCluster()
		startedCluster.Store(c)
		return c, err
	})
)

// Distribute makes the hub's tables in a database, and distributes them. Package hubtest sets it.
// This package cannot import the store, whose own tests import it.
var Distribute func(ctx context.Context, url string) error

// OnCitus reports whether [URL] gives distributed databases.
func OnCitus() bool { return *citusFlag || *movesFlag }

// SkipOnCitus skips a test that cannot apply to a distributed database.
func SkipOnCitus(tb testing.TB, because string) {
	tb.Helper()
	if OnCitus() {
		tb.Skip("not on Citus, because " + because)
	}
}

// SkipWithoutCitus skips the test unless the PostgreSQL that tests use has the Citus extension.
func SkipWithoutCitus(tb testing.TB) {
	tb.Helper()
	if OnCitus() { // It was asked for, so its absence is a failure.
		return
	}
	var available bool
	err := sharedServer(tb).admin.QueryRow(tb.Context(),
		`SELECT EXISTS (SELECT FROM pg_available_extensions WHERE name = 'citus')`).Scan(&available)
	require.NoError(tb, err)
	if !available {
		tb.Skip("the Citus extension is not installed: to run this test, put a PostgreSQL that has it first on PATH")
	}
}

// CitusURL returns what [URL] does with -citus. It skips the test if Citus is not installed.
func CitusURL(tb testing.TB) string {
	tb.Helper()
	SkipWithoutCitus(tb)
	return distributedURL(tb)
}

// EmptyCitusURL is like [CitusURL] for a database that has its workers, and no tables yet.
func EmptyCitusURL(tb testing.TB) string {
	tb.Helper()
	SkipWithoutCitus(tb)
	c := runningCluster(tb)
	return c.newDatabase(tb, c.empty)
}

// WorkerURLs returns the URLs of a coordinator's database on its workers.
func WorkerURLs(tb testing.TB, coordinator string) (urls []string) {
	tb.Helper()
	for _, worker := range runningCluster(tb).workers() {
		urls = append(urls, worker.url(databaseOf(tb, coordinator)))
	}
	return urls
}

// LoseWorker cuts a coordinator's database off from one of [WorkerURLs], until restore is called.
func LoseWorker(tb testing.TB, coordinator string, worker int) (restore func()) {
	tb.Helper()
	s := runningCluster(tb).workers()[worker]
	name := databaseOf(tb, coordinator)
	require.NoError(tb, s.closeDatabase(tb.Context(), name))
	return func() { require.NoError(tb, s.exec(tb.Context(), "ALTER DATABASE "+name+" ALLOW_CONNECTIONS true")) }
}

func distributedURL(tb testing.TB) string {
	tb.Helper()
	c := runningCluster(tb)
	require.NotNil(tb, Distribute, "pgtest: to run on Citus, import hubtest or set pgtest.Distribute")
	return c.newDatabase(tb, c.distributed)
}

func runningCluster(tb testing.TB) *cluster {
	tb.Helper()
	requireMain(tb)
	c, err := sharedCluster()
	require.NoError(tb, err, "pgtest: cannot start Citus; put a PostgreSQL that has it first on PATH")
	return c
}

// newDatabase returns the URL of a copy of a template, which is dropped when the test ends.
func (c *cluster) newDatabase(tb testing.TB, template func() (string, error)) string {
	tb.Helper()
	from, err := template()
	require.NoError(tb, err, "pgtest: cannot make a template on Citus")
	name, err := c.copyDatabase(tb.Context(), from)
	require.NoError(tb, err, "pgtest: cannot create a database on Citus")
	tb.Cleanup(func() {
		// The coordinator goes first, and the test's own context has ended by now.
		for _, s := range c.servers {
			// DROP DATABASE waits only five seconds for connections to end, and Citus makes new ones.
			require.NoError(tb, s.closeDatabase(context.Background(), name), "pgtest: cannot close a database on Citus")
			require.NoError(tb, s.dropDatabase(context.Background(), name), "pgtest: cannot drop a database on Citus")
		}
	})
	return c.coordinator().url(name)
}

func databaseOf(tb testing.TB, address string) string {
	tb.Helper()
	parsed, err := url.Parse(address)
	require.NoError(tb, err)
	return strings.TrimPrefix(parsed.Path, "/")
}
