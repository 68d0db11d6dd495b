// Package pgtest gives each test an empty database in a real PostgreSQL. A test
// binary has one server, which starts when the first test asks for a database:
//
//	func TestMain(m *testing.M) { os.Exit(pgtest.Main(m)) }
//
//	func TestStore(t *testing.T) {
//		t.Parallel()
//		pool, err := pgxpool.New(t.Context(), pgtest.URL(t))
//		…
//	}
//
// With -short no server starts, and a test that asks for a database is skipped.
//
// With -citus each database is on a Citus coordinator with two workers, and has the hub's
// tables, distributed. With -citus-moves its shards also move between them all the while.
package pgtest

import (
	"context"
	"errors"
	"fmt"
	"os"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/caphub/caphub/internal/localpg"
)

var (
	inMain  atomic.Bool
	started atomic.Pointer[server]
	shared  = sync.OnceValues(func() (*server, error) {
		s, err := startServer()
		started.Store(s)
		return s, err
	})
)

// Main runs the tests, stops the server if they started it, and returns the
// exit code. If the binary panics, times out or is killed instead, PostgreSQL
// ends and its files are removed a moment later.
func Main(m *testing.M) int {
	inMain.Store(true)
	localpg.IgnoreEnvironment()
	code := m.Run()
	var err error
	if s := started.Load(); s != nil {
		err = s.stop()
	}
	if c := startedCluster.Load(); c != nil {
		err = errors.Join(err, c.stop())
	}
	if err != nil {
		fmt.Fprintln(os.Stderr, "pgtest:", err)
		return max(code, 1)
	}
	return code
}

// URL returns the pgx URL of a new, empty database, which is dropped when the
// test ends, even if connections to it are open. Parallel tests may call it. It
// fails the test if PostgreSQL cannot be started, and with -short it skips the test.
func URL(tb testing.TB) string {
	tb.Helper()
	if !OnCitus() {
		return PlainURL(tb)
	}
	url := distributedURL(tb)
	if *movesFlag {
		keepMoving(tb, url)
	}
	return url
}

// PlainURL is like [URL], but ignores -citus. It is for a test that needs a database without the hub's tables.
func PlainURL(tb testing.TB) string {
	tb.Helper()
	return sharedServer(tb).copyFor(tb, emptyTemplate)
}

// copyFor returns the URL of a copy of a database, which is dropped when the test ends.
func (s *server) copyFor(tb testing.TB, template string) string {
	tb.Helper()
	name, err := s.createDatabase(tb.Context(), template)
	if err != nil {
		tb.Fatalf("pgtest: cannot create a database: %v; check that earlier tests close their connections and that %s has room", err, s.dir)
	}
	tb.Cleanup(func() {
		// The test's own context has ended by now.
		if err := s.dropDatabase(context.Background(), name); err != nil {
			tb.Errorf("pgtest: cannot drop the database %s: %v; check that the test leaves no prepared transaction or replication slot", name, err)
		}
	})
	return s.url(name)
}

func sharedServer(tb testing.TB) *server {
	tb.Helper()
	requireMain(tb)
	s, err := shared()
	if err != nil {
		tb.Fatalf("pgtest: %v", err)
	}
	return s
}

// requireMain comes before a server is started. With -short it skips the test.
func requireMain(tb testing.TB) {
	tb.Helper()
	SkipIfShort(tb)
	if !inMain.Load() {
		tb.Fatal("pgtest: nothing would stop the server; add: func TestMain(m *testing.M) { os.Exit(pgtest.Main(m)) }")
	}
}

// SkipIfShort skips the test with -short. [URL] calls it, so only a test that gets
// PostgreSQL in another way, such as through a child process, needs to.
func SkipIfShort(tb testing.TB) {
	tb.Helper()
	if testing.Short() {
		tb.Skip("-short leaves out the tests that need PostgreSQL")
	}
}
