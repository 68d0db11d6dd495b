//go:build linux

package e2e

import (
	"net/http"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"github.com/gofrs/flock"
	"github.com/stretchr/testify/require"

	"github.com/caphub/caphub/internal/hubtest"
)

func TestNoWriteIsLostToKills(t *testing.T) {
	t.Parallel()
	s := startPrivate(t)
	owner := s.localOwner()
	outages := &outageCounter{next: s.http.Transport}
	owner.HTTP = &http.Client{Transport: outages}
	w := startWriters(t, owner)
	w.awaitMore(100)

	for range 2 {
		killed := time.Now()
		s.killAndRestart()
		t.Logf("the hub was ready %.1f s after it was killed", time.Since(killed).Seconds())
		w.awaitMore(100)
	}
	for range 3 {
		pid, killed := s.postmaster(), time.Now()
		require.Positive(t, pid)
		require.NoError(t, syscall.Kill(pid, syscall.SIGKILL))
		s.await(func() bool {
			next := s.postmaster()
			return next != 0 && next != pid && s.readiness() == http.StatusOK
		})
		t.Logf("the hub was ready %.1f s after PostgreSQL was killed", time.Since(killed).Seconds())
		w.awaitMore(100)
	}

	w.requireStored()
	t.Logf("%d writes got a 503", outages.withRetryAfter.Load())
	require.Positive(t, outages.withRetryAfter.Load())
	require.Zero(t, outages.without.Load(), "a 503 had no Retry-After")
}

func TestThePrivateDatabaseComesBackAfterSIGTERM(t *testing.T) {
	t.Parallel()
	s := startPrivate(t)
	pid := s.postmaster()
	require.Positive(t, pid)
	require.NoError(t, syscall.Kill(pid, syscall.SIGTERM))
	s.await(func() bool { return s.postmaster() != 0 && s.postmaster() != pid })
	w := startWriters(t, s.localOwner())
	w.awaitMore(50)
	w.requireStored()
}

func TestThePrivateDatabaseIgnoresTheVariablesOfOtherServers(t *testing.T) {
	t.Parallel()
	s := newServer(t)
	s.env = []string{
		"PGSERVICE=missing", "PGOPTIONS=-c search_path=missing", "PGCHANNELBINDING=require", "PGREQUIREAUTH=md5",
		"PGTARGETSESSIONATTRS=standby", "PGCLIENTENCODING=LATIN1", "PGTZ=Nowhere/Land",
	}
	start(s)
	succeeds(t, s.caphub("grant", "anyone", "collections/日本", "R"))
	file := filepath.Join(t.TempDir(), "hub.dump")
	succeeds(t, s.caphub("backup", file))
	s.stopCleanly()
	succeeds(t, s.caphub("restore", file, "--replace"))
}

func TestASecondServerOnTheDirectoryIsRefused(t *testing.T) {
	t.Parallel()
	first := startPrivate(t)
	pid := first.postmaster()
	second := newServer(t)
	second.dir = first.dir
	fails(t, second.serve(), "in use by another caphub")

	require.Equal(t, pid, first.postmaster())
	succeeds(t, first.caphub("grant", "anyone", "profile", "R"))
}

func TestStoppingTheServerStopsItsDatabase(t *testing.T) {
	t.Parallel()
	s := startPrivate(t)
	w := startWriters(t, s.localOwner())
	w.awaitMore(50)
	require.True(t, s.databaseRuns())

	s.stopCleanly()
	require.False(t, s.databaseRuns())
	require.Zero(t, s.postmaster(), "PostgreSQL was not shut down cleanly")

	start(s)
	w.requireStored()
}

// startPrivate starts a server on a database of its own, which outlives a server
// that is killed, but not the test.
func startPrivate(t *testing.T) *server {
	s := newServer(t)
	t.Cleanup(func() {
		if pid := s.postmaster(); pid != 0 && s.databaseRuns() {
			_ = syscall.Kill(pid, syscall.SIGQUIT) // it may be ending already
			hubtest.Eventually(t, "PostgreSQL has ended", func() bool { return !s.databaseRuns() })
		}
	})
	start(s)
	return s
}

// postmaster returns the id in the private database's pid file, or 0.
func (s *server) postmaster() int {
	text, _ := os.ReadFile(filepath.Join(s.dir, "postgres", "data", "postmaster.pid"))
	line, _, _ := strings.Cut(string(text), "\n")
	pid, _ := strconv.Atoi(line)
	return pid
}

// databaseRuns tries the lock that every process of the private database holds.
func (s *server) databaseRuns() bool {
	lock := flock.New(filepath.Join(s.dir, "postgres", "running.lock"))
	defer lock.Close()
	free, err := lock.TryLock()
	require.NoError(s.t, err)
	return !free
}

// outageCounter counts the 503s that pass through it.
type outageCounter struct {
	next                    http.RoundTripper
	withRetryAfter, without atomic.Int64
}

func (c *outageCounter) RoundTrip(req *http.Request) (*http.Response, error) {
	resp, err := c.next.RoundTrip(req)
	switch {
	case err != nil || resp.StatusCode != http.StatusServiceUnavailable:
	case resp.Header.Get("Retry-After") == "":
		c.without.Add(1)
	default:
		c.withRetryAfter.Add(1)
	}
	return resp, err
}
