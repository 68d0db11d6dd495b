package localpg

import (
	"context"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"github.com/jackc/pgx/v5"
	"github.com/stretchr/testify/require"
)

func TestDataSurvivesInALongPathWithSpaces(t *testing.T) {
	t.Parallel()
	opts := Options{Dir: filepath.Join(t.TempDir(), strings.Repeat(`it's a "long", $long name `, 6))}
	first := start(t, opts)
	for setting, want := range map[string]string{"server_encoding": "UTF8", "listen_addresses": "", "fsync": "on"} {
		require.Equal(t, want, query(t, first.URL(), "SHOW "+setting), setting)
	}
	require.Equal(t, "CC", query(t, first.URL(), "SELECT datcollate::text || datctype::text FROM pg_database WHERE datname = current_database()"))
	writeNote(t, first.URL())
	dump, err := exec.Command(first.Tool("pg_dump"), first.URL()).CombinedOutput()
	require.NoError(t, err, "%s", dump)
	require.Contains(t, string(dump), "café")

	open, err := pgx.Connect(t.Context(), first.URL())
	require.NoError(t, err)
	defer open.Close(t.Context())
	require.NoError(t, first.Stop(), "an open connection must not hold up Stop")
	require.NoFileExists(t, pidFilePath(first.home))
	require.NoDirExists(t, first.socketDir)

	requireNote(t, start(t, opts).URL())
}

func TestSocketFolderIsPrivate(t *testing.T) {
	t.Parallel()
	s := start(t, Options{Dir: publicDir(t), Disposable: true})
	info, err := os.Stat(s.home.path("socket"))
	require.NoError(t, err)
	require.Equal(t, os.ModeDir|0o700, info.Mode())
	require.Equal(t, "off", query(t, s.URL(), "SHOW fsync"))
}

func TestSecondStartIsRefused(t *testing.T) {
	t.Parallel()
	opts := disposable(t)
	first := start(t, opts)
	_, err := Start(t.Context(), opts)
	require.ErrorIs(t, err, ErrInUse)
	require.Equal(t, "1", query(t, first.URL(), "SELECT 1"))
}

func TestCancelledStartFreesTheDirectory(t *testing.T) {
	skipIfShort(t)
	t.Parallel()
	opts := disposable(t)
	ctx, cancel := context.WithCancel(t.Context())
	go func() {
		defer cancel()
		for pause(ctx, pollInterval) == nil {
			if _, err := os.Stat(filepath.Join(opts.Dir, "postgres", "data.new", "PG_VERSION")); err == nil {
				return
			}
		}
	}()
	_, err := Start(ctx, opts)
	require.ErrorIs(t, err, context.Canceled)
	require.Equal(t, "1", query(t, start(t, opts).URL(), "SELECT 1"))
}

func TestFailureQuotesTheLog(t *testing.T) {
	skipIfShort(t)
	t.Parallel()
	opts := disposable(t)
	opts.MaxConnections = 1 << 30
	_, err := Start(t.Context(), opts)
	require.ErrorContains(t, err, "max_connections")
	require.NotContains(t, err.Error(), "bootstrap", "initdb's part of the log is beside the point")
}

func TestDamagedClusterIsLeftAlone(t *testing.T) {
	skipIfShort(t)
	t.Parallel()
	opts := disposable(t)
	base := filepath.Join(opts.Dir, "postgres", "data", "base")
	require.NoError(t, os.MkdirAll(base, 0o700))
	_, err := Start(t.Context(), opts)
	require.ErrorContains(t, err, "restore it from a backup")
	require.DirExists(t, base)
}

func TestCtrlCDoesNotReachPostgreSQL(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	o := startOwner(t, dir, "")
	url := o.line(t)
	group, err := syscall.Getpgid(postmasterPID(t, dir))
	require.NoError(t, err)
	require.NotEqual(t, o.cmd.Process.Pid, group)

	const startTime = "SELECT pg_postmaster_start_time()"
	before := query(t, url, startTime)
	require.NoError(t, syscall.Kill(-o.cmd.Process.Pid, syscall.SIGINT))
	require.Equal(t, "draining", o.line(t))
	require.Equal(t, before, query(t, url, startTime))
}

func TestRestartsWhenPostgreSQLDies(t *testing.T) {
	t.Parallel()
	var progress transcript
	opts := disposable(t)
	opts.Progress = &progress
	s := start(t, opts)
	writeNote(t, s.URL())
	for i, signal := range []syscall.Signal{syscall.SIGKILL, syscall.SIGINT} {
		require.NoError(t, syscall.Kill(postmasterPID(t, opts.Dir), signal))
		require.Eventually(t, func() bool { return strings.Count(progress.String(), "running again") > i }, patience, pollInterval)
		requireNote(t, s.URL())
	}
}

func postmasterPID(t *testing.T, dir string) int {
	t.Helper()
	pid := readPIDFile(&home{dir: filepath.Join(dir, "postgres")}).pid
	require.Positive(t, pid)
	return pid
}
