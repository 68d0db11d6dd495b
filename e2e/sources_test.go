//go:build linux

package e2e

import (
	"io/fs"
	"path/filepath"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"
)

// The server is built by another process, which Go's cache of test results does
// not watch. It does watch the folders that a test lists, so this ties the
// package's result to every source file.
func TestAChangeToTheServerIsTestedAgain(t *testing.T) {
	root, err := filepath.Abs("..")
	require.NoError(t, err)
	var watched []string
	require.NoError(t, filepath.WalkDir(root, func(path string, entry fs.DirEntry, err error) error {
		if err == nil && path != root && entry.IsDir() && strings.HasPrefix(entry.Name(), ".") {
			return fs.SkipDir
		}
		watched = append(watched, path)
		return err
	}))
	require.Contains(t, watched, filepath.Join(root, "cmd", "caphub", "main.go"))
}
