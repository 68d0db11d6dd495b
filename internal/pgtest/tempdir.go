package pgtest

import (
	"errors"
	"os"
	"os/exec"
	"syscall"
)

// janitorScript waits for its input to close, which the kernel does however the
// test binary dies. It tries again while an ending PostgreSQL is still writing.
const janitorScript = `read -r _; for _ in 1 2 3 4 5; do rm -rf -- "$1" && exit; sleep 1; done; exit 1`

// makeTempDir makes a folder that lasts until remove is called or this process dies.
func makeTempDir() (dir string, remove func() error, err error) {
	dir, err = os.MkdirTemp("", "pgtest-")
	if err != nil {
		return "", nil, err
	}
	janitor := exec.Command("/bin/sh", "-c", janitorScript, "sh", dir)
	janitor.Env = []string{"PATH=/usr/bin:/bin"}
	// Its own process group lets it outlive a Ctrl-C.
	janitor.SysProcAttr = &syscall.SysProcAttr{Setpgid: true}
	lifeline, err := janitor.StdinPipe()
	if err == nil {
		err = janitor.Start()
	}
	if err != nil {
		return "", nil, errors.Join(err, os.Remove(dir))
	}
	return dir, func() error {
		err := errors.Join(os.RemoveAll(dir), lifeline.Close())
		return errors.Join(err, janitor.Wait())
	}, nil
}
