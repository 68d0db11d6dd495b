package pgtest

import (
	"context"
	"flag"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"testing"
	"time"

	"github.com/gofrs/flock"
	"github.com/jackc/pgx/v5"
	"github.com/stretchr/testify/require"
)

func TestMain(m *testing.M) { os.Exit(Main(m)) }

func connect(t *testing.T, url string) *pgx.Conn {
	t.Helper()
	conn, err := pgx.Connect(t.Context(), url)
	require.NoError(t, err)
	t.Cleanup(func() { _ = conn.Close(context.Background()) })
	return conn
}

func TestParallelTestsGetEmptyDatabases(t *testing.T) {
	for i := range 6 {
		t.Run(fmt.Sprint(i), func(t *testing.T) {
			t.Parallel()
			conn := connect(t, URL(t))
			_, err := conn.Exec(t.Context(), "CREATE TABLE only_one ()")
			require.NoError(t, err)
			var limit string
			require.NoError(t, conn.QueryRow(t.Context(), "SHOW max_connections").Scan(&limit))
			require.Equal(t, "300", limit)
		})
	}
}

func TestDatabaseIsDroppedDespiteOpenConnections(t *testing.T) {
	SkipIfShort(t)
	var url string
	t.Run("leaves a connection open", func(inner *testing.T) {
		url = URL(inner)
		connect(t, url)
	})
	_, err := pgx.Connect(t.Context(), url)
	require.ErrorContains(t, err, "does not exist")
}

// A flag tells the child from its parent. Were it a variable and got lost, each child would start more.
var childEnding = flag.String("ending", "", "makes this run the child of TestNothingOutlivesTheBinary")

func TestNothingOutlivesTheBinary(t *testing.T) {
	SkipIfShort(t)
	if *childEnding != "" {
		playEnding(t, *childEnding)
		return
	}
	// A test timeout is a panic outside the test's goroutine, which runs no cleanup.
	for ending, code := range map[string]int{"pass": 0, "panic": 2, "timeout": 2} {
		t.Run(ending, func(t *testing.T) {
			t.Parallel()
			tmp := t.TempDir()
			child := exec.CommandContext(t.Context(), os.Args[0], "-test.run=^TestNothingOutlivesTheBinary$", "-ending="+ending)
			child.Env = append(os.Environ(), "TMPDIR="+tmp)
			out, _ := child.CombinedOutput()
			require.Equal(t, code, child.ProcessState.ExitCode(), "%s", out)

			ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
			defer cancel()
			require.FileExists(t, filepath.Join(tmp, "running.lock"), "%s", out)
			running := flock.New(filepath.Join(tmp, "running.lock"))
			_, err := running.TryLockContext(ctx, 10*time.Millisecond)
			require.NoError(t, err, "PostgreSQL is still running")
			require.NoError(t, running.Unlock())
			require.Eventually(t, func() bool {
				left, err := os.ReadDir(tmp)
				return err == nil && len(left) == 1
			}, time.Minute, 10*time.Millisecond, "its folder is still there")
		})
	}
}

func playEnding(t *testing.T, ending string) {
	connect(t, URL(t))
	// Every PostgreSQL process holds this lock; the link keeps it for the parent to watch.
	lock := filepath.Join(started.Load().dir, "postgres", "running.lock")
	require.NoError(t, os.Link(lock, filepath.Join(os.TempDir(), "running.lock")))
	switch ending {
	case "panic":
		panic("as asked")
	case "timeout":
		go panic("as asked")
		<-t.Context().Done()
	}
}
