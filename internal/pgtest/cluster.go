package pgtest

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/jackc/pgx/v5"
	"golang.org/x/sync/errgroup"
)

// citusSettings are those of all three servers, which talk through their sockets.
var citusSettings = []string{
	"shared_preload_libraries=citus",
	"citus.enable_statistics_collection=off",
	"citus.node_conninfo=sslmode=disable",
	"citus.shard_count=4",
	"citus.max_adaptive_executor_pool_size=1", // A new connection costs more than it gains on so few shards.
	"citus.desired_percent_disk_available_after_move=0",
	"wal_level=logical",
	"wal_retrieve_retry_interval=100",
	"max_worker_processes=100", // Citus runs one for each database.
}

// cluster is a disposable Citus coordinator with two workers. A database has the same name on all of them.
type cluster struct {
	// servers has the coordinator first.
	servers   [3]*server
	databases atomic.Int64
	// Each of these makes a template for the tests' databases, and returns its name.
	empty, distributed func() (string, error)
}

func startCluster() (*cluster, error) {
	c := &cluster{}
	var starts errgroup.Group
	for i := range c.servers {
		settings := citusSettings
		if i == 0 {
			settings = slices.Concat(citusSettings, watchSettings)
		}
		starts.Go(func() (err error) {
			if c.servers[i], err = startServer(settings...); err != nil {
				return err
			}
			return c.servers[i].nameSelf()
		})
	}
	if err := starts.Wait(); err != nil {
		return nil, errors.Join(err, c.stop())
	}
	c.empty = sync.OnceValues(func() (string, error) { return c.makeTemplate("template0", c.addWorkers) })
	c.distributed = sync.OnceValues(func() (string, error) {
		empty, err := c.empty()
		if err != nil {
			return "", err
		}
		return c.makeTemplate(empty, func(ctx context.Context, name string) error {
			return Distribute(ctx, c.coordinator().url(name))
		})
	})
	return c, nil
}

// nameSelf has Citus reach its own server through the socket. It would try localhost, where another may listen.
func (s *server) nameSelf() error {
	host, _ := s.pg.Address()
	ctx := context.Background()
	if err := s.exec(ctx, fmt.Sprintf("ALTER SYSTEM SET citus.local_hostname = '%s'", host)); err != nil {
		return err
	}
	return s.exec(ctx, "SELECT pg_reload_conf()")
}

func (c *cluster) coordinator() *server { return c.servers[0] }
func (c *cluster) workers() []*server   { return c.servers[1:] }

func (c *cluster) stop() (err error) {
	for _, s := range c.servers {
		if s != nil {
			err = errors.Join(err, s.stop())
		}
	}
	return err
}

// onAll calls fn for each server at once.
func (c *cluster) onAll(fn func(*server) error) error {
	var calls errgroup.Group
	for _, s := range c.servers {
		calls.Go(func() error { return fn(s) })
	}
	return calls.Wait()
}

// copyDatabase makes a database from a template. Citus's catalog names servers and not
// databases, so the copies form a cluster of their own.
func (c *cluster) copyDatabase(ctx context.Context, template string) (string, error) {
	name := fmt.Sprint("citus_", c.databases.Add(1))
	return name, c.onAll(func(s *server) error {
		return s.exec(ctx, "CREATE DATABASE "+name+" TEMPLATE "+template+" STRATEGY file_copy")
	})
}

// makeTemplate copies a template, has fill change the copy, and closes it so that it can be copied in turn.
func (c *cluster) makeTemplate(from string, fill func(ctx context.Context, name string) error) (string, error) {
	ctx := context.Background()
	name, err := c.copyDatabase(ctx, from)
	if err != nil {
		return "", err
	}
	if err := fill(ctx, name); err != nil {
		return "", err
	}
	return name, c.onAll(func(s *server) error { return s.closeDatabase(ctx, name) })
}

// closeDatabase ends the connections to a database, and refuses new ones.
func (s *server) closeDatabase(ctx context.Context, name string) error {
	if err := s.exec(ctx, "ALTER DATABASE "+name+" ALLOW_CONNECTIONS false"); err != nil {
		return err
	}
	connected := " FROM pg_stat_activity WHERE datname = '" + name + "'"
	// All are told first, since each wait takes a tenth of a second at least.
	if err := s.exec(ctx, "SELECT pg_terminate_backend(pid)"+connected); err != nil {
		return err
	}
	return s.exec(ctx, "SELECT pg_terminate_backend(pid, 60000)"+connected)
}

func (c *cluster) addWorkers(ctx context.Context, database string) error {
	err := c.onAll(func(s *server) error { return execAt(ctx, s.url(database), "CREATE EXTENSION citus") })
	if err != nil {
		return err
	}
	for _, s := range c.servers {
		add := "citus_add_node"
		if s == c.coordinator() {
			add = "citus_set_coordinator_host"
		}
		host, port := s.pg.Address()
		err := execAt(ctx, c.coordinator().url(database), fmt.Sprintf("SELECT %s('%s', %s)", add, host, port))
		if err != nil {
			return err
		}
	}
	return nil
}

// execAt runs a statement on a connection of its own.
func execAt(ctx context.Context, url, statement string, args ...any) error {
	ctx, cancel := context.WithTimeout(ctx, statementTimeout)
	defer cancel()
	conn, err := pgx.Connect(ctx, url)
	if err != nil {
		return err
	}
	defer conn.Close(ctx)
	_, err = conn.Exec(ctx, statement, args...)
	return err
}
