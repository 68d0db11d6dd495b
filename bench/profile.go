package main

import (
	"context"
	"fmt"
	"net/http"
	"os"
	"path/filepath"
	"time"

	"golang.org/x/sync/errgroup"
)

const profileLength = 5 * time.Second

// profile saves the hub's CPU profile over a length of whole seconds, which work should fill.
// It is a run of its own, so that no figure includes the profiler's cost.
func (h *hub) profile(ctx context.Context, name string, length time.Duration, work func(context.Context) error) error {
	url := fmt.Sprintf("http://%s/debug/pprof/profile?seconds=%.0f", h.metricsAddress, length.Seconds())
	var profile response
	group, ctx := errgroup.WithContext(ctx)
	group.Go(func() (err error) {
		profile, err = request{method: http.MethodGet, url: url}.send(ctx)
		return err
	})
	group.Go(func() error { return work(ctx) })
	if err := group.Wait(); err != nil {
		return fmt.Errorf("taking %s: %w", name, err)
	}
	return os.WriteFile(filepath.Join(h.lab.profiles, name), profile.body, 0o644)
}

// profileChecks saves a profile of single checks with a lease, and one without.
func (l *lab) profileChecks(ctx context.Context, p population, questions []question) error {
	for name, flag := range map[string]string{"checks.pprof": usualLease, "checks-no-lease.pprof": "--lease=0"} {
		h, err := l.startPopulatedHub(ctx, hubSetup{flags: []string{flag}}, p)
		if err != nil {
			return err
		}
		err = h.profile(ctx, name, profileLength, func(ctx context.Context) error {
			_, err := l.wrk.run(ctx, h.checks(questions, 1), busy, profileLength)
			return err
		})
		h.close()
		if err != nil {
			return err
		}
	}
	return nil
}
