package store

import (
	"context"
	"database/sql"
	"database/sql/driver"
	"errors"
	"fmt"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/stdlib"
	"github.com/pressly/goose/v3"
	"github.com/pressly/goose/v3/database"

	"github.com/caphub/caphub/migrations"
)

// migrationLock is the advisory lock that lets one node migrate at a time.
const migrationLock = 0x636170687562 // "caphub"

// retiredMigration made the tables of River, a job queue, in the first release. It
// now does nothing. Tables that it made are left, since another program may use them.
const retiredMigration = 2

// migrationsTable has the versions that were applied. It marks a schema as a hub's.
const migrationsTable = "caphub_migrations"

// noTimeLimits lifts the limits that a provider may have set, which a migration of a large table would exceed.
const noTimeLimits = `set_config('statement_timeout', '0', true), set_config('lock_timeout', '0', true),
	set_config('idle_in_transaction_session_timeout', '0', true)`

// slowMigration is how long a start waits for the schema before it says so.
const slowMigration = 5 * time.Second

func (s *Store) migrate(ctx context.Context) error {
	slow := time.AfterFunc(slowMigration, func() {
		s.log.Warn("still migrating the database: unless its tables are large, " +
			"look for a lock that is held, or a synchronous standby that is down")
	})
	defer slow.Stop()
	db := s.openForMigrating()
	defer db.Close()
	provider, err := s.migrationProvider(db)
	if err != nil {
		return wrap("reading the migrations", err)
	}
	return s.withMigrationLock(ctx, func() error {
		stored, known, err := provider.GetVersions(ctx)
		if err != nil {
			return fmt.Errorf("reading the schema's version%s: %w", s.mendForMigrating(err), err)
		}
		if stored > known {
			return fmt.Errorf("the database has schema version %d, and this caphub knows only %d: run the newer caphub that wrote it, or restore a backup from before the upgrade", stored, known)
		}
		if stored < known {
			s.log.Info("migrating the database", "from", stored, "to", known)
		}
		return s.migrateUp(ctx, db, provider)
	})
}

func (s *Store) migrationProvider(db *sql.DB) (*goose.Provider, error) {
	versions, err := database.NewStore(goose.DialectPostgres, quote(s.target.schema)+"."+migrationsTable)
	if err != nil {
		return nil, err
	}
	return goose.NewProvider(goose.DialectCustom, db, migrations.FS,
		goose.WithStore(versionTable{versions}), goose.WithDisableGlobalRegistry(true),
		goose.WithGoMigrations(goose.NewGoMigration(retiredMigration, nil, nil)))
}

// migrateUp applies the migrations that are missing. If the tables are distributed, it distributes
// those of each migration before the next, and first any that an interrupted start has left.
func (s *Store) migrateUp(ctx context.Context, db *sql.DB, provider *goose.Provider) error {
	failed := func(err error) error { return fmt.Errorf("migrating the database%s: %w", s.mendForMigrating(err), err) }
	distributed, err := s.isDistributed(ctx, s.pool)
	if err != nil {
		return err
	}
	if !distributed {
		if _, err := provider.Up(ctx); err != nil {
			return failed(err)
		}
		return nil
	}
	s.warnOfWorkers(ctx)
	for {
		done, err := s.distributeTables(ctx, db)
		if err != nil {
			return err
		}
		if len(done.Distributed) > 0 {
			s.log.Info("distributed new tables", "tables", done.Distributed)
		}
		_, err = provider.UpByOne(ctx)
		if errors.Is(err, goose.ErrNoNextVersion) {
			return nil
		}
		if err != nil {
			return failed(err)
		}
	}
}

// openForMigrating returns connections whose transactions are durable and have no time limits.
func (s *Store) openForMigrating() *sql.DB {
	config := s.target.config.ConnConfig.Copy()
	config.DefaultQueryExecMode = pgx.QueryExecModeSimpleProtocol // It passes any pooler.
	config.RuntimeParams["application_name"] += " migration"
	settings := s.target.settings(durableCommit, noTimeLimits)
	if s.target.citus.Load() {
		settings = onWorkersToo(settings)
	}
	return sql.OpenDB(migrationConnector{Connector: stdlib.GetConnector(*config), settings: settings})
}

// mendForMigrating returns what an operator can do about an error, in brackets, or "".
func (s *Store) mendForMigrating(err error) string {
	schema := quote(s.target.schema)
	switch sqlState(err) {
	case insufficientPrivilege:
		return fmt.Sprintf(" (the hub's role must own its tables, and have CREATE on the schema %s)", schema)
	case duplicateTable:
		return fmt.Sprintf(" (another program has a table of that name in the schema %s: make a schema for the hub, and add search_path=SCHEMA to the database URL)", schema)
	}
	return ""
}

// versionTable is goose's table of versions, under a name that has its schema.
type versionTable struct{ database.Store }

// TableExists replaces goose's own test, which cannot read a name in quotes.
func (t versionTable) TableExists(ctx context.Context, db database.DBTxConn) (exists bool, err error) {
	err = db.QueryRowContext(ctx, `SELECT to_regclass($1) IS NOT NULL`, t.Tablename()).Scan(&exists)
	return exists, err
}

// migrationConnector makes connections on which each of goose's transactions begins with settings.
type migrationConnector struct {
	driver.Connector
	settings string
}

func (c migrationConnector) Connect(ctx context.Context) (driver.Conn, error) {
	conn, err := c.Connector.Connect(ctx)
	if err != nil {
		return nil, err
	}
	return migrationConn{Conn: conn.(*stdlib.Conn), settings: c.settings}, nil
}

type migrationConn struct {
	*stdlib.Conn
	settings string
}

func (c migrationConn) BeginTx(ctx context.Context, options driver.TxOptions) (driver.Tx, error) {
	tx, err := c.Conn.BeginTx(ctx, options)
	if err != nil {
		return nil, err
	}
	if _, err := c.ExecContext(ctx, c.settings, nil); err != nil {
		return nil, errors.Join(err, tx.Rollback())
	}
	return tx, nil
}

// withMigrationLock runs fn under the migration lock. The lock belongs to a transaction,
// not a session, so that it holds behind a pooler too. It is polled, because nodes
// that queued for it would use up the pooler's connections, which fn needs.
func (s *Store) withMigrationLock(ctx context.Context, fn func() error) error {
	tryMigrationLock := fmt.Sprintf(`SELECT pg_try_advisory_xact_lock(%d), %s`, migrationLock, noTimeLimits)
	ticker := time.Tick(100 * time.Millisecond)
	for {
		var held bool
		err := pgx.BeginFunc(ctx, s.pool, func(lock pgx.Tx) error {
			err := lock.QueryRow(ctx, tryMigrationLock).Scan(&held, nil, nil, nil)
			if err != nil {
				return wrap("taking the migration lock", err)
			}
			if !held {
				return nil
			}
			return fn()
		})
		if err != nil {
			return err
		}
		if held {
			return nil
		}
		select {
		case <-ctx.Done():
			return fmt.Errorf("waiting for another node's migration: %w", ctx.Err())
		case <-ticker:
		}
	}
}
