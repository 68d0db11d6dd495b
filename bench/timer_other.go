//go:build !linux

package main

import "time"

// fineTimer is Go's own, which outside Linux does not round to milliseconds.
type fineTimer struct{}

func newFineTimer() (*fineTimer, error) { return &fineTimer{}, nil }

func (*fineTimer) sleep(length time.Duration) error {
	time.Sleep(length)
	return nil
}

func (*fineTimer) close() {}
