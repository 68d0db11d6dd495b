package store

import (
	"context"
	"fmt"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/stdlib"
	"github.com/pressly/goose/v3"

	"github.com/caphub/caphub/migrations"
)

// migrationLock is the advisory lock that lets one node migrate at a time.
const migrationLock = 0x636170687562 // "caphub"

// retiredMigration made the tables of River, a job queue, in the first release. It
// now does nothing. Tables that it made are left, since another program may use them.
const retiredMigration = 2

func (s *Store) migrate(ctx context.Context) error {
	db := stdlib.OpenDBFromPool(s.pool)
	defer db.Close()
	provider, err := goose.NewProvider(goose.DialectPostgres, db, migrations.FS,
		goose.WithTableName("caphub_migrations"), goose.WithDisableGlobalRegistry(true),
		goose.WithGoMigrations(goose.NewGoMigration(retiredMigration, nil, nil)))
	if err != nil {
		return wrap("reading the migrations", err)
	}
	return s.withMigrationLock(ctx, func() error {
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

// withMigrationLock runs fn under the migration lock. The lock belongs to a transaction,
// not a session, so that it holds behind a pooler too. It is polled, because nodes
// that queued for it would use up the pooler's connections, which fn needs.
func (s *Store) withMigrationLock(ctx context.Context, fn func() error) error {
	ticker := time.Tick(100 * time.Millisecond)
	for {
		var held bool
		err := pgx.BeginFunc(ctx, s.pool, func(lock pgx.Tx) error {
			err := lock.QueryRow(ctx, `SELECT pg_try_advisory_xact_lock($1)`, migrationLock).Scan(&held)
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
