package store

import (
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"log/slog"
	"strings"
	"time"

	"github.com/google/uuid"
	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"
	"github.com/jackc/pgx/v5/pgxpool"
	pgxuuid "github.com/vgarvardt/pgx-google-uuid/v5"

	"github.com/caphub/caphub/capspec"
	"github.com/caphub/caphub/internal/batch"
)

const (
	connectTimeout = 5 * time.Second
	// quickTimeout bounds the reads that every request waits for.
	quickTimeout   = 3 * time.Second
	acquireTimeout = 10 * time.Second
	// outboxTimeout is well within the lease of a delivery.
	outboxTimeout = 8 * time.Second
	queryTimeout  = 30 * time.Second
	// loadTimeout bounds reading all of an owner's rules.
	loadTimeout = 5 * time.Minute

	defaultPoolSize = 16
	minPoolSize     = 4
	outboxPoolSize  = 4
	// The fast pool uses one connection at a time, but one to a silent host takes 15 seconds to close.
	fastPoolSize = 2
)

// Store is the hub's database.
type Store struct {
	pool *pgxpool.Pool
	// fast serves only the shared read of revisions, so that no queue of writes can delay a decision.
	fast *pgxpool.Pool
	// outbox serves the sending of deliveries, so that they keep up with writes that fill the pool.
	outbox *pgxpool.Pool
	log    *slog.Logger
	// loadSilence is how long a load of rules waits for its next row.
	loadSilence time.Duration

	versions  *batch.Group[capspec.DID, Version]
	creations creationQueues
	// enqueued is told, after a commit, of the targets that have new deliveries.
	enqueued func(owner capspec.DID, targets []string)
}

// Open connects to the database and brings its schema up to date.
func Open(ctx context.Context, url string, log *slog.Logger) (*Store, error) {
	config, err := configure(ctx, url)
	if err != nil {
		return nil, err
	}
	s := &Store{log: log, loadSilence: queryTimeout}
	s.versions = batch.New(s.readVersions)
	s.enqueued = func(capspec.DID, []string) {}
	if err := s.connect(context.WithoutCancel(ctx), config); err != nil {
		s.Close()
		return nil, wrap("setting up the connection pools", err)
	}
	if err := s.migrate(ctx); err != nil {
		s.Close()
		return nil, err
	}
	return s, nil
}

func (s *Store) connect(ctx context.Context, config *pgxpool.Config) (err error) {
	s.pool, err = pgxpool.NewWithConfig(ctx, config)
	if err != nil {
		return err
	}
	s.fast, err = newSmallPool(ctx, config, fastPoolSize)
	if err != nil {
		return err
	}
	s.outbox, err = newSmallPool(ctx, config, outboxPoolSize)
	return err
}

// newSmallPool returns a pool of the given size, whatever the URL asks for the main one.
func newSmallPool(ctx context.Context, config *pgxpool.Config, size int32) (*pgxpool.Pool, error) {
	config = config.Copy()
	config.MaxConns = size
	config.MinConns = 0
	config.MinIdleConns = 0
	return pgxpool.NewWithConfig(ctx, config)
}

func (s *Store) pools() []*pgxpool.Pool { return []*pgxpool.Pool{s.fast, s.outbox, s.pool} }

// configure reads the URL, and connects once to check that the server will do.
func configure(ctx context.Context, url string) (*pgxpool.Config, error) {
	config, err := pgxpool.ParseConfig(url)
	if err != nil {
		// The library's own message quotes the URL, which may hold a password.
		return nil, errors.New("the database URL cannot be read: write it as postgres://USER:PASSWORD@HOST:5432/DATABASE, with special characters percent-encoded")
	}
	if !strings.Contains(url, "pool_max_conns") {
		config.MaxConns = defaultPoolSize
	}
	config.MaxConns = max(config.MaxConns, minPoolSize)
	config.PingTimeout = time.Second
	// Left to itself, pgx takes every UUID through its text.
	config.AfterConnect = func(_ context.Context, conn *pgx.Conn) error {
		pgxuuid.Register(conn.TypeMap())
		return nil
	}
	conn := config.ConnConfig
	if conn.ConnectTimeout == 0 {
		conn.ConnectTimeout = connectTimeout
	}
	// A standby may lag behind a revocation, whatever the URL asks for.
	conn.ValidateConnect = pgconn.ValidateConnectTargetSessionAttrsReadWrite

	ctx, cancel := context.WithTimeout(ctx, queryTimeout)
	defer cancel()
	probe, err := pgx.ConnectConfig(ctx, conn.Copy())
	if err != nil {
		return nil, fmt.Errorf("cannot reach a writable PostgreSQL; check --database-url: %w", err)
	}
	defer probe.Close(ctx)
	var pid uint32
	var version int
	var encoding string
	err = probe.QueryRow(ctx, `
		SELECT pg_backend_pid(), current_setting('server_version_num')::int, current_setting('server_encoding')`,
		pgx.QueryExecModeSimpleProtocol).Scan(&pid, &version, &encoding)
	switch {
	case err != nil:
		return nil, fmt.Errorf("asking PostgreSQL for its version: %w", err)
	case version < 150000:
		return nil, fmt.Errorf("this is PostgreSQL %d, and caphub needs 15 or later: upgrade the server", version/10000)
	case encoding != "UTF8":
		return nil, fmt.Errorf("the database's encoding is %s: create one with ENCODING 'UTF8'", encoding)
	}
	// A pooler makes up the process id, and may not keep named statements.
	behindPooler := pid != probe.PgConn().PID()
	if behindPooler && !strings.Contains(url, "default_query_exec_mode") {
		conn.DefaultQueryExecMode = pgx.QueryExecModeCacheDescribe
	}
	return config, nil
}

// Close releases the connections.
func (s *Store) Close() {
	for _, pool := range s.pools() {
		if pool != nil {
			pool.Close()
		}
	}
}

// ownerSpace is the namespace of the UUIDs that owners are keyed by. It is part
// of the storage format.
var ownerSpace = uuid.MustParse("6f1c1f0a-5b7e-4c55-8d0b-ca9b0b5e7a11")

func ownerKey(did capspec.DID) uuid.UUID {
	return uuid.NewHash(sha256.New(), ownerSpace, []byte(did), 8)
}
