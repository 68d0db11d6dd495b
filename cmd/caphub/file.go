package main

import (
	"io"
	"os"
	"path/filepath"

	"github.com/caphub/caphub/capspec"
	"github.com/caphub/caphub/internal/rulesfile"
)

// readInput reads a file, or standard input for "" and "-".
func readInput(name string) ([]byte, error) {
	if name == "" || name == "-" {
		return io.ReadAll(os.Stdin)
	}
	return os.ReadFile(name)
}

// createFile makes a file that only this user can read, with what write puts in it.
// The file appears whole or not at all. If the name is taken, the error is [os.ErrExist].
func createFile(name string, write func(*os.File) error) error {
	dir := filepath.Dir(name)
	if err := os.MkdirAll(dir, 0o700); err != nil {
		return err
	}
	f, err := os.CreateTemp(dir, ".partial-*")
	if err != nil {
		return err
	}
	defer os.Remove(f.Name())
	if err := write(f); err != nil {
		f.Close()
		return err
	}
	if err := syncAndClose(f); err != nil {
		return err
	}
	// Unlike a rename, a link fails if the name is taken.
	if err := os.Link(f.Name(), name); err != nil {
		return err
	}
	folder, err := os.Open(dir)
	if err != nil {
		return err
	}
	return syncAndClose(folder)
}

// syncAndClose flushes a file or a folder to the disk, and closes it even if that fails.
func syncAndClose(f *os.File) error {
	if err := f.Sync(); err != nil {
		f.Close()
		return err
	}
	return f.Close()
}

func readRules(name string, owner capspec.DID) (*rulesfile.File, error) {
	data, err := readInput(name)
	if err != nil {
		return nil, err
	}
	return rulesfile.Parse(name, data, owner)
}
