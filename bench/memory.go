package main

import (
	"context"
	"fmt"
	"log/slog"
	"os"
	"runtime"
	"strings"
	"sync"
	"time"

	"github.com/caphub/caphub/internal/rulecache"
	"github.com/caphub/caphub/internal/store"
)

// heapPerSpec loads the hub's rules into this process, from its database and
// through the server's own cache, and returns the bytes of live heap that each adds.
func (h *hub) heapPerSpec(ctx context.Context) (float64, error) {
	db, err := store.Open(ctx, string(h.db), slog.New(slog.DiscardHandler))
	if err != nil {
		return 0, err
	}
	defer db.Close()
	// The connections' own buffers are not the rules'.
	if _, err := db.Version(ctx, h.self.did); err != nil {
		return 0, err
	}
	before := liveHeap()
	snapshot, err := rulecache.NewCache(rulecache.Config{Store: db, MaxBytes: 1 << 32}).Fresh(ctx, h.self.did)
	if err != nil {
		return 0, err
	}
	grown := liveHeap() - before
	runtime.KeepAlive(snapshot)
	return grown / float64(snapshot.Len()), nil
}

func liveHeap() float64 {
	var stats runtime.MemStats
	runtime.GC()
	runtime.GC() // a sync.Pool lets go only at the second
	runtime.ReadMemStats(&stats)
	return float64(stats.HeapAlloc)
}

// peakMiB returns the most memory that the process has had resident. Only Linux tells.
func (p *process) peakMiB() (peak float64, known bool) {
	status, _ := os.ReadFile(fmt.Sprintf("/proc/%d/status", p.cmd.Process.Pid))
	_, line, _ := strings.Cut(string(status), "VmHWM:")
	_, err := fmt.Sscan(line, &peak)
	return peak / 1024, err == nil
}

// limitMemory kills the process once it has had more than limit MiB resident. That stands in for a cgroup,
// which a benchmark may have no right to make. stop ends the watch, and returns the peak.
func (p *process) limitMemory(limit float64) (stop func() float64) {
	var peak float64
	look := func() {
		if now, known := p.peakMiB(); known {
			peak = now
		}
		if peak > limit {
			p.stop()
		}
	}
	stopped := make(chan struct{})
	var watcher sync.WaitGroup
	watcher.Go(func() {
		for tick := time.Tick(20 * time.Millisecond); !p.hasExited(); {
			select {
			case <-stopped:
				look()
				return
			case <-tick:
				look()
			}
		}
	})
	return func() float64 {
		close(stopped)
		watcher.Wait()
		return peak
	}
}
