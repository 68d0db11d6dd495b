package store

import (
	"context"
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strings"

	"github.com/jackc/pgx/v5"
)

// On Citus a node talks to the coordinator, which passes each statement on to the worker that has
// the owner's shard. It does not pass on what set_config did, and outside BEGIN and COMMIT it has
// the worker commit each statement by itself. This file makes up for both, in every batch.

const (
	// selectLoadsCitus asks about the server. The answer changes only with a restart, so a
	// connection that gets a no will never meet a distributed table.
	selectLoadsCitus = `SELECT current_setting('citus.version', true) IS NOT NULL`
	// selectHasCitus asks about the database. Without the extension, Citus's catalog is missing.
	selectHasCitus = `SELECT EXISTS (SELECT FROM pg_extension WHERE extname = 'citus')`
)

// citusKey marks, in its custom data, a connection to a server that has loaded Citus.
const citusKey = "citus"

// noteCitus finds out whether a new connection's server has loaded Citus.
func (t *target) noteCitus(ctx context.Context, conn *pgx.Conn) error {
	ctx, cancel := context.WithTimeout(ctx, connectTimeout)
	defer cancel()
	var loaded bool
	if err := conn.QueryRow(ctx, selectLoadsCitus, pgx.QueryExecModeSimpleProtocol).Scan(&loaded); err != nil {
		return fmt.Errorf("looking for Citus: %w", err)
	}
	if loaded {
		conn.PgConn().CustomData()[citusKey] = true
	}
	t.citus.Store(loaded)
	return nil
}

func onCitus(conn *pgx.Conn) bool { return conn.PgConn().CustomData()[citusKey] != nil }

// checkCitus refuses a server of a Citus cluster on which the hub could give wrong answers.
func checkCitus(ctx context.Context, probe *pgx.Conn) error {
	var installed bool
	if err := probe.QueryRow(ctx, selectHasCitus).Scan(&installed); err != nil {
		return fmt.Errorf("looking for Citus: %w", err)
	}
	if !installed {
		return nil
	}
	var isWorker, readsStandbys bool
	err := probe.QueryRow(ctx, `
		SELECT groupid <> 0, current_setting('citus.use_secondary_nodes') <> 'never' FROM pg_dist_local_group`).
		Scan(&isWorker, &readsStandbys)
	switch {
	case err != nil:
		return fmt.Errorf("asking Citus for this server's part in the cluster: %w", err)
	case isWorker: // The hub's keys, its leases and the advisory locks of its writes are the coordinator's.
		return errors.New("this server is a Citus worker: give the URL of the coordinator")
	case readsStandbys:
		return errors.New("this Citus server reads from standbys, which may not have seen a revocation yet: " +
			"set citus.use_secondary_nodes = never")
	}
	return nil
}

// isDistributed reports whether the hub's tables are in shards.
func (s *Store) isDistributed(ctx context.Context, pool *pool) (distributed bool, err error) {
	if !s.target.citus.Load() {
		return false, nil
	}
	var installed bool
	if err := pool.QueryRow(ctx, selectHasCitus).Scan(&installed); err != nil {
		return false, wrap("looking for Citus", err)
	}
	if !installed {
		return false, nil
	}
	err = pool.QueryRow(ctx, `
		SELECT EXISTS (SELECT FROM pg_dist_partition WHERE logicalrelid = to_regclass($1) AND partmethod = 'h')`,
		anchorTable).Scan(&distributed)
	return distributed, wrap("asking whether the tables are distributed", err)
}

// selectWorkers gives each worker's name, and if it answers, whether it has fsync on and its clock
// is within a second of the coordinator's.
const selectWorkers = `
	SELECT nodename || ':' || nodeport, success, result LIKE 'on %', CASE WHEN success THEN
		split_part(result, ' ', 2)::numeric BETWEEN extract(epoch FROM statement_timestamp()) - 1
			AND extract(epoch FROM clock_timestamp()) + 1 ELSE false END
	FROM run_command_on_workers($$
		SELECT current_setting('fsync') || ' ' || extract(epoch FROM clock_timestamp())$$)`

