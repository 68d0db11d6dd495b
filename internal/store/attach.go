package store

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"log/slog"
	"net"
	"slices"
	"strconv"
	"strings"

	"github.com/pressly/goose/v3"

	"github.com/caphub/caphub/migrations"
)

// ErrOlderSchema reports a database that this version has not migrated yet.
var ErrOlderSchema = errors.New(`start "caphub serve" of this version once, which migrates it, and upgrade every node`)

// Attach connects to the database of an existing hub, for a command that works on its
// keys. Unlike [Open] it never migrates: that would make a new hub in a database that was
// named by mistake, or change the schema under nodes that do not know the new one.
func Attach(ctx context.Context, url string) (*Store, error) {
	s, err := connect(ctx, url, slog.New(slog.DiscardHandler)) // Its warnings are for a node that starts.
	if err != nil {
		return nil, err
	}
	if err := s.requireOwnSchema(ctx); err != nil {
		s.Close()
		return nil, err
	}
	return s, nil
}

// Location names the hub's schema, database and hosts for an operator. It holds no secret.
func (s *Store) Location() string {
	config := s.target.config.ConnConfig
	address := func(host string, port uint16) string { return net.JoinHostPort(host, strconv.Itoa(int(port))) }
	hosts := []string{address(config.Host, config.Port)}
	for _, fallback := range config.Fallbacks {
		hosts = append(hosts, address(fallback.Host, fallback.Port))
	}
	return fmt.Sprintf("the schema %s of the database %s at %s", quote(s.target.schema),
		quote(cmp.Or(config.Database, config.User)), strings.Join(slices.Compact(hosts), " or "))
}

// requireOwnSchema returns an error unless the schema is the one that this version migrates to.
func (s *Store) requireOwnSchema(ctx context.Context) error {
	ctx, cancel := context.WithTimeout(ctx, queryTimeout)
	defer cancel()
	var isHub bool
	if err := s.pool.QueryRow(ctx, `SELECT to_regclass('caphub_migrations') IS NOT NULL`).Scan(&isHub); err != nil {
		return wrap("looking for the hub's tables", err)
	}
	if !isHub {
		return errors.New(`the database holds no hub: give the one that "caphub serve" runs on`)
	}
	var stored int64
	err := s.pool.QueryRow(ctx, `SELECT coalesce(max(version_id), 0) FROM caphub_migrations`).Scan(&stored)
	if err != nil {
		return wrap("reading the schema's version", err)
	}
	known, err := lastMigration()
	if err != nil {
		return wrap("reading the migrations", err)
	}
	if stored < known {
		return fmt.Errorf("the database has schema version %d, and this caphub has %d: %w", stored, known, ErrOlderSchema)
	}
	if stored > known {
		return fmt.Errorf("the database has schema version %d, and this caphub has %d: "+
			"run the same caphub here as on every node", stored, known)
	}
	return nil
}

func lastMigration() (version int64, err error) {
	files, err := fs.Glob(migrations.FS, "*.sql")
	if err != nil {
		return 0, err
	}
	return goose.NumericComponent(files[len(files)-1])
}
