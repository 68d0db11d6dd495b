package localpg

import (
	"context"
	"errors"
	"fmt"
	"path/filepath"
)

// Use calls fn with the URL of a private database that exists already. It uses the
// server of a running caphub, or else starts one for the while, and tells fn which.
func Use(ctx context.Context, opts Options, fn func(url string, started bool) error) (err error) {
	dir, err := filepath.Abs(filepath.Join(opts.Dir, "postgres"))
	if err != nil {
		return err
	}
	h := &home{dir: dir}
	major, err := h.clusterMajor()
	if err != nil {
		return err
	}
	if major == noCluster {
		return fmt.Errorf("%s holds no private database; give the hub's --data-dir, or its --database-url", opts.Dir)
	}
	unlock, err := h.excludeRestore()
	if err != nil {
		return err
	}
	defer unlock()
	opts.tethered = true
	s, err := Start(ctx, opts)
	if errors.Is(err, ErrInUse) {
		socketDir, err := filepath.EvalSymlinks(h.path("socket"))
		if err != nil {
			return fmt.Errorf("the hub's database is not up yet: %w; try again in a moment", err)
		}
		return fn(socketURL(socketDir, databaseName), false)
	}
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, s.Stop()) }()
	return fn(s.URL(), true)
}