// warnOfWorkers logs what an operator should mend on Citus's workers. None of it stops a start.
func (s *Store) warnOfWorkers(ctx context.Context) {
	ctx, cancel := context.WithTimeout(ctx, connectTimeout)
	defer cancel()
	var worker string
	var answers, fsync, onTime bool
	rows, _ := s.pool.Query(ctx, selectWorkers) // The rows have the error.
	_, err := pgx.ForEachRow(rows, []any{&worker, &answers, &fsync, &onTime}, func() error {
		if !answers {
			s.log.Warn("a Citus worker does not answer, so its owners get 503", "worker", worker)
			return nil
		}
		if !fsync {
			s.log.Warn("a Citus worker runs with fsync off, so a power cut can undo a revocation: set fsync = on",
				"worker", worker)
		}
		if !onTime {
			s.log.Warn("a Citus worker's clock differs from the coordinator's, so retries and syncs can be late",
				"worker", worker)
		}
		return nil
	})
	if err != nil {
		s.log.Warn("cannot check Citus's workers", "error", err)
	}
}

// forCitus returns a batch as it is sent to a coordinator. open says that it continues a transaction.
// If wrapped is true, the batch has gained a BEGIN at its start and a COMMIT at its end.
func forCitus(b *pgx.Batch, open bool) (_ *pgx.Batch, wrapped bool) {
	if !open && b.Len() > 0 && b.QueuedQueries[0].SQL != begin {
		// A plain read saves the worker's BEGIN and COMMIT. Its first statement may be the pool's settings.
		if !slices.ContainsFunc(b.QueuedQueries, mayWrite) && !slices.ContainsFunc(b.QueuedQueries[1:], makesSettings) {
			return b, false
		}
		wrapped = true
	}
	sent := &pgx.Batch{}
	if wrapped {
		sent.Queue(begin)
	}
	for _, statement := range b.QueuedQueries {
		if len(statement.Arguments) == 0 && statement.Fn == nil {
			sent.Queue(onWorkersToo(statement.SQL))
		} else {
			sent.QueuedQueries = append(sent.QueuedQueries, statement)
		}
	}
	if wrapped {
		sent.Queue(`COMMIT`)
	}
	return sent, wrapped
}

func mayWrite(statement *pgx.QueuedQuery) bool {
	return !strings.HasPrefix(strings.TrimSpace(statement.SQL), "SELECT")
}

func makesSettings(statement *pgx.QueuedQuery) bool {
	return strings.Contains(statement.SQL, "set_config(")
}

var setConfig = regexp.MustCompile(`set_config\('(\w+)'`)

const (
	idleSetting = "idle_in_transaction_session_timeout"

	// passOn gives the setting %[1]s the same value on the workers. Citus passes on only SET LOCAL.
	passOn = `EXECUTE format('SET LOCAL %[1]s = %%L', current_setting('%[1]s'));`

	// A node's heartbeats do not reach the workers, so their idle limit is longer than any transaction.
	// It frees the locks of a coordinator that is lost. Those of a silent node go with its session.
	passOnIdleLimit = `DECLARE own text := current_setting('` + idleSetting + `'); BEGIN
		EXECUTE format('SET LOCAL ` + idleSetting + ` = %L', CASE own WHEN '0' THEN own ELSE '2min' END);
		PERFORM set_config('` + idleSetting + `', own, true); END;`
)

// onWorkersToo takes a SELECT of calls to set_config, and returns a statement that also makes those
// settings in each worker's part of the transaction. It returns any other statement as it is.
func onWorkersToo(sql string) string {
	expressions, isSelect := strings.CutPrefix(strings.TrimSpace(sql), "SELECT")
	var steps strings.Builder
	for _, match := range setConfig.FindAllStringSubmatch(sql, -1) {
		switch name := match[1]; name {
		case "search_path": // Citus names each table with its schema.
		case idleSetting:
			steps.WriteString(passOnIdleLimit)
		default:
			fmt.Fprintf(&steps, passOn, name)
		}
	}
	if !isSelect || steps.Len() == 0 {
		return sql
	}
	return `DO $settings$ BEGIN PERFORM ` + expressions +
		`, set_config('citus.propagate_set_commands', 'local', true); ` + steps.String() + ` END $settings$`
}
