package main

import (
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"syscall"
)

// draftPrefix starts the name of a backup that is being written, where a file needs a name.
const draftPrefix = ".caphub-backup-draft-"

// draft is a file that has yet to get its name.
type draft struct {
	*os.File
	// link gives it a name, and fails if that is taken.
	link func(name string) error
	// hiddenName is what it is called meanwhile, if anything.
	hiddenName string
}

// createBackupFile is [createFile] for a file that takes long to write, so that the process may well
// be killed meanwhile. That leaves nothing, or else a hidden draft that the next backup removes.
func createBackupFile(name string, write func(*os.File) error) error {
	if _, err := os.Lstat(name); err == nil {
		return fs.ErrExist
	}
	dir := filepath.Dir(name)
	if err := os.MkdirAll(dir, 0o700); err != nil {
		return err
	}
	removeAbandonedDrafts(dir)
	d, err := namelessDraft(dir)
	if err != nil { // Not every system and file system has them.
		if d, err = hiddenDraft(dir); err != nil {
			return err
		}
	}
	defer d.discard()
	if err := write(d.File); err != nil {
		return err
	}
	if err := d.Sync(); err != nil {
		return err
	}
	if err := d.link(name); err != nil {
		return err
	}
	folder, err := os.Open(dir)
	if err != nil {
		return err
	}
	return syncAndClose(folder)
}

// hiddenDraft returns a draft that is locked for as long as its writer lives.
func hiddenDraft(dir string) (*draft, error) {
	f, err := os.CreateTemp(dir, draftPrefix)
	if err != nil {
		return nil, err
	}
	// Where nothing can be locked, nobody can take the draft for abandoned either.
	_ = syscall.Flock(int(f.Fd()), syscall.LOCK_EX)
	link := func(name string) error { return os.Link(f.Name(), name) }
	return &draft{File: f, link: link, hiddenName: f.Name()}, nil
}

// discard leaves only the name that link gave, if any.
func (d *draft) discard() {
	if d.hiddenName != "" {
		_ = os.Remove(d.hiddenName) // The next backup tries again.
	}
	d.Close()
}

// removeAbandonedDrafts removes what it can of the drafts that nobody has locked.
func removeAbandonedDrafts(dir string) {
	entries, _ := os.ReadDir(dir)
	for _, entry := range entries {
		if !entry.Type().IsRegular() || !strings.HasPrefix(entry.Name(), draftPrefix) {
			continue
		}
		f, err := os.OpenFile(filepath.Join(dir, entry.Name()), os.O_WRONLY, 0)
		if err != nil {
			continue
		}
		if syscall.Flock(int(f.Fd()), syscall.LOCK_EX|syscall.LOCK_NB) == nil {
			_ = os.Remove(f.Name())
		}
		f.Close()
	}
}
