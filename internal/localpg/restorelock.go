package localpg

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"

	"github.com/gofrs/flock"
)

// A restore's server has a database that is about to be discarded, so no other command may use it.
// The restore holds a lock on the home's folder alone, and the commands that may attach share it.

func folderLock(dir string) *flock.Flock { return flock.New(dir, flock.SetFlag(os.O_RDONLY)) }

// excludeRestore fails if a restore is under way, and otherwise lets none begin until unlock.
func (h *home) excludeRestore() (unlock func(), err error) {
	lock := folderLock(h.dir)
	locked, err := lock.TryRLock()
	if err != nil {
		return nil, fmt.Errorf("looking for a restore that is under way: %w", err)
	}
	if !locked {
		return nil, errors.New("a restore is replacing the private database: try again when it has ended")
	}
	return func() { _ = lock.Unlock() }, nil
}

// lockForRestore keeps other commands from attaching until unlock, or fails with [ErrInUse].
func lockForRestore(dataDir string) (unlock func(), err error) {
	dir := filepath.Join(dataDir, "postgres")
	if err := os.MkdirAll(dir, 0o700); err != nil {
		return nil, unusableDir(dataDir, err)
	}
	lock := folderLock(dir)
	locked, err := lock.TryLock()
	if err != nil {
		return nil, unusableDir(dataDir, err)
	}
	if !locked {
		return nil, fmt.Errorf("%w: %s; try again when that one has ended", ErrInUse, dataDir)
	}
	return func() { _ = lock.Unlock() }, nil
}
