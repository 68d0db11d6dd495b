package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log"
	"net/http"
	"net/http/httptest"
	"net/url"
	"os"
	"os/exec"
	"path/filepath"
	"slices"

	"github.com/jackc/pgx/v5"

	"github.com/caphub/caphub/internal/localpg"
)

// lab is what the suites share: a temporary folder and a durable PostgreSQL.
type lab struct {
	options
	dir             string
	postgres        *localpg.Server
	postgresVersion string
	// binary is the hub under test. other is one more for the peers suite, or nil.
	binary, other *hubBinary
	// wrk is nil unless a suite needs it.
	wrk *wrk
	// nowhere stands in for every public service that a server has a default for, and answers 404.
	nowhere   *httptest.Server
	databases int
	built     map[string]bool // by package
}

func openLab(ctx context.Context, o options) (_ *lab, err error) {
	l := &lab{options: o, built: map[string]bool{}}
	if l.dir, err = os.MkdirTemp("", "caphub-bench-"); err != nil {
		return nil, err
	}
	l.nowhere = httptest.NewServer(http.NotFoundHandler())
	defer func() {
		if err != nil {
			err = errors.Join(err, l.close())
		}
	}()
	if slices.ContainsFunc(o.suites, func(s suite) bool { return s.needsWrk }) {
		if l.wrk, err = findWrk(l.dir); err != nil {
			return nil, err
		}
	}
	if err := l.openBinaries(ctx); err != nil {
		return nil, err
	}
	postgres := localpg.Options{Dir: l.dir, MaxConnections: 300, Progress: os.Stderr}
	if l.postgres, err = localpg.Start(ctx, postgres); err != nil {
		return nil, err
	}
	conn, err := pgx.Connect(ctx, l.postgres.URL())
	if err != nil {
		return nil, err
	}
	l.postgresVersion = conn.PgConn().ParameterStatus("server_version")
	return l, conn.Close(ctx)
}

// openBinaries builds the hub as its users do, so that a default.pgo beside its main package takes effect.
func (l *lab) openBinaries(ctx context.Context) (err error) {
	if l.otherFile != "" {
		if l.other, err = l.openBinary(ctx, l.otherFile); err != nil {
			return err
		}
	}
	if l.hubFile == "" {
		if err := l.install(ctx, "..", "./cmd/caphub"); err != nil {
			return err
		}
	}
	l.binary, err = l.openBinary(ctx, cmp.Or(l.hubFile, l.installed("caphub")))
	return err
}

func (l *lab) close() (err error) {
	l.nowhere.Close()
	if l.postgres != nil {
		err = l.postgres.Stop()
	}
	return errors.Join(err, os.RemoveAll(l.dir))
}

func (l *lab) binDir() string { return filepath.Join(l.dir, "bin") }

func (l *lab) installed(program string) string { return filepath.Join(l.binDir(), program) }

// install builds a program, once. One named with "@version" gets exactly the
// dependencies of its own release, and none of them enters this module.
func (l *lab) install(ctx context.Context, from, pkg string, flags ...string) error {
	if l.built[pkg] {
		return nil
	}
	log.Print("building ", pkg)
	cmd := exec.CommandContext(ctx, "go", slices.Concat([]string{"install"}, flags, []string{pkg})...)
	cmd.Dir, cmd.Stderr = from, os.Stderr
	cmd.Env = append(cmd.Environ(), "GOBIN="+l.binDir(), "CGO_ENABLED=0")
	if err := cmd.Run(); err != nil {
		return fmt.Errorf("building %s: %w; run this command in the bench folder", pkg, err)
	}
	l.built[pkg] = true
	return nil
}

// database is the URL of one server's own database.
type database string

// newDatabase returns an empty database. Dropping it spares later rounds its vacuuming.
func (l *lab) newDatabase(ctx context.Context) (db database, drop func(), err error) {
	u, err := url.Parse(l.postgres.URL())
	if err != nil {
		return "", nil, err
	}
	l.databases++
	admin := database(l.postgres.URL())
	name := fmt.Sprint("bench", l.databases)
	u.Path = "/" + name
	drop = func() {
		if err := admin.exec(ctx, "DROP DATABASE "+name+" WITH (FORCE)"); err != nil && ctx.Err() == nil {
			log.Print(err)
		}
	}
	return database(u.String()), drop, admin.exec(ctx, "CREATE DATABASE "+name)
}

// settle does now what PostgreSQL would otherwise do in the midst of a round.
func (db database) settle(ctx context.Context) error {
	return errors.Join(db.exec(ctx, "VACUUM ANALYZE"), db.exec(ctx, "CHECKPOINT"))
}

func (db database) exec(ctx context.Context, sql string) error {
	conn, err := pgx.Connect(ctx, string(db))
	if err != nil {
		return err
	}
	defer conn.Close(ctx)
	_, err = conn.Exec(ctx, sql)
	return err
}
