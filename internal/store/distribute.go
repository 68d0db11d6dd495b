package store

import (
	"context"
	"database/sql"
	"errors"
	"fmt"
	"io/fs"
	"log/slog"
	"regexp"

	"github.com/caphub/caphub/migrations"
)

// Distribution is what [Distribute] did, and where that leaves the hub's data.
type Distribution struct {
	// Location is [Store.Location].
	Location string
	// Distributed are the tables that were distributed now, and Unchanged those that were already.
	Distributed, Unchanged []string
	// Each table has so many shards, which are spread over so many workers.
	Shards, Workers int
}

// Distribute migrates the database, which must be a Citus coordinator, and distributes the
// hub's tables by owner, with their rows. It distributes all of them or none.
func Distribute(ctx context.Context, url string, log *slog.Logger) (Distribution, error) {
	s, err := connect(ctx, url, log)
	if err != nil {
		return Distribution{}, err
	}
	defer s.Close()
	if err := s.requireWorkers(ctx); err != nil {
		return Distribution{}, err
	}
	if err := s.migrate(ctx); err != nil {
		return Distribution{}, err
	}
	db := s.openForMigrating()
	defer db.Close()
	var done Distribution
	err = s.withMigrationLock(ctx, func() (err error) {
		done, err = s.distributeTables(ctx, db)
		return err
	})
	return done, err
}

// requireWorkers returns an error unless the database has Citus, and somewhere to put shards.
func (s *Store) requireWorkers(ctx context.Context) error {
	ctx, cancel := context.WithTimeout(ctx, queryTimeout)
	defer cancel()
	var installed bool
	if err := s.pool.QueryRow(ctx, selectHasCitus).Scan(&installed); err != nil {
		return wrap("looking for Citus", err)
	}
	if !installed {
		return errors.New("the database does not have the Citus extension: on the coordinator and on each worker, " +
			"add citus to shared_preload_libraries, restart, and run CREATE EXTENSION citus in this database")
	}
	var hasWorkers bool
	err := s.pool.QueryRow(ctx, `
		SELECT EXISTS (SELECT FROM pg_dist_node
			WHERE groupid <> 0 AND noderole = 'primary' AND isactive AND shouldhaveshards)`).Scan(&hasWorkers)
	if err != nil {
		return wrap("looking for Citus's workers", err)
	}
	if !hasWorkers {
		return errors.New("this Citus server has no workers that take shards: " +
			"give the coordinator's URL, and run SELECT citus_add_node('HOST', PORT) there for each worker")
	}
	return nil
}

// anchorTable is distributed first, and the others are co-located with it.
const anchorTable = "owners"

// ownedTable is one of the hub's tables that have an owner column.
type ownedTable struct {
	name string
	// distributed says that Citus has it in shards, and fits that they are by owner and beside the anchor's.
	distributed, fits bool
}

// selectOwnedTables finds them among the names $1, with the anchor first.
const selectOwnedTables = `
	SELECT relname, coalesce(partmethod = 'h', false),
		coalesce(column_to_column_name(c.oid, partkey) = 'owner' AND repmodel = 's' AND colocationid = (
			SELECT colocationid FROM pg_dist_partition WHERE logicalrelid = to_regclass($2)), false)
	FROM unnest($1::text[]) AS name
		JOIN pg_class c ON c.oid = to_regclass(name)
		JOIN pg_attribute ON attrelid = c.oid AND attname = 'owner'
		LEFT JOIN pg_dist_partition ON logicalrelid = c.oid AND partmethod = 'h'
	GROUP BY c.oid, relname, partmethod, partkey, repmodel, colocationid
	ORDER BY relname <> $2, relname`

func ownedTables(ctx context.Context, tx *sql.Tx) (tables []ownedTable, err error) {
	names, err := migratedTables()
	if err != nil {
		return nil, err
	}
	rows, err := tx.QueryContext(ctx, selectOwnedTables, names, anchorTable)
	if err != nil {
		return nil, err
	}
	defer rows.Close()
	for rows.Next() {
		var table ownedTable
		if err := rows.Scan(&table.name, &table.distributed, &table.fits); err != nil {
			return nil, err
		}
		tables = append(tables, table)
	}
	return tables, rows.Err()
}

