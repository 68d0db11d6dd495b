package pgtest

import (
	"context"
	"errors"
	"fmt"
	"net/url"
	"os"
	"sync/atomic"
	"time"

	"github.com/jackc/pgx/v5/pgxpool"

	"github.com/caphub/caphub/internal/localpg"
)

const (
	maxConnections = 300
	// statementTimeout is generous because other test binaries share the machine.
	statementTimeout = 2 * time.Minute
)

// server is a disposable PostgreSQL in a temporary folder.
type server struct {
	dir       string
	pg        *localpg.Server
	base      url.URL
	admin     *pgxpool.Pool
	removeDir func() error
	databases atomic.Int64 // how many have been made, to name the next
}

func startServer(settings ...string) (*server, error) {
	dir, removeDir, err := makeTempDir()
	if err != nil {
		return nil, fmt.Errorf("cannot make a folder for PostgreSQL: %w; set TMPDIR to a writable one", err)
	}
	s := &server{dir: dir, removeDir: removeDir}
	ctx := context.Background()
	options := localpg.Options{
		Dir: dir, Progress: os.Stderr, Disposable: true, MaxConnections: maxConnections, Settings: settings,
	}
	s.pg, err = localpg.Start(ctx, options)
	if err != nil {
		return nil, errors.Join(err, removeDir())
	}
	if err := s.connect(ctx); err != nil {
		return nil, errors.Join(fmt.Errorf("connecting to PostgreSQL: %w", err), s.pg.Stop(), removeDir())
	}
	return s, nil
}

func (s *server) connect(ctx context.Context) error {
	base, err := url.Parse(s.pg.URL())
	if err != nil {
		return err
	}
	s.base = *base
	s.admin, err = pgxpool.New(ctx, s.pg.URL())
	return err
}

func (s *server) stop() error {
	s.admin.Close()
	err := s.pg.Stop() // before its folder is removed
	return errors.Join(err, s.removeDir())
}

// emptyTemplate takes no connections, so nobody can block its copying.
const emptyTemplate = "template0"

func (s *server) createDatabase(ctx context.Context, template string) (string, error) {
	name := fmt.Sprint("test_", s.databases.Add(1))
	return name, s.exec(ctx, "CREATE DATABASE "+name+" TEMPLATE "+template)
}

func (s *server) dropDatabase(ctx context.Context, name string) error {
	return s.exec(ctx, "DROP DATABASE IF EXISTS "+name+" WITH (FORCE)")
}

func (s *server) exec(ctx context.Context, statement string) error {
	ctx, cancel := context.WithTimeout(ctx, statementTimeout)
	defer cancel()
	_, err := s.admin.Exec(ctx, statement)
	return err
}

func (s *server) url(database string) string {
	u := s.base
	u.Path = "/" + database
	return u.String()
}
