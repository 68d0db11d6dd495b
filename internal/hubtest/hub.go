// Package hubtest runs real hubs for tests: on loopback, on a PostgreSQL database
// of their own, with a stand-in for the PLC directory. A test binary that uses it
// needs [pgtest.Main].
package hubtest

import (
	"context"
	"log/slog"
	"net"
	"net/netip"
	"os"
	"path/filepath"
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/caphub/caphub/capspec"
	"github.com/caphub/caphub/client"
	"github.com/caphub/caphub/internal/identity/identitytest"
	"github.com/caphub/caphub/internal/node"
	"github.com/caphub/caphub/internal/pgtest"
	"github.com/caphub/caphub/internal/store"
)

func init() {
	pgtest.Distribute = func(ctx context.Context, url string) error {
		_, err := store.Distribute(ctx, url, slog.New(slog.DiscardHandler))
		return err
	}
}

// migrated spares each test the migrations.
var migrated = pgtest.Template{Prepare: func(ctx context.Context, url string) error {
	s, err := store.Open(ctx, url, slog.New(slog.DiscardHandler))
	if err != nil {
		return err
	}
	s.Close()
	return nil
}}

// Hub is a running node that admits every owner.
type Hub struct {
	*node.Node
	Config    node.Config
	Directory *identitytest.Directory
	// Stop ends the node before the test does.
	Stop func()

	tb testing.TB
}

// Start runs a node until the test ends. Each of changes adjusts its configuration.
// With -short it skips the test.
func Start(tb testing.TB, changes ...func(*node.Config)) *Hub {
	tb.Helper()
	database := migrated.URL(tb)
	if pgtest.OnCitus() {
		pgtest.RequireSingleShards(tb, database)
	}
	directory := identitytest.New(tb)
	template := Hub{tb: tb, Directory: directory, Config: node.Config{
		DatabaseURL:       database,
		Owners:            []capspec.Grantee{capspec.Authenticated()},
		RegistryService:   "registry",
		PLCURL:            directory.URL,
		HandleResolver:    directory.URL,
		AllowOutbound:     []netip.Prefix{netip.MustParsePrefix("127.0.0.0/8")},
		RetrySchedule:     []time.Duration{50 * time.Millisecond, 50 * time.Millisecond},
		DeliveryRetention: time.Hour,
		AuditRetention:    time.Hour,
		RulesMemory:       1 << 30,
		Log:               slog.New(slog.NewTextHandler(tb.Output(), nil)),
	}}
	return template.Another(changes...)
}

// Another runs one more node on the same database.
func (h *Hub) Another(changes ...func(*node.Config)) *Hub {
	h.tb.Helper()
	next := &Hub{tb: h.tb, Directory: h.Directory, Config: h.Config}
	for _, change := range changes {
		change(&next.Config)
	}
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	require.NoError(h.tb, err)
	next.Node, err = node.New(h.tb.Context(), next.Config, listener)
	require.NoError(h.tb, err)

	ctx, cancel := context.WithCancel(context.Background())
	ended := make(chan error)
	go func() { ended <- next.Run(ctx) }()
	next.Stop = sync.OnceFunc(func() {
		transport.CloseIdleConnections()
		cancel()
		require.NoError(h.tb, <-ended)
	})
	h.tb.Cleanup(next.Stop)
	return next
}

// NewOwner returns a new identity, acting on its own data.
func (h *Hub) NewOwner() *Caller {
	anonymous := &Caller{tb: h.tb, Client: &client.Client{URL: h.PublicURL, HTTP: httpClient}}
	owner := anonymous.NewCaller()
	owner.Owner = owner.DID
	return owner
}

// waitTimeout is how long anything may take on a loaded machine. Only a failing test waits it out.
const waitTimeout = 90 * time.Second

// Eventually polls until the condition holds, and fails the test if that takes too long.
// The failure says "gave up waiting until", followed by what.
func Eventually(tb testing.TB, what string, condition func() bool) {
	tb.Helper()
	deadline := time.Now().Add(waitTimeout)
	for !condition() {
		require.True(tb, time.Now().Before(deadline), "gave up waiting until %s", what)
		time.Sleep(20 * time.Millisecond)
	}
}

// Vector returns the path of a public test file, below the folder that CAPHUB_VECTORS
// names. It skips the test if that variable is not set.
func Vector(tb testing.TB, name string) string {
	dir := os.Getenv("CAPHUB_VECTORS")
	if dir == "" {
		tb.Skip("set CAPHUB_VECTORS to the folder of public test files to run this test")
	}
	return filepath.Join(dir, name)
}
