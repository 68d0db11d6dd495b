package pgtest

import (
	"errors"
	"os"
	"os/exec"
	"syscall"
)

// cleanupScript removes a folder once its input closes, which the kernel sees to however
// the test binary dies. It tries again while an ending PostgreSQL is still writing.
const cleanupScript = `read -r _; for _ in 1 2 3 4 5; do rm -rf -- "$1" && exit; sleep 1; done; exit 1`

// makeTempDir makes a folder that lasts until remove is called or this process dies.
func makeTempDir() (dir string, remove func() error, err error) {
	dir, err = os.MkdirTemp("", "pgtest-")
	if err != nil {
		return "", nil, err
	}
	cleaner := exec.Command("/bin/sh", "-c", cleanupScript, "sh", dir)
	cleaner.Env = []string{"PATH=/usr/bin:/bin"}
	// Its own process group lets it outlive a Ctrl-C.
	cleaner.SysProcAttr = &syscall.SysProcAttr{Setpgid: true}
	input, err := cleaner.StdinPipe()
	if err == nil {
		err = cleaner.Start()
	}
	if err != nil {
		return "", nil, errors.Join(err, os.Remove(dir))
	}
	remove = func() error {
		removeErr := os.RemoveAll(dir)
		closeErr := input.Close() // This ends the script.
		return errors.Join(removeErr, closeErr, cleaner.Wait())
	}
	return dir, remove, nil
}
