package localpg

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strconv"
	"strings"

	"github.com/gofrs/flock"
	"golang.org/x/sys/unix"
)

// noCluster stands for the major version of a cluster that is not made yet.
const noCluster = 0

// home is this package's subfolder of the data directory. Only one from lockHome has a
// lock and an id.
type home struct {
	dir  string
	lock *flock.Flock
	// id tells this folder from every other on the machine, its copies included.
	id string
}

// lockHome makes the home if it is missing, and locks it or fails with [ErrInUse].
func lockHome(dataDir string) (*home, error) {
	if dataDir == "" {
		return nil, errors.New("no data directory was given; name a folder to keep the database in")
	}
	dir, err := filepath.Abs(filepath.Join(dataDir, "postgres"))
	if err != nil {
		return nil, unusableDir(dataDir, err)
	}
	if err := os.MkdirAll(dir, 0o700); err != nil {
		return nil, unusableDir(dataDir, err)
	}
	var stat unix.Stat_t
	if err := unix.Stat(dir, &stat); err != nil {
		return nil, unusableDir(dataDir, err)
	}
	h := &home{dir: dir, id: fmt.Sprintf("%s%x-%x", idPrefix, stat.Dev, stat.Ino)}
	h.lock = flock.New(h.path("owner.lock"))
	locked, err := h.lock.TryLock()
	if err != nil {
		return nil, unusableDir(dataDir, err)
	}
	if !locked {
		return nil, fmt.Errorf("%w: %s; stop that one, or choose another directory", ErrInUse, dataDir)
	}
	return h, nil
}

func unusableDir(dataDir string, err error) error {
	return fmt.Errorf("cannot use the data directory %s: %w; choose a folder that this user owns and can write to", dataDir, err)
}

const idPrefix = "caphub-"

func (h *home) path(name string) string { return filepath.Join(h.dir, name) }

func (h *home) data() string { return h.path("data") }

// clusterMajor returns the major version that made the cluster, or noCluster.
func (h *home) clusterMajor() (int, error) {
	if _, err := os.Lstat(h.data()); errors.Is(err, fs.ErrNotExist) {
		return noCluster, nil
	}
	text, err := os.ReadFile(filepath.Join(h.data(), "PG_VERSION"))
	if errors.Is(err, fs.ErrPermission) {
		return 0, fmt.Errorf("cannot read the database: %w; run caphub as the user who made it, or take it over with: sudo chown -R %d %q", err, os.Geteuid(), h.dir)
	}
	major, _ := strconv.Atoi(strings.TrimSpace(string(text)))
	if major <= 0 {
		return 0, fmt.Errorf("%s has no readable PG_VERSION, so it is damaged or is no database; restore it from a backup, or move it away to start empty", h.data())
	}
	return major, nil
}
