package main

import (
	"os"
	"runtime"
	"runtime/debug"
	"strconv"
	"strings"
)

// tuneCollector suits the garbage collector to a server, unless the operator has.
// The function that it returns must be called when the server ends.
func tuneCollector() (end func()) {
	if limit, ok := cgroupMemoryLimit(); ok && os.Getenv("GOMEMLIMIT") == "" {
		debug.SetMemoryLimit(limit / 4 * 3)
	}
	// With few rules the heap is so small that it would be collected many times a
	// second. The ballast counts as live heap, which spaces the collections out. It is
	// never touched, and so takes no real memory.
	ballast := make([]byte, 32<<20)
	return func() { runtime.KeepAlive(ballast) }
}

// cgroupMemoryLimit returns the limit of a container or a systemd unit.
func cgroupMemoryLimit() (int64, bool) {
	membership, _ := os.ReadFile("/proc/self/cgroup") // without it there is no limit to find
	_, group, _ := strings.Cut(string(membership), "0::")
	text, _ := os.ReadFile("/sys/fs/cgroup" + strings.TrimSpace(group) + "/memory.max")
	limit, err := strconv.ParseInt(strings.TrimSpace(string(text)), 10, 64)
	return limit, err == nil
}
