package localpg

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"syscall"
	"testing"

	"github.com/stretchr/testify/require"
)

func TestStartsAfterItsOwnerIsKilled(t *testing.T) {
	t.Parallel()
	var progress transcript
	dir := t.TempDir()
	o := startOwner(t, dir, "")
	url := o.line(t)
	_, err := Start(t.Context(), Options{Dir: dir})
	require.ErrorIs(t, err, ErrInUse)
	oldSocketDir, err := filepath.EvalSymlinks(filepath.Join(dir, "postgres", "socket"))
	require.NoError(t, err)
	o.kill(t)
	writeNote(t, url) // The orphan is still serving.

	s := start(t, Options{Dir: dir, Progress: &progress})
	requireNote(t, s.URL())
	require.Contains(t, progress.String(), "left behind")
	require.NoError(t, s.Stop())
	require.NoDirExists(t, oldSocketDir)
}

func TestStartsAfterBothAreKilled(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	o := startOwner(t, dir, "")
	writeNote(t, o.line(t))
	o.kill(t)
	require.NoError(t, syscall.Kill(postmasterPID(t, dir), syscall.SIGKILL))
	requireNote(t, start(t, Options{Dir: dir}).URL())
}

func TestStartsAfterAKillDuringInitdb(t *testing.T) {
	t.Parallel()
	installed := start(t, disposable(t))
	for name, killInitdb := range map[string]bool{"initdb is orphaned": false, "initdb is killed too": true} {
		t.Run(name, func(t *testing.T) {
			bin, dir := publicDir(t), t.TempDir()
			writeScript(t, filepath.Join(bin, "postgres"), fmt.Sprintf(`exec '%s' "$@"`, installed.Tool("postgres")))
			writeScript(t, filepath.Join(bin, "initdb"), fmt.Sprintf(`echo $$; exec '%s' "$@"`, installed.Tool("initdb")))
			o := startOwner(t, dir, bin)
			require.Eventually(t, func() bool {
				_, err := os.Stat(filepath.Join(dir, "postgres", "data.new", "PG_VERSION"))
				return err == nil
			}, patience, pollInterval)
			o.kill(t)
			if killInitdb {
				log, err := os.ReadFile(filepath.Join(dir, "postgres", "log"))
				require.NoError(t, err)
				group, err := strconv.Atoi(strings.Fields(string(log))[0])
				require.NoError(t, err)
				require.NoError(t, syscall.Kill(-group, syscall.SIGKILL))
			}
			require.NoDirExists(t, filepath.Join(dir, "postgres", "data"))
			require.Equal(t, "1", query(t, start(t, Options{Dir: dir, Disposable: true}).URL(), "SELECT 1"))
		})
	}
}

func TestStalePIDFileHarmsNobody(t *testing.T) {
	t.Parallel()
	opts := disposable(t)
	s := start(t, opts)
	require.NoError(t, s.Stop())

	bystander := s.account.command(t.Context(), "cat")
	input, err := bystander.StdinPipe()
	require.NoError(t, err)
	require.NoError(t, bystander.Start())
	for _, text := range []string{"", "garbled", fmt.Sprintln(bystander.Process.Pid)} {
		require.NoError(t, os.WriteFile(pidFilePath(s.home), []byte(text), 0o644))
		require.NoError(t, start(t, opts).Stop())
	}

	require.NoError(t, os.WriteFile(pidFilePath(s.home), fmt.Appendln(nil, bystander.Process.Pid), 0o644))
	require.False(t, s.interruptOrphan())
	require.NoError(t, input.Close())
	require.NoError(t, bystander.Wait(), "the bystander was signalled")
}

func TestCopyOfALiveDirectorySparesTheOriginal(t *testing.T) {
	t.Parallel()
	original := start(t, disposable(t))
	writeNote(t, original.URL())
	opts := disposable(t)
	// Without -p, a copy by root belongs to root and has to be given back.
	out, err := exec.Command("cp", "-RP", original.home.dir, opts.Dir).CombinedOutput()
	require.NoError(t, err, "%s", out)

	pid := readPIDFile(original.home).pid
	requireNote(t, start(t, opts).URL())
	requireNote(t, original.URL())
	require.Equal(t, pid, readPIDFile(original.home).pid)
}

func TestHandStartedServerIsNotDisplaced(t *testing.T) {
	t.Parallel()
	opts := disposable(t)
	s := start(t, opts)
	require.NoError(t, s.Stop())

	data, err := os.Open(s.home.data())
	require.NoError(t, err)
	defer data.Close()
	path, err := s.account.pathTo(t.Context(), data)
	require.NoError(t, err)
	sockets := publicDir(t)
	require.NoError(t, s.account.give(sockets))
	byHand := s.account.command(t.Context(), s.Tool("postgres"), "-D", path, "-h", "", "-k", sockets)
	byHand.ExtraFiles = []*os.File{data}
	require.NoError(t, byHand.Start())
	defer func() {
		require.NoError(t, byHand.Process.Signal(syscall.SIGINT))
		require.NoError(t, byHand.Wait())
	}()
	require.Eventually(t, func() bool { return readPIDFile(s.home).ready }, patience, pollInterval)

	_, err = Start(t.Context(), opts)
	require.ErrorContains(t, err, "postmaster.pid")
	require.Equal(t, byHand.Process.Pid, readPIDFile(s.home).pid)
}