var createTable = regexp.MustCompile(`(?m)^CREATE TABLE (\w+)`)

// migratedTables returns the names of the tables that the migrations make. The schema may hold
// another program's too, which the catalog cannot tell from the hub's.
func migratedTables() (names []string, err error) {
	files, err := fs.Glob(migrations.FS, "*.sql")
	if err != nil {
		return nil, err
	}
	for _, file := range files {
		text, err := migrations.FS.ReadFile(file)
		if err != nil {
			return nil, err
		}
		for _, match := range createTable.FindAllSubmatch(text, -1) {
			names = append(names, string(match[1]))
		}
	}
	return names, nil
}

// distributeTables distributes, in one transaction, those of the hub's tables that are not yet.
// It needs the migration lock.
func (s *Store) distributeTables(ctx context.Context, db *sql.DB) (Distribution, error) {
	done := Distribution{Location: s.Location()}
	tx, err := db.BeginTx(ctx, &sql.TxOptions{Isolation: sql.LevelReadCommitted})
	if err != nil {
		return done, wrap("beginning to distribute the tables", err)
	}
	defer func() { _ = tx.Rollback() }() // After the commit it does nothing.
	// The transaction of a run that was killed can outlast its migration lock.
	if _, err := tx.ExecContext(ctx, `LOCK TABLE `+migrationsTable+` IN EXCLUSIVE MODE`); err != nil {
		return done, wrap("waiting for an earlier distribution", err)
	}
	tables, err := ownedTables(ctx, tx)
	if err != nil {
		return done, wrap("finding the hub's tables", err)
	}
	for _, table := range tables {
		switch {
		case !table.distributed:
			done.Distributed = append(done.Distributed, table.name)
		case table.fits:
			done.Unchanged = append(done.Unchanged, table.name)
		default:
			return done, fmt.Errorf(`the table %[1]s is distributed, but not by owner, in one copy and co-located `+
				`with %[2]s: run SELECT undistribute_table('%[1]s'), and then "caphub distribute"`,
				table.name, anchorTable)
		}
	}
	if err := moveToShards(ctx, tx, done.Distributed); err != nil {
		return done, fmt.Errorf("distributing the tables%s: %w", s.mendForMigrating(err), err)
	}
	err = tx.QueryRowContext(ctx, `
		SELECT count(*), count(DISTINCT groupid) FROM pg_dist_shard JOIN pg_dist_placement USING (shardid)
		WHERE logicalrelid = to_regclass($1)`, anchorTable).Scan(&done.Shards, &done.Workers)
	if err != nil {
		return done, wrap("counting the shards", err)
	}
	return done, wrap("committing the distribution", tx.Commit())
}

// moveToShards distributes tables, of which the anchor must be the first if it is one.
func moveToShards(ctx context.Context, tx *sql.Tx, tables []string) error {
	// With a second copy of each shard, every write would be a two-phase commit.
	if _, err := tx.ExecContext(ctx, `SELECT set_config('citus.shard_replication_factor', '1', true)`); err != nil {
		return err
	}
	for _, table := range tables {
		beside := anchorTable
		if table == anchorTable {
			beside = "none" // Otherwise its shards would move with those of other programs.
		}
		_, err := tx.ExecContext(ctx, `SELECT create_distributed_table($1, 'owner', colocate_with => $2)`, table, beside)
		if err != nil {
			return fmt.Errorf("%s: %w", table, err)
		}
	}
	// Citus leaves the old rows on the coordinator, out of sight. This comes last since it holds up readers too.
	for _, table := range tables {
		if _, err := tx.ExecContext(ctx, `SELECT truncate_local_data_after_distributing_table($1)`, table); err != nil {
			return fmt.Errorf("%s: %w", table, err)
		}
	}
	return nil
}
