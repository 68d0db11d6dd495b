package main

import (
	"bytes"
	"context"
	"fmt"
	"net/http"
	"os"
	"path/filepath"
	"time"

	pprof "github.com/google/pprof/profile"
	"golang.org/x/sync/errgroup"
)

const (
	profileLength = 5 * time.Second
	// compilerProfile is the name that "go build" looks for beside a main package.
	compilerProfile = "default.pgo"
)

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
	data := profile.body
	if name == compilerProfile {
		var err error
		if data, err = withoutPaths(data); err != nil {
			return fmt.Errorf("preparing %s: %w", name, err)
		}
	}
	return os.WriteFile(filepath.Join(h.lab.profiles, name), data, 0o644)
}

// withoutPaths takes the names of this machine's files out of a profile. The compiler needs none.
func withoutPaths(data []byte) ([]byte, error) {
	parsed, err := pprof.ParseData(data)
	if err != nil {
		return nil, err
	}
	for _, function := range parsed.Function {
		function.Filename = ""
	}
	for _, mapping := range parsed.Mapping {
		mapping.File = ""
	}
	var out bytes.Buffer
	err = parsed.Write(&out)
	return out.Bytes(), err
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
