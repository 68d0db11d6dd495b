package main

import (
	"fmt"
	"os"

	"golang.org/x/sys/unix"
)

// namelessDraft returns a draft in dir that the kernel frees when its last writer ends.
func namelessDraft(dir string) (*draft, error) {
	f, err := os.OpenFile(dir, os.O_WRONLY|unix.O_TMPFILE, 0o600)
	if err != nil {
		return nil, err
	}
	path := fmt.Sprint("/proc/self/fd/", f.Fd())
	if _, err := os.Stat(path); err != nil { // Without /proc it could never get a name.
		f.Close()
		return nil, err
	}
	link := func(name string) error {
		if err := unix.Linkat(unix.AT_FDCWD, path, unix.AT_FDCWD, name, unix.AT_SYMLINK_FOLLOW); err != nil {
			return &os.PathError{Op: "link", Path: name, Err: err}
		}
		return nil
	}
	return &draft{File: f, link: link}, nil
}
