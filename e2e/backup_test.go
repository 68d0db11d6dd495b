//go:build linux

package e2e

import (
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/caphub/caphub/internal/hubtest"
)

func TestARestoredHubWithoutItsKeysSaysWhoseDataItHas(t *testing.T) {
	t.Parallel()
	old := startPrivate(t)
	require.Contains(t, old.output(), "Your identity's key is")
	owner := string(old.localOwner().Owner)
	succeeds(t, old.caphub("grant", "anyone", "collections/Ärzte", "R"))

	backup := old.caphub("backup", "-")
	backup.Dir = t.TempDir()
	dump := succeeds(t, backup)
	require.NoFileExists(t, filepath.Join(backup.Dir, "-"))
	old.stopCleanly()

	restored := newServer(t)
	restore := restored.caphub("restore", "-")
	restore.Stdin = strings.NewReader(dump)
	succeeds(t, restore)
	for range 2 {
		start(restored)
		require.Regexp(t, "WARN.*does not serve.*old keys folder.*"+owner, restored.output())
		require.NotContains(t, restored.output(), "Your identity's key is")
		restored.stopCleanly()
	}

	succeeds(t, command(t, "cp", "-R", filepath.Join(old.dir, "keys"), restored.dir))
	start(restored)
	require.NotContains(t, restored.output(), "WARN")
	require.Contains(t, succeeds(t, restored.caphub("list")), "collections/Ärzte")
}

func TestAKilledBackupLeavesNothing(t *testing.T) {
	t.Parallel()
	s := startPrivate(t)
	s.stopCleanly()
	folder := t.TempDir()
	backup := spawn(t, s.caphub("backup", filepath.Join(folder, "killed.dump")))
	backup.await(func() bool { return s.postmaster() != 0 }) // It starts one once it has made its file.
	backup.endWith(syscall.SIGKILL)
	hubtest.Eventually(t, "the backup's PostgreSQL has ended", func() bool { return !s.databaseRuns() })

	succeeds(t, s.caphub("backup", filepath.Join(folder, "whole.dump")))
	left, err := os.ReadDir(folder)
	require.NoError(t, err)
	for _, file := range left { // On a fast machine the first backup may have been whole too.
		require.Equal(t, ".dump", filepath.Ext(file.Name()))
	}
}
