//go:build linux

package e2e

import (
	"os"
	"path/filepath"
	"testing"

	"github.com/gofrs/flock"
	"github.com/jackc/pgx/v5"
	"github.com/stretchr/testify/require"

	"github.com/caphub/caphub/internal/localpg"
)

// says runs a subcommand that must succeed, and returns all that it printed.
func (s *server) says(args ...string) string {
	s.t.Helper()
	p := spawn(s.t, s.caphub(args...))
	require.Zero(s.t, p.wait(), "%s", p.output())
	return p.output()
}

func TestAnUnusedPrivateDatabaseIsNotTakenForTheHubs(t *testing.T) {
	t.Parallel()
	s := startPrivate(t)
	s.stopCleanly()
	pg := startPostgres(t, "")
	s.flags = []string{"--database-url", databaseURL(pg.address)}
	start(s)
	fails(t, s.caphub("rotate-keys", "--leaked"), "last ran on an outside database")
	require.Contains(t, s.says("backup", filepath.Join(t.TempDir(), "hub.dump")), "not in this backup")
	said := s.says("rotate-keys", "--leaked", "--database-url", databaseURL(pg.address))
	require.Contains(t, said, `the schema "public" of the database "caphub" at `+pg.address)
	require.NotContains(t, said, databasePassword)

	s.stopCleanly()
	s.flags = nil
	start(s)
	require.Contains(t, s.says("rotate-keys", "--leaked"), "the private database in "+s.dir)
}

func TestKeysAreNotRotatedInADatabaseThatIsBeingReplacedOrStarted(t *testing.T) {
	t.Parallel()
	s := startPrivate(t)
	dump := succeeds(t, s.caphub("backup", "-"))
	s.stopCleanly()

	restore := s.caphub("restore", "--replace", "-")
	input, err := restore.StdinPipe()
	require.NoError(t, err)
	restoring := spawn(t, restore)
	restoring.await(func() bool { return s.postmaster() != 0 })
	fails(t, s.caphub("rotate-keys", "--leaked"), "a restore is replacing")
	_, err = input.Write([]byte(dump))
	require.NoError(t, err)
	require.NoError(t, input.Close())
	require.Zero(t, restoring.wait())

	// This is how the directory looks while another command starts its server.
	starter := flock.New(filepath.Join(s.dir, "postgres", "owner.lock"))
	require.NoError(t, starter.Lock())
	defer starter.Close()
	require.NoError(t, os.Mkdir(filepath.Join(s.dir, "postgres", "socket"), 0o700))
	fails(t, s.caphub("rotate-keys"), "try again in a moment")
}

func TestKeysAreRotatedInAPrivateDatabaseOfTheFirstRelease(t *testing.T) {
	t.Parallel()
	s := newServer(t)
	dump, err := os.ReadFile("../migrations/testdata/v1.sql")
	require.NoError(t, err)
	pg, err := localpg.Start(t.Context(), localpg.Options{Dir: s.dir, Disposable: true})
	require.NoError(t, err)
	t.Cleanup(func() { require.NoError(t, pg.Stop()) })
	conn, err := pgx.Connect(t.Context(), pg.URL())
	require.NoError(t, err)
	_, err = conn.Exec(t.Context(), string(dump))
	require.NoError(t, err)
	require.NoError(t, conn.Close(t.Context()))

	const mend = `start "caphub serve" of this version once`
	fails(t, s.caphub("rotate-keys", "--leaked"), mend) // An old node may be using the server.
	require.NoError(t, pg.Stop())
	fails(t, s.caphub("rotate-keys", "--show"), mend)
	require.Regexp(t, "identity +2 +signing", s.says("rotate-keys", "--leaked"))
}
