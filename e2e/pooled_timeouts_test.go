//go:build linux

package e2e

import (
	"context"
	"net/http"
	"testing"

	"github.com/jackc/pgx/v5"
	"github.com/stretchr/testify/require"

	"github.com/caphub/caphub/client"
)

// serverConnectionLost is what PgBouncer logs when a client's leaving costs it a server connection.
const serverConnectionLost = "client disconnect while server was not ready"

func TestTimeOutsInAPoolersQueueCostItNoServerConnection(t *testing.T) {
	t.Parallel()
	pooler := startPgBouncer(t, startPostgres(t, "").address)
	s, owner := startOn(t, pooler.address)
	grant(t, owner, anyoneReadsProfile)

	release := pooler.holdEverySession("SELECT")
	// The node gives up on the connections that it has, and then waits for new ones.
	for range 4 {
		require.Equal(t, http.StatusServiceUnavailable, s.readiness())
	}
	release()
	require.True(t, mayReadProfile(t, s, owner))
	s.stopCleanly()
	require.NotContains(t, pooler.output(), serverConnectionLost)
}

func TestAnAbandonedTransactionCostsAPoolerNoServerConnection(t *testing.T) {
	t.Parallel()
	pg := startPostgres(t, "")
	pooler := startPgBouncer(t, pg.address)
	s, owner := startOn(t, pooler.address)
	spec := grant(t, owner, anyoneReadsProfile)
	locker, err := pgx.Connect(t.Context(), databaseURL(pg.address))
	require.NoError(t, err)
	defer locker.Close(t.Context())
	_, err = locker.Exec(t.Context(), "BEGIN; SELECT FROM owners FOR UPDATE")
	require.NoError(t, err)

	ctx, giveUp := context.WithCancel(t.Context())
	revocation := make(chan error, 1)
	go func() { revocation <- owner.Revoke(ctx, spec.ID) }()
	const waitsForLock = "EXISTS (SELECT FROM pg_stat_activity WHERE wait_event_type = 'Lock')"
	pg.awaitCondition(waitsForLock)
	giveUp()
	require.ErrorIs(t, <-revocation, context.Canceled)
	pg.awaitCondition("NOT " + waitsForLock)
	require.NoError(t, locker.Close(t.Context()))

	require.NoError(t, owner.Revoke(t.Context(), spec.ID), "the first revocation was rolled back")
	s.stopCleanly()
	require.NotContains(t, pooler.output(), serverConnectionLost)
}

func TestAWriteThatTimedOutInAPoolersQueueDoesNotCommitLater(t *testing.T) {
	t.Parallel()
	pooler := startPgBouncer(t, startPostgres(t, "").address)
	key := newKey(t)
	// With a lease, the write is the first thing that the node sends for it.
	s := newServer(t, "--owners", string(key.DID()), "--database-url", databaseURL(pooler.address), "--lease", "1s")
	start(s)
	owner := s.client(key.DID(), key)
	grant(t, owner, anyoneReadsProfile)
	folder := client.Target{Path: pathOf("collections", "notes")}
	post := func() error {
		_, err := owner.Add(t.Context(), folder, client.Content{Bytes: []byte("x")})
		return err
	}
	require.NoError(t, post())

	release := pooler.holdEverySession("SELECT")
	require.Equal(t, http.StatusServiceUnavailable, statusOf(post()))
	release()
	require.NoError(t, post())
	stored, err := client.Collect(owner.List(t.Context(), folder))
	require.NoError(t, err)
	require.Len(t, stored, 2)
}
