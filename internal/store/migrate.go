package store

import (
	"context"
	"database/sql"
	"fmt"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/stdlib"
	"github.com/pressly/goose/v3"
	"github.com/riverqueue/river/riverdriver/riverpgxv5"
	"github.com/riverqueue/river/rivermigrate"

	"github.com/caphub/caphub/migrations"
)

// migrationLock is the advisory lock that nodes take turns under.
const migrationLock = 0x636170687562 // "caphub"

func (s *Store) migrate(ctx context.Context) error {
	db := stdlib.OpenDBFromPool(s.pool)
	defer db.Close()
	provider, err := goose.NewProvider(goose.DialectPostgres, db, migrations.FS,
		goose.WithTableName("caphub_migrations"), goose.WithDisableGlobalRegistry(true),
		goose.WithGoMigrations(s.riverMigration(2, 8)))
	if err != nil {
		return err
	}
	return s.inTurn(ctx, func() error {
		stored, known, err := provider.GetVersions(ctx)
		if err != nil {
			return fmt.Errorf("reading the schema's version: %w", err)
		}
		if stored > known {
			return fmt.Errorf("the database has schema version %d, and this caphub knows only %d: run the newer caphub that wrote it, or restore a backup from before the upgrade", stored, known)
		}
		if _, err := provider.Up(ctx); err != nil {
			return fmt.Errorf("migrating the database: %w", err)
		}
		return nil
	})
}

// inTurn runs fn under the migration lock. The lock belongs to a transaction, not
// a session, so that it holds behind a pooler too. It is polled, because nodes
// that queued for it would use up the pooler's connections, which fn needs.
func (s *Store) inTurn(ctx context.Context, fn func() error) error {
	for ticker := time.Tick(100 * time.Millisecond); ; {
		var held bool
		err := pgx.BeginFunc(ctx, s.pool, func(lock pgx.Tx) error {
			if err := lock.QueryRow(ctx, `SELECT pg_try_advisory_xact_lock($1)`, migrationLock).Scan(&held); err != nil || !held {
				return err
			}
			return fn()
		})
		if err != nil || held {
			return err
		}
		select {
		case <-ctx.Done():
			return fmt.Errorf("waiting for another node's migration: %w", ctx.Err())
		case <-ticker:
		}
	}
}

// riverMigration is our migration that takes River's tables to its version target.
func (s *Store) riverMigration(version int64, target int) *goose.Migration {
	return goose.NewGoMigration(version, &goose.GoFunc{RunDB: func(ctx context.Context, _ *sql.DB) error {
		migrator, err := rivermigrate.New(riverpgxv5.New(s.pool), &rivermigrate.Config{Logger: quiet(s.log)})
		if err != nil {
			return err
		}
		// A node may have died after River's part and before goose noted it.
		existing, err := migrator.ExistingVersions(ctx)
		if err == nil && len(existing) < target {
			_, err = migrator.Migrate(ctx, rivermigrate.DirectionUp, &rivermigrate.MigrateOpts{TargetVersion: target})
		}
		return err
	}}, nil)
}
