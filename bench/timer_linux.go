package main

import (
	"os"
	"time"

	"golang.org/x/sys/unix"
)

// fineTimer sleeps on a timerfd. Go's own timers wait in epoll, in whole milliseconds, so that
// with several at once a sleep of 1 ms can take 2.
type fineTimer struct {
	fd   int
	file *os.File
}

func newFineTimer() (*fineTimer, error) {
	fd, err := unix.TimerfdCreate(unix.CLOCK_MONOTONIC, unix.TFD_NONBLOCK|unix.TFD_CLOEXEC)
	if err != nil {
		return nil, os.NewSyscallError("timerfd_create", err)
	}
	return &fineTimer{fd, os.NewFile(uintptr(fd), "timer")}, nil
}

// sleep needs a length above zero.
func (t *fineTimer) sleep(length time.Duration) error {
	once := unix.ItimerSpec{Value: unix.NsecToTimespec(length.Nanoseconds())}
	if err := unix.TimerfdSettime(t.fd, 0, &once, nil); err != nil {
		return os.NewSyscallError("timerfd_settime", err)
	}
	var expirations [8]byte
	_, err := t.file.Read(expirations[:])
	return err
}

func (t *fineTimer) close() { t.file.Close() }
