package localpg

import (
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"syscall"
	"testing"

	"github.com/stretchr/testify/require"
)

func needRoot(t *testing.T) {
	t.Helper()
	if os.Geteuid() != 0 {
		t.Skip("only root can switch accounts")
	}
}

func TestRootWorksBelowAClosedFolder(t *testing.T) {
	skipIfShort(t)
	needRoot(t)
	t.Parallel()
	closed := publicDir(t)
	require.NoError(t, os.Chmod(closed, 0o700))
	opts := Options{Dir: filepath.Join(closed, "caphub"), Disposable: true}
	keys := filepath.Join(opts.Dir, "keys")
	require.NoError(t, os.MkdirAll(keys, 0o700))
	require.NoError(t, os.WriteFile(filepath.Join(keys, "key"), []byte("secret"), 0o644))
	if runtime.GOOS != "linux" {
		_, err := Start(t.Context(), opts)
		require.ErrorContains(t, err, "run caphub as an ordinary user")
		return
	}

	s := start(t, opts)
	writeNote(t, s.URL())
	table, err := os.Stat(filepath.Join(opts.Dir, "postgres", "data", query(t, s.URL(), "SELECT pg_relation_filepath('notes')")))
	require.NoError(t, err)
	require.NotZero(t, table.Sys().(*syscall.Stat_t).Uid)
	for _, dir := range []string{closed, opts.Dir, keys} {
		info, err := os.Stat(dir)
		require.NoError(t, err)
		require.Equal(t, fs.ModeDir|0o700, info.Mode(), dir)
		require.Zero(t, info.Sys().(*syscall.Stat_t).Uid, dir)
	}
	out, err := exec.Command(s.Tool("psql"), "-Xc", "SELECT pg_read_file('"+filepath.Join(keys, "key")+"')", s.URL()).CombinedOutput()
	require.Error(t, err)
	require.Contains(t, string(out), "Permission denied")
}

func TestOtherUsersCannotConnect(t *testing.T) {
	needRoot(t)
	t.Parallel()
	s := start(t, Options{Dir: publicDir(t), Disposable: true})
	stranger := account{credential: &syscall.Credential{Uid: 54321, Gid: 54321}}
	out, err := stranger.command(t.Context(), s.Tool("psql"), "-Xc", "SELECT 1", s.URL()).CombinedOutput()
	require.Error(t, err)
	require.Contains(t, string(out), "Permission denied")
}

func TestEverythingAgainAsAnOrdinaryUser(t *testing.T) {
	skipIfShort(t)
	needRoot(t)
	t.Parallel()
	nobody, ok := lookUpAccount("nobody")
	require.True(t, ok)
	dir := publicDir(t)
	binary := filepath.Join(dir, "localpg.test")
	require.NoError(t, exec.Command("cp", os.Args[0], binary).Run())
	require.NoError(t, nobody.give(dir))

	// The cache's test needs the Go module cache, which is root's.
	cmd := nobody.command(t.Context(), binary, "-test.v", "-test.timeout=8m", "-test.skip=TestCachedBuild")
	cmd.Env = append(cmd.Env, "HOME="+dir)
	out, err := cmd.CombinedOutput()
	require.NoError(t, err, "%s", out)
	require.Contains(t, string(out), "--- PASS: TestStartsAfterItsOwnerIsKilled")
}
