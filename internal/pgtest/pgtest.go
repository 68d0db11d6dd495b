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
package pgtest

import (
	"context"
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
	if s := started.Load(); s != nil {
		if err := s.stop(); err != nil {
			fmt.Fprintln(os.Stderr, "pgtest:", err)
			return max(code, 1)
		}
	}
	return code
}

// URL returns the pgx URL of a new, empty database, which is dropped when the
// test ends, even if connections to it are open. Parallel tests may call it. It
// fails the test if PostgreSQL cannot be started, and with -short it skips the test.
func URL(tb testing.TB) string {
	tb.Helper()
	SkipIfShort(tb)
	if !inMain.Load() {
		tb.Fatal("pgtest: nothing would stop the server; add: func TestMain(m *testing.M) { os.Exit(pgtest.Main(m)) }")
	}
	s, err := shared()
	if err != nil {
		tb.Fatalf("pgtest: %v", err)
	}
	name, err := s.createDatabase(tb.Context())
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

// SkipIfShort skips the test with -short. [URL] calls it, so only a test that gets
// PostgreSQL in another way, such as through a child process, needs to.
func SkipIfShort(tb testing.TB) {
	tb.Helper()
	if testing.Short() {
		tb.Skip("-short leaves out the tests that need PostgreSQL")
	}
}
