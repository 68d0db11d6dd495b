package localpg

import (
	"fmt"
	"net/http"
	"os"
	"path/filepath"
	"testing"

	"github.com/stretchr/testify/require"
)

// fakeInstallation tells its version and does nothing else.
func fakeInstallation(t *testing.T, version string) string {
	t.Helper()
	dir, err := filepath.EvalSymlinks(publicDir(t))
	require.NoError(t, err)
	writeScript(t, filepath.Join(dir, "postgres"), fmt.Sprintf("echo 'postgres (PostgreSQL) %s'", version))
	writeScript(t, filepath.Join(dir, "initdb"), "exit 1")
	return dir
}

func TestChoiceOfInstallation(t *testing.T) {
	t.Parallel()
	v14, v16, v18 := fakeInstallation(t, "14.9"), fakeInstallation(t, "16.2 (Homebrew)"), fakeInstallation(t, "18beta1")
	broken, linked := fakeInstallation(t, "unknown"), publicDir(t)
	require.NoError(t, os.Symlink(filepath.Join(v16, "postgres"), filepath.Join(linked, "postgres")))

	for name, c := range map[string]struct {
		dirs  []string
		major int
		want  string
	}{
		"first that is new enough": {[]string{t.TempDir(), broken, v14, v16, v18}, noCluster, v16},
		"the cluster's version":    {[]string{v16, v18}, 18, v18},
		"the target of a link":     {[]string{linked}, noCluster, v16},
	} {
		t.Run(name, func(t *testing.T) {
			opts, requests := withMirror(t, http.NotFound)
			opts.BinDirs = c.dirs
			install, err := (&Server{opts: opts}).findBinaries(t.Context(), c.major)
			require.NoError(t, err)
			require.Equal(t, c.want, install.binDir)
			require.Zero(t, requests.Load())
		})
	}
}

func TestOtherMajorVersionIsRefused(t *testing.T) {
	t.Parallel()
	opts, requests := withMirror(t, http.NotFound)
	opts.BinDirs = []string{fakeInstallation(t, "18.1")}
	fakeCluster(t, opts.Dir, "16")
	_, err := Start(t.Context(), opts)
	require.ErrorContains(t, err, "made by PostgreSQL 16")
	require.ErrorContains(t, err, "to move to 18")
	require.ErrorContains(t, err, thisSystem().installCommand(16))
	require.Zero(t, requests.Load())
}

func fakeCluster(t *testing.T, dir, major string) {
	t.Helper()
	data := filepath.Join(dir, "postgres", "data")
	require.NoError(t, os.MkdirAll(data, 0o700))
	require.NoError(t, os.WriteFile(filepath.Join(data, "PG_VERSION"), []byte(major+"\n"), 0o600))
}

func TestInstallCommand(t *testing.T) {
	for want, got := range map[string]string{
		"sudo apt-get install postgresql":    system{packageManager: "apt-get"}.installCommand(noCluster),
		"apt-get install postgresql-16":      system{packageManager: "apt-get", root: true}.installCommand(16),
		"sudo dnf install postgresql-server": system{packageManager: "dnf"}.installCommand(noCluster),
		"brew install postgresql@17":         system{packageManager: "brew"}.installCommand(noCluster),
	} {
		require.Equal(t, want, got)
	}
}
