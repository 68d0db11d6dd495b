package localpg

import (
	"context"
	"fmt"
	"os"
	"syscall"
)

// initCluster builds the cluster under another name and renames it when it is
// whole, so that a kill at any point leaves either a cluster or none.
func (s *Server) initCluster(ctx context.Context) error {
	s.reportf("Creating a database in %s", s.home.data())
	failed := func(err error) error {
		return fmt.Errorf("cannot create the database: %w; check that %s is writable and that its disk has room", err, s.home.dir)
	}
	draft := s.home.path("data.new")
	if err := os.RemoveAll(draft); err != nil {
		return failed(err)
	}
	if err := os.Mkdir(draft, 0o700); err != nil {
		return failed(err)
	}
	if err := s.account.give(draft); err != nil {
		return err
	}
	args := []string{
		"--username", roleName, "--auth-local=trust", "--auth-host=reject",
		"--encoding=UTF8", "--locale=C", "--data-checksums", "--no-instructions",
	}
	if s.opts.Disposable {
		args = append(args, "--no-sync")
	}
	initdb, err := s.spawn(ctx, "initdb", draft, args)
	if err != nil {
		return err
	}
	select {
	case <-ctx.Done():
		initdb.signalGroup(syscall.SIGTERM)
		<-initdb.done
		return ctx.Err()
	case <-initdb.done:
	}
	if !initdb.cmd.ProcessState.Success() {
		return initdb.failure("cannot create the database")
	}
	if err := os.Rename(draft, s.home.data()); err != nil {
		return failed(err)
	}
	if err := syncDir(s.home.dir); err != nil {
		return failed(err)
	}
	return nil
}

func syncDir(path string) error {
	dir, err := os.Open(path)
	if err != nil {
		return err
	}
	defer dir.Close()
	return dir.Sync()
}
