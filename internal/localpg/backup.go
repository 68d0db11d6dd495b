package localpg

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"os/exec"
	"path/filepath"

	"github.com/jackc/pgx/v5"
)

// Backup writes a consistent copy of the database, in pg_dump's custom format. It
// uses the server of a running caphub, or else starts one for the while.
func Backup(ctx context.Context, opts Options, out io.Writer) (err error) {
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
		return fmt.Errorf("%s holds no private database; give the hub's --data-dir, or back an outside PostgreSQL up with pg_dump", opts.Dir)
	}
	unlock, err := h.excludeRestore()
	if err != nil {
		return err
	}
	defer unlock()
	opts.tethered = true
	s, err := Start(ctx, opts)
	switch {
	case errors.Is(err, ErrInUse):
		if s, err = attach(ctx, opts, h, major); err != nil {
			return err
		}
		if s.install.release != nil {
			defer func() { err = errors.Join(err, s.install.release()) }()
		}
	case err != nil:
		return err
	default:
		defer func() { err = errors.Join(err, s.Stop()) }()
	}
	return s.runTool(ctx, nil, out, "pg_dump", "--format=custom", "--dbname="+s.URL())
}

// attach finds the tools and the socket of a server that another process runs.
func attach(ctx context.Context, opts Options, h *home, major int) (s *Server, err error) {
	if opts.Progress == nil {
		opts.Progress = io.Discard
	}
	s = &Server{opts: opts, home: h}
	if s.socketDir, err = filepath.EvalSymlinks(h.path("socket")); err != nil {
		return nil, fmt.Errorf("the hub's database is not up yet: %w; try again in a moment", err)
	}
	if s.account, err = chooseAccount(h); err != nil {
		return nil, err
	}
	if s.install, err = s.findBinaries(ctx, major); err != nil {
		return nil, err
	}
	return s, nil
}

// runTool runs one of PostgreSQL's client programs. An error quotes its standard error.
func (s *Server) runTool(ctx context.Context, in io.Reader, out io.Writer, tool string, args ...string) error {
	var stderr bytes.Buffer
	cmd := exec.CommandContext(ctx, s.Tool(tool), args...)
	cmd.Stdin = in
	cmd.Stdout = out
	cmd.Stderr = &stderr
	if err := cmd.Run(); err != nil {
		return fmt.Errorf("%s failed (%w): %.1000s", tool, err, bytes.TrimSpace(stderr.Bytes()))
	}
	return nil
}

// ErrNotEmpty reports that a restore would replace a hub's data.
var ErrNotEmpty = errors.New("the data directory holds a hub's database already")

// Restore makes the database a copy of a backup, whole or not at all: it is
// restored beside the present one, and takes its place only then.
func Restore(ctx context.Context, opts Options, backup io.Reader, replace bool) (err error) {
	unlock, err := lockForRestore(opts.Dir)
	if err != nil {
		return err
	}
	defer unlock()
	opts.tethered = true
	s, err := Start(ctx, opts)
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, s.Stop()) }()
	used, err := s.holdsHub(ctx, databaseName)
	if err != nil {
		return err
	}
	if used && !replace {
		return ErrNotEmpty
	}
	const incoming, outgoing = databaseName + "_incoming", databaseName + "_outgoing"
	err = s.administer(ctx,
		// A restore that was killed may have left these two.
		"DROP DATABASE IF EXISTS "+incoming,
		"DROP DATABASE IF EXISTS "+outgoing,
		"CREATE DATABASE "+incoming)
	if err != nil {
		return err
	}
	if err := s.restoreInto(ctx, incoming, backup); err != nil {
		dropErr := s.administer(ctx, "DROP DATABASE "+incoming+" WITH (FORCE)")
		return errors.Join(fmt.Errorf("nothing was changed: %w", err), dropErr)
	}
	return s.administer(ctx,
		// One script, so that both renames happen or neither does.
		"ALTER DATABASE "+databaseName+" RENAME TO "+outgoing+"; ALTER DATABASE "+incoming+" RENAME TO "+databaseName,
		"DROP DATABASE "+outgoing)
}

// restoreInto loads a backup into an empty database, and checks that it was a hub's.
func (s *Server) restoreInto(ctx context.Context, database string, backup io.Reader) error {
	err := s.runTool(ctx, backup, nil, "pg_restore",
		"--single-transaction", "--no-owner", "--no-privileges", "--dbname="+socketURL(s.socketDir, database))
	if err != nil {
		return err
	}
	isHub, err := s.holdsHub(ctx, database)
	if err != nil {
		return err
	}
	if !isHub {
		return errors.New("the backup is not of a caphub database")
	}
	return nil
}

// holdsHub reports whether caphub's migrations have ever run in the database.
func (s *Server) holdsHub(ctx context.Context, database string) (found bool, err error) {
	conn, err := pgx.Connect(ctx, socketURL(s.socketDir, database))
	if err != nil {
		return false, err
	}
	defer conn.Close(ctx)
	err = conn.QueryRow(ctx, `SELECT to_regclass('caphub_migrations') IS NOT NULL`).Scan(&found)
	return found, err
}

// administer runs each of the scripts as a transaction of its own, from outside the hub's database.
func (s *Server) administer(ctx context.Context, scripts ...string) error {
	conn, err := pgx.Connect(ctx, socketURL(s.socketDir, "postgres"))
	if err != nil {
		return err
	}
	defer conn.Close(ctx)
	for _, script := range scripts {
		if _, err := conn.Exec(ctx, script); err != nil {
			return err
		}
	}
	return nil
}
