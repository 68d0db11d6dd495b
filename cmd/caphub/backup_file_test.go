package main

import (
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"testing"

	"github.com/stretchr/testify/require"
)

func TestABackupRemovesOnlyTheDraftsThatNobodyWrites(t *testing.T) {
	dir := t.TempDir()
	abandoned, err := hiddenDraft(dir)
	require.NoError(t, err)
	require.NoError(t, abandoned.Close()) // as the end of its process does
	underWay, err := hiddenDraft(dir)
	require.NoError(t, err)

	failure := errors.New("the dump failed")
	require.Equal(t, failure, createBackupFile(filepath.Join(dir, "failed"), func(*os.File) error { return failure }))
	require.NoFileExists(t, abandoned.hiddenName)
	require.NoError(t, underWay.link(filepath.Join(dir, "whole")))
	underWay.discard()

	left, err := fs.Glob(os.DirFS(dir), "*")
	require.NoError(t, err)
	require.Equal(t, []string{"whole"}, left)
}

func TestABackupReplacesNoFileThatAppearsMeanwhile(t *testing.T) {
	name := filepath.Join(t.TempDir(), "hub.dump")
	err := createBackupFile(name, func(*os.File) error { return os.WriteFile(name, []byte("other"), 0o600) })
	require.ErrorIs(t, err, fs.ErrExist)
	content, err := os.ReadFile(name)
	require.NoError(t, err)
	require.Equal(t, "other", string(content))
}
