// Package localpg runs a private, durable PostgreSQL inside caphub's data
// directory. It listens on a Unix socket only, in a folder that is closed to
// other users. Everything that it keeps is in one subfolder:
//
//	postgres/data          the cluster
//	postgres/socket        the socket's folder, or a link to one under /tmp
//	postgres/log           PostgreSQL's output; log.old is the one before
//	postgres/owner.lock    held by the process that called Start
//	postgres/running.lock  held by every PostgreSQL process of this cluster
//
// PostgreSQL refuses to run as root, so root runs it under the first of the
// accounts caphub, postgres, _postgres and nobody that exists. That account
// owns the cluster and can connect to it. On Linux it needs no access to the
// folders above the cluster.
package localpg

import (
	"context"
	"errors"
	"fmt"
	"io"
	"path/filepath"
	"sync"
	"syscall"
	"time"
)

// ErrInUse reports that another Server, in this process or another, has the directory.
var ErrInUse = errors.New("the data directory is in use by another caphub")

// Options configures Start. Only Dir is required.
type Options struct {
	// Dir is caphub's data directory. It is made, with mode 0700, if it is missing.
	Dir string

	// Progress receives a line for each slow or surprising step, until Stop
	// returns. Restarts are reported from another goroutine. Nil discards them.
	Progress io.Writer

	// Disposable is for tests. It turns fsync off, so a power cut may corrupt
	// the cluster, and it ends PostgreSQL as soon as this process dies.
	Disposable bool

	// MaxConnections defaults to the cluster's own setting, usually 100.
	MaxConnections int

	// Settings are more of PostgreSQL's settings, each as name=value.
	Settings []string

	// BinDirs are the folders to search for PostgreSQL, best first. Nil means
	// PATH, pg_config's folder, and the Debian, Red Hat and Homebrew places.
	BinDirs []string

	// Mirror is a base URL, laid out as VERSION/ARCHIVE, to download from in
	// place of the public host. The pinned checksums apply to it too.
	Mirror string

	// CacheDir keeps downloaded builds. It defaults to caphub/postgresql in the
	// user's cache folder, or in the system's for root.
	CacheDir string

	// tethered ends PostgreSQL as soon as this process dies. A hub's is left for its successor to stop.
	tethered bool
}

// Server is a running PostgreSQL. If PostgreSQL dies before Stop, it is started
// again at the same URL. The methods are safe for concurrent use.
type Server struct {
	opts      Options
	home      *home
	account   account
	install   installation
	socketDir string
	stop      func() error
}

// Start makes the cluster if there is none, ends whatever a killed predecessor
// left running, and returns once the database takes connections. The context
// bounds the start only: the server runs until Stop.
func Start(ctx context.Context, opts Options) (*Server, error) {
	if opts.Progress == nil {
		opts.Progress = io.Discard
	}
	h, err := lockHome(opts.Dir)
	if err != nil {
		return nil, err
	}
	s := &Server{opts: opts, home: h}
	postmaster, err := s.boot(ctx)
	if err != nil {
		return nil, errors.Join(err, s.release())
	}

	life, cancel := context.WithCancel(context.WithoutCancel(ctx))
	stopped := make(chan error, 1)
	go func() { stopped <- s.supervise(life, postmaster) }()
	s.stop = sync.OnceValue(func() error {
		cancel()
		err := <-stopped
		return errors.Join(err, s.release())
	})
	return s, nil
}

// URL returns the address of caphub's database, in a form that both pgx and
// PostgreSQL's own tools accept. It holds no secret, and may differ after the
// next Start.
func (s *Server) URL() string { return socketURL(s.socketDir, databaseName) }

// Address returns the socket's folder and the port, by which another server can reach this one.
func (s *Server) Address() (host, portNumber string) { return s.socketDir, port }

// LogFile returns the path of PostgreSQL's output.
func (s *Server) LogFile() string { return s.home.path("log") }

// Tool returns the path of a program, such as pg_dump, in the server's own
// installation. It does not check that the program exists.
func (s *Server) Tool(name string) string { return filepath.Join(s.install.binDir, name) }

// Stop rolls back open transactions, waits for PostgreSQL to exit, and frees
// the directory. Later calls return the first one's result.
func (s *Server) Stop() error { return s.stop() }

// boot does the work of Start once the home is locked. Call release even if it fails.
func (s *Server) boot(ctx context.Context) (*process, error) {
	if err := s.clearLeftovers(ctx); err != nil {
		return nil, err
	}
	major, err := s.home.clusterMajor()
	if err != nil {
		return nil, err
	}
	if s.account, err = chooseAccount(s.home); err != nil {
		return nil, err
	}
	if s.install, err = s.findBinaries(ctx, major); err != nil {
		return nil, err
	}
	if s.socketDir, err = makeSocketDir(s.home, s.account); err != nil {
		return nil, err
	}
	if major == noCluster {
		if err := s.initCluster(ctx); err != nil {
			return nil, err
		}
	}
	return s.startPostmaster(ctx)
}

// supervise keeps a postmaster running until ctx ends, and then shuts it down.
func (s *Server) supervise(ctx context.Context, postmaster *process) error {
	look := time.Tick(stopPollInterval)
	for postmaster != nil {
		select {
		case <-look:
			s.hastenStop(postmaster)
		case <-ctx.Done():
			return postmaster.shutDown()
		case <-postmaster.done:
			s.reportf("PostgreSQL stopped (%s); starting it again", postmaster.cmd.ProcessState)
			postmaster = s.restart(ctx)
		}
	}
	return nil
}

// hastenStop turns a shutdown that someone else has asked for into a fast one. After SIGTERM,
// PostgreSQL refuses new connections but waits for the old ones, which a pool may keep for an hour.
func (s *Server) hastenStop(postmaster *process) {
	if f := readPIDFile(s.home); f.pid == postmaster.cmd.Process.Pid && f.stopping {
		_ = postmaster.cmd.Process.Signal(syscall.SIGINT) // It may have exited already.
	}
}

// restart tries until it succeeds, or returns nil once ctx has ended.
func (s *Server) restart(ctx context.Context) *process {
	for delay := 100 * time.Millisecond; ; delay = min(2*delay, 30*time.Second) {
		if err := pause(ctx, delay); err != nil {
			return nil
		}
		postmaster, err := s.restartOnce(ctx)
		if err == nil {
			s.reportf("PostgreSQL is running again")
			return postmaster
		}
		if ctx.Err() == nil {
			s.reportf("%v", err)
		}
	}
}

func (s *Server) restartOnce(ctx context.Context) (*process, error) {
	if err := s.clearLeftovers(ctx); err != nil {
		return nil, err
	}
	return s.startPostmaster(ctx)
}

// release gives up whatever the server has taken so far, and the home's lock last.
func (s *Server) release() error {
	var errs []error
	if s.socketDir != "" {
		errs = append(errs, removeSocketDir(s.home))
	}
	if s.install.release != nil {
		errs = append(errs, s.install.release())
	}
	errs = append(errs, s.home.lock.Unlock())
	return errors.Join(errs...)
}

func (s *Server) reportf(format string, args ...any) {
	_, _ = fmt.Fprintf(s.opts.Progress, format+"\n", args...)
}

const (
	pollInterval = 10 * time.Millisecond
	// stopPollInterval is how often a running server is looked at, for its whole life.
	stopPollInterval = 250 * time.Millisecond
)

func pause(ctx context.Context, d time.Duration) error {
	select {
	case <-ctx.Done():
	case <-time.After(d):
	}
	return ctx.Err()
}
