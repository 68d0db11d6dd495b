package store

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"log/slog"
	"os"
	"slices"
	"strings"
	"sync/atomic"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"
	"github.com/jackc/pgx/v5/pgxpool"
	pgxuuid "github.com/vgarvardt/pgx-google-uuid/v5"
)

// target is a database that will do, and how to use it.
type target struct {
	config *pgxpool.Config
	// schema holds the hub's tables, or is where they are to be made.
	schema string
	// pooled says that other clients share the server's sessions.
	pooled bool
	// citus says that the server had loaded Citus when it was last connected to. The tables may be in shards.
	citus atomic.Bool
}

// examine reads the URL, and connects once to check that the server will do and to choose the schema.
func examine(ctx context.Context, url string, log *slog.Logger) (*target, error) {
	config, err := parseURL(url)
	if err != nil {
		return nil, err
	}
	ctx, cancel := context.WithTimeout(ctx, queryTimeout)
	defer cancel()
	// Until it is known whether there is a pooler, each statement must stand by itself.
	probeConfig := config.ConnConfig.Copy()
	probeConfig.DefaultQueryExecMode = pgx.QueryExecModeSimpleProtocol
	probe, err := pgx.ConnectConfig(ctx, probeConfig)
	if err != nil {
		return nil, fmt.Errorf("cannot reach a writable PostgreSQL; %s: %w", mendForConnecting(err), err)
	}
	defer probe.Close(ctx)

	t := &target{config: config}
	if t.pooled, err = checkServer(ctx, probe, log); err != nil {
		return nil, err
	}
	if err := t.noteCitus(ctx, probe); err != nil {
		return nil, err
	}
	if t.citus.Load() {
		if err := checkCitus(ctx, probe); err != nil {
			return nil, err
		}
	}
	if t.schema, err = findSchema(ctx, probe, url, t.pooled, log); err != nil {
		return nil, err
	}
	config.AfterConnect = func(ctx context.Context, conn *pgx.Conn) error {
		pgxuuid.Register(conn.TypeMap()) // Left to itself, pgx takes every UUID through its text.
		return t.noteCitus(ctx, conn)
	}
	conn := config.ConnConfig
	if t.pooled { // A statement's name would last only as long as its transaction has the session.
		conn.DefaultQueryExecMode = pgx.QueryExecModeCacheDescribe
		conn.DescriptionCacheCapacity = 2 * maxDescribed
		sparePooler(&conn.Config)
	} else {
		conn.DefaultQueryExecMode = queryMode(conn)
		// A pooler would refuse these.
		conn.RuntimeParams["search_path"] = quote(t.schema)
		conn.RuntimeParams["default_transaction_isolation"] = "read committed"
	}
	return t, nil
}

func parseURL(url string) (*pgxpool.Config, error) {
	config, err := pgxpool.ParseConfig(url)
	if missing, ok := errors.AsType[*fs.PathError](err); ok {
		return nil, fmt.Errorf("a file that the database URL needs cannot be read%s: %w", environmentHint(), missing)
	}
	if err != nil {
		// The library's own message quotes the URL, which may hold a password.
		return nil, errors.New("the database URL cannot be read: write it as postgres://USER:PASSWORD@HOST:5432/DATABASE, with special characters percent-encoded" + environmentHint())
	}
	if !strings.Contains(url, "pool_max_conns") {
		config.MaxConns = defaultPoolSize
	}
	config.MaxConns = max(config.MaxConns, minPoolSize)
	config.PingTimeout = time.Second
	conn := config.ConnConfig
	if conn.ConnectTimeout == 0 {
		conn.ConnectTimeout = connectTimeout
	}
	// A standby may lag behind a revocation, whatever the URL asks for.
	conn.ValidateConnect = pgconn.ValidateConnectTargetSessionAttrsReadWrite
	// pgx works with no other values. These outrank every default, and a pooler passes them on.
	conn.RuntimeParams["client_encoding"] = "UTF8"
	conn.RuntimeParams["standard_conforming_strings"] = "on"
	// Citus writes times into a worker's statements in this style. In another, the worker could swap day and month.
	conn.RuntimeParams["DateStyle"] = "ISO"
	if conn.RuntimeParams["application_name"] == "" {
		conn.RuntimeParams["application_name"] = "caphub"
	}
	return config, nil
}

// environmentHint names the variables of PostgreSQL's clients that are set. They fill in what a URL
// leaves out, which is easy to forget.
func environmentHint() string {
	var names []string
	for _, entry := range os.Environ() {
		if name, value, _ := strings.Cut(entry, "="); strings.HasPrefix(name, "PG") && value != "" {
			names = append(names, name)
		}
	}
	if len(names) == 0 {
		return ""
	}
	slices.Sort(names)
	return fmt.Sprintf(" (the environment adds %s: unset what is not meant for the hub)", strings.Join(names, ", "))
}

func mendForConnecting(err error) string {
	if strings.Contains(err.Error(), "unsupported startup parameter") { // PgBouncer has no code for it.
		return "take the setting that the pooler refuses out of --database-url, and make it with ALTER ROLE ... SET" +
			environmentHint()
	}
	return "check --database-url" + environmentHint()
}

// checkServer refuses a server that the hub cannot use, and reports whether it is behind a pooler.
func checkServer(ctx context.Context, probe *pgx.Conn, log *slog.Logger) (pooled bool, err error) {
	var pid uint32
	var version int
	var encoding string
	var fsync bool
	err = probe.QueryRow(ctx, `
		SELECT pg_backend_pid(), current_setting('server_version_num')::int, current_setting('server_encoding'),
			current_setting('fsync')::bool`).Scan(&pid, &version, &encoding, &fsync)
	switch {
	case err != nil:
		return false, fmt.Errorf("asking PostgreSQL for its version: %w", err)
	case version < 150000:
		return false, fmt.Errorf("this is PostgreSQL %d, and caphub needs 15 or later: upgrade the server", version/10000)
	case encoding != "UTF8":
		return false, fmt.Errorf("the database's encoding is %s, and caphub needs UTF8: make another with CREATE DATABASE name TEMPLATE template0 ENCODING 'UTF8' LOCALE 'C'", encoding)
	}
	if !fsync {
		log.Warn("PostgreSQL runs with fsync off, so a power cut can undo a revocation or corrupt the database: set fsync = on")
	}
	// A pooler makes up the process id.
	return pid != probe.PgConn().PID(), nil
}

// queryMode returns the mode nearest to the URL's in which the server tells the types of a
// statement's arguments. pgx cannot encode the hub's arguments without them.
func queryMode(conn *pgx.ConnConfig) pgx.QueryExecMode {
	asked := conn.DefaultQueryExecMode
	switch {
	case asked == pgx.QueryExecModeCacheStatement && conn.StatementCacheCapacity > 0:
		return asked
	case asked == pgx.QueryExecModeDescribeExec || conn.DescriptionCacheCapacity <= 0:
		return pgx.QueryExecModeDescribeExec
	default:
		// Like "exec" and "simple_protocol", which are chosen for a pooler's sake, it names no statement.
		return pgx.QueryExecModeCacheDescribe
	}
}

// settings returns a statement that binds a transaction to the schema, if the session is not bound
// already, and evaluates the given expressions. It returns "" if there is nothing to do.
func (t *target) settings(expressions ...string) string {
	if t.pooled {
		name := strings.ReplaceAll(quote(t.schema), "'", "''")
		expressions = append([]string{`set_config('search_path', '` + name + `', true)`}, expressions...)
	}
	if len(expressions) == 0 {
		return ""
	}
	return "SELECT " + strings.Join(expressions, ", ")
}
