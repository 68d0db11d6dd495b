package localpg

import (
	"context"
	"errors"
	"fmt"
	"syscall"
	"time"

	"github.com/jackc/pgx/v5"
)

const (
	// shutdownPatience allows for the checkpoint that ends a fast shutdown.
	shutdownPatience = 2 * time.Minute
	// slowStep is how long a wait lasts before it is reported.
	slowStep = 3 * time.Second
)

// startPostmaster returns once caphub's database exists and takes connections.
func (s *Server) startPostmaster(ctx context.Context) (*process, error) {
	var args []string
	for _, setting := range s.settings() {
		args = append(args, "-c", setting)
	}
	postmaster, err := s.spawn(ctx, "postgres", s.home.data(), args)
	if err != nil {
		return nil, err
	}
	err = s.awaitReady(ctx, postmaster)
	if err == nil {
		err = s.ensureDatabase(ctx)
	}
	if err != nil {
		_ = postmaster.shutDown() // The reason for giving up matters more.
		return nil, err
	}
	return postmaster, nil
}

// settings returns the server's settings. They go on the command line,
// where no configuration file overrides them.
func (s *Server) settings() []string {
	settings := []string{
		clusterNameSetting + s.home.id,
		"listen_addresses=",
		"port=" + port,
		"unix_socket_directories=" + s.socketDir,
		"unix_socket_permissions=0700",
		"logging_collector=off",
		"log_checkpoints=off",
	}
	if s.opts.MaxConnections > 0 {
		settings = append(settings, fmt.Sprint("max_connections=", s.opts.MaxConnections))
	}
	if s.opts.Disposable {
		settings = append(settings, "fsync=off", "full_page_writes=off")
	}
	return append(settings, s.opts.Settings...)
}

// awaitReady waits until the pid file says that postmaster takes connections. It has no
// deadline of its own, since recovery from a crash can take any time.
func (s *Server) awaitReady(ctx context.Context, postmaster *process) error {
	slow := time.After(slowStep)
	for {
		if f := readPIDFile(s.home); f.pid == postmaster.cmd.Process.Pid && f.ready {
			return nil
		}
		select {
		case <-ctx.Done():
			return ctx.Err()
		case <-postmaster.done:
			return postmaster.failure("PostgreSQL did not start")
		case <-slow:
			s.reportf("Waiting for PostgreSQL to start; its log is %s", postmaster.log.path)
		case <-time.After(pollInterval):
		}
	}
}

func (s *Server) ensureDatabase(ctx context.Context) error {
	conn, err := pgx.Connect(ctx, socketURL(s.socketDir, "postgres"))
	if err != nil {
		return fmt.Errorf("cannot connect to the private PostgreSQL: %w; unset any PG* environment variables, and undo any change to its pg_hba.conf", err)
	}
	defer conn.Close(ctx)
	var exists bool
	err = conn.QueryRow(ctx, "SELECT EXISTS (SELECT FROM pg_database WHERE datname = $1)", databaseName).Scan(&exists)
	if err == nil && !exists {
		_, err = conn.Exec(ctx, "CREATE DATABASE "+databaseName)
	}
	if err != nil {
		return fmt.Errorf("cannot create the database %s: %w; check that the disk of %s has room", databaseName, err, s.home.dir)
	}
	return nil
}

// shutDown asks a postmaster for a fast shutdown, and insists only if it hangs.
func (p *process) shutDown() error {
	if p.endWith(syscall.SIGINT, shutdownPatience) {
		// A postmaster that is too young to have handlers dies of the signal itself.
		if state := p.cmd.ProcessState; state.Exited() && !state.Success() {
			return p.failure("PostgreSQL did not stop cleanly")
		}
		return nil
	}
	if !p.endWith(syscall.SIGQUIT, 10*time.Second) {
		_ = p.cmd.Process.Kill()
		<-p.done
	}
	return errors.New("PostgreSQL did not stop in time and was ended by force; it will recover at the next start")
}
