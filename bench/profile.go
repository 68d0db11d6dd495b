package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"os"
	"path/filepath"
	"time"
)

const profileLength = 5 * time.Second

// profile saves the hub's CPU profile under a load.
// It is a run of its own, so that no figure includes the profiler's cost.
func (h *hub) profile(ctx context.Context, name string, l *load) error {
	loaded := make(chan error)
	go func() {
		_, err := l.run(ctx, busy, profileLength)
		loaded <- err
	}()
	url := fmt.Sprintf("http://%s/debug/pprof/profile?seconds=%.0f", h.metricsAddress, profileLength.Seconds())
	return errors.Join(download(ctx, url, filepath.Join(h.lab.profiles, name+".pprof")), <-loaded)
}

func download(ctx context.Context, url, file string) error {
	req, err := http.NewRequestWithContext(ctx, http.MethodGet, url, nil)
	if err != nil {
		return err
	}
	resp, err := http.DefaultClient.Do(req)
	if err != nil {
		return err
	}
	defer resp.Body.Close()
	data, err := io.ReadAll(resp.Body)
	switch {
	case err != nil:
		return err
	case resp.StatusCode != http.StatusOK:
		return fmt.Errorf("GET %s: %s", url, resp.Status)
	}
	return os.WriteFile(file, data, 0o644)
}
