//go:build linux

package e2e

import (
	"context"
	"crypto/rand"
	"fmt"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"sync"
	"syscall"
	"testing"

	"github.com/jackc/pgx/v5"
	"github.com/stretchr/testify/require"

	"github.com/caphub/caphub/internal/hubtest"
	"github.com/caphub/caphub/internal/localpg"
	"github.com/caphub/caphub/internal/pgtest"
)

var databasePassword = rand.Text()

// databaseURL returns a URL that has each of the addresses tried in turn.
func databaseURL(addresses ...string) string {
	return fmt.Sprintf("postgres://caphub:%s@%s/caphub?sslmode=disable", databasePassword, strings.Join(addresses, ","))
}

// template is an empty cluster that was shut down cleanly, so that any copy of it
// can be the standby of any other.
type template struct {
	data, program string
	// account runs the programs that refuse to run as root. It is nil for other users.
	account *syscall.Credential
}

var makeTemplate = sync.OnceValues(func() (*template, error) {
	ctx, dir := context.Background(), filepath.Join(sharedDir, "template")
	pg, err := localpg.Start(ctx, localpg.Options{Dir: dir, Disposable: true})
	if err != nil {
		return nil, err
	}
	defer func() { _ = pg.Stop() }() // after a failure, that matters more
	conn, err := pgx.Connect(ctx, pg.URL())
	if err != nil {
		return nil, err
	}
	defer conn.Close(ctx)
	if _, err := conn.Exec(ctx, "ALTER ROLE caphub PASSWORD '"+databasePassword+"'"); err != nil {
		return nil, err
	}
	tpl := &template{data: filepath.Join(dir, "postgres", "data"), program: pg.Tool("postgres")}
	var owner syscall.Stat_t
	if err := syscall.Stat(tpl.data, &owner); err != nil {
		return nil, err
	}
	if os.Geteuid() == 0 {
		tpl.account = &syscall.Credential{Uid: owner.Uid, Gid: owner.Gid}
	}
	return tpl, pg.Stop()
})

// service is a program that runs under PostgreSQL's account, in a folder of its own.
type service struct {
	*process
	t            *testing.T
	template     *template
	address, dir string
}

func newService(t *testing.T) service {
	pgtest.SkipIfShort(t)
	tpl, err := makeTemplate()
	require.NoError(t, err)
	dir, err := os.MkdirTemp("", "caphub-e2e-") // the account cannot enter the test's own folder
	require.NoError(t, err)
	t.Cleanup(func() { require.NoError(t, os.RemoveAll(dir)) })
	if tpl.account != nil {
		require.NoError(t, os.Chown(dir, int(tpl.account.Uid), int(tpl.account.Gid)))
	}
	return service{t: t, template: tpl, address: freeAddress(t), dir: dir}
}

func (s *service) write(name, text string) {
	file := filepath.Join(s.dir, name)
	require.NoError(s.t, os.WriteFile(file, []byte(text), 0o600))
	if account := s.template.account; account != nil {
		require.NoError(s.t, os.Chown(file, int(account.Uid), int(account.Gid)))
	}
}

func (s *service) run(cmd *exec.Cmd) {
	cmd.Dir, cmd.SysProcAttr.Credential = s.dir, s.template.account
	s.process = spawn(s.t, cmd)
	s.await(func() bool { _, err := s.ask("true"); return err == nil })
}

// ask evaluates a condition in the database, on a new connection.
func (s *service) ask(condition string) (holds bool, err error) {
	conn, err := pgx.Connect(s.t.Context(), databaseURL(s.address))
	if err != nil {
		return false, err
	}
	defer conn.Close(s.t.Context())
	err = conn.QueryRow(s.t.Context(), "SELECT "+condition, pgx.QueryExecModeSimpleProtocol).Scan(&holds)
	return holds, err
}

func (s *service) awaitCondition(condition string) {
	s.t.Helper()
	hubtest.Eventually(s.t, condition, func() bool {
		holds, err := s.ask(condition)
		require.NoError(s.t, err)
		return holds
	})
}

func hostAndPort(t *testing.T, address string) (host, port string) {
	host, port, err := net.SplitHostPort(address)
	require.NoError(t, err)
	return host, port
}

// postgres is a PostgreSQL on TCP that nothing but the test restarts.
type postgres struct{ service }

func newPostgres(t *testing.T, settings string) *postgres {
	pg := &postgres{newService(t)}
	succeeds(t, command(t, "cp", "-a", pg.template.data+"/.", pg.dir))
	host, port := hostAndPort(t, pg.address)
	pg.write("pg_hba.conf", "host all,replication caphub 127.0.0.0/8 scram-sha-256\n")
	// Only processes crash here, and what they wrote survives that without fsync.
	pg.write("postgresql.auto.conf", fmt.Sprintf(`
		listen_addresses = '%s'
		port = %s
		unix_socket_directories = ''
		fsync = off
		%s
	`, host, port, settings))
	return pg
}

func startPostgres(t *testing.T, settings string) *postgres {
	pg := newPostgres(t, settings)
	pg.start()
	return pg
}

// startPair starts a primary that acknowledges a commit only once its standby has it.
func startPair(t *testing.T) (primary, standby *postgres) {
	primary = startPostgres(t, "synchronous_standby_names = '*'")
	standby = newPostgres(t, fmt.Sprintf("primary_conninfo = '%s'\nmax_standby_streaming_delay = -1", databaseURL(primary.address)))
	standby.write("standby.signal", "")
	standby.start()
	primary.awaitCondition("EXISTS (SELECT FROM pg_stat_replication WHERE sync_state = 'sync')")
	return primary, standby
}

func (pg *postgres) start() { pg.run(command(pg.t, pg.template.program, "-D", pg.dir)) }

// crash ends every process of the cluster at once, with no checkpoint and no flush.
func (pg *postgres) crash() { pg.endWith(syscall.SIGQUIT) }

// freeze has a standby go on receiving commits, but no longer show them.
func (pg *postgres) freeze() {
	pg.awaitCondition("pg_wal_replay_pause() IS NOT NULL AND pg_get_wal_replay_pause_state() = 'paused'")
}

func (pg *postgres) promote() {
	pg.awaitCondition("pg_promote(wait => false)")
	pg.awaitCondition("NOT pg_is_in_recovery()")
}
