//go:build linux

package e2e

import (
	"net/http"
	"slices"
	"syscall"
	"testing"
	"time"

	"github.com/google/uuid"
	"github.com/stretchr/testify/require"

	"github.com/caphub/caphub/client"
	"github.com/caphub/caphub/internal/hubtest"
	"github.com/caphub/caphub/internal/pgtest"
)

func TestFreshOnThreeNodesWithoutLeases(t *testing.T) {
	t.Parallel()
	tr := newTraffic(t, binary, pgtest.URL(t), 0, 0, 0)
	tr.start()
	tr.await(tr.nodes, 2*enough, granted, revoked, allowed, refused)
	tr.requireLinearizable()
}

func TestRemovingAMemberIsAsFreshAsARevocation(t *testing.T) {
	t.Parallel()
	tr := newTraffic(t, binary, pgtest.URL(t), 0, 10*time.Millisecond, 25*time.Millisecond)
	tr.byTeams = true
	tr.start()
	tr.awaitProgress(tr.nodes)
	tr.requireLinearizable()
}

func TestFreshWhileNodesAreKilledAndJoinWithOtherLeases(t *testing.T) {
	t.Parallel()
	tr := startTraffic(t, binary, pgtest.URL(t))
	tr.awaitProgress(tr.nodes)
	// The first two come back with a lease that is longer than any so far. The third takes none.
	for i, lease := range []time.Duration{50 * time.Millisecond, 100 * time.Millisecond, 0} {
		n := tr.nodes[i]
		n.mortal.Store(true)
		n.setLease(lease)
		n.killAndRestart()
		tr.await(tr.nodes, enough/3, granted, revoked, allowed, refused)
	}
	tr.requireLinearizable()
}

func TestFreshWhileANodeIsPaused(t *testing.T) {
	t.Parallel()
	tr := startTraffic(t, binary, pgtest.URL(t))
	tr.awaitProgress(tr.nodes)
	for i, paused := range tr.nodes {
		others := slices.Delete(slices.Clone(tr.nodes), i, i+1)
		spec := uuid.New()
		hubtest.Eventually(t, "the spec is stored", func() bool { return tr.grant(others[0], spec) == granted })
		hubtest.Eventually(t, "the node has the spec", func() bool { return tr.check(paused, spec) == allowed })

		paused.signal(syscall.SIGSTOP)
		// It may have been stopped with the owner's lock in hand.
		hubtest.Eventually(t, "the spec is revoked", func() bool { return tr.revoke(others[0], spec) != revokeFailed })
		// This is among the first requests that the node finds when it wakes.
		answer := make(chan outcome, 1)
		go func() { answer <- tr.check(paused, spec) }()
		tr.awaitProgress(others)

		paused.signal(syscall.SIGCONT)
		require.NotEqual(t, allowed, <-answer)
		tr.awaitProgress(tr.nodes)
	}
	tr.requireLinearizable()
}

func TestFreshAcrossDatabaseCrashes(t *testing.T) {
	t.Parallel()
	pg := startPostgres(t, "")
	tr := startTraffic(t, binary, databaseURL(pg.address))
	tr.awaitProgress(tr.nodes)
	for range 3 {
		pg.crash()
		tr.awaitOutage()
		pg.start()
		tr.awaitProgress(tr.nodes)
	}
	tr.requireLinearizable()
	requireAssetsAndWebhooks(t, tr.nodes)
	// Otherwise PostgreSQL, which started last, would end first, and the nodes would wait for it.
	for _, n := range tr.nodes {
		n.stopCleanly()
	}
}

func TestFreshThroughPgBouncer(t *testing.T) {
	t.Parallel()
	pooler := startPgBouncer(t, startPostgres(t, "").address)
	tr := startTraffic(t, binary, databaseURL(pooler.address))
	tr.await(tr.nodes, 2*enough, granted, revoked, allowed, refused)
	tr.requireLinearizable()
	requireAssetsAndWebhooks(t, tr.nodes)
	for _, n := range tr.nodes {
		require.NotContains(t, n.output(), "prepared statement")
	}
}

func TestFreshAcrossAPromotion(t *testing.T) {
	t.Parallel()
	primary, standby := startPair(t)
	// The standby is named first and falls behind, so any use of it would show.
	tr := startTraffic(t, binary, databaseURL(standby.address, primary.address))
	tr.awaitProgress(tr.nodes)
	standby.freeze()
	tr.awaitProgress(tr.nodes)

	primary.crash()
	tr.awaitOutage()
	standby.promote()
	tr.awaitProgress(tr.nodes)
	tr.requireLinearizable()
	requireAssetsAndWebhooks(t, tr.nodes)
}

func TestFreshAfterThePrimaryFallsSilent(t *testing.T) {
	t.Parallel()
	primary, standby := startPair(t)
	network := startProxy(t, primary.address)
	tr := startTraffic(t, binary, databaseURL(network.address, standby.address)+"&connect_timeout=2")
	tr.awaitProgress(tr.nodes)

	network.fallSilent()
	lost := time.Now()
	primary.crash()
	standby.promote()
	hubtest.Eventually(t, "every node is ready", func() bool {
		return !slices.ContainsFunc(tr.nodes, func(n *trafficNode) bool { return n.readiness() != http.StatusOK })
	})
	t.Logf("every node was ready %.1f s after the primary fell silent", time.Since(lost).Seconds())
	tr.await(tr.nodes, 1, granted)
	t.Logf("every node's writer was back %.1f s after the primary fell silent", time.Since(lost).Seconds())
	tr.awaitProgress(tr.nodes)
	tr.requireLinearizable()
	requireAssetsAndWebhooks(t, tr.nodes)
}

// requireAssetsAndWebhooks writes through each node, reads through the next, and waits for the notification.
func requireAssetsAndWebhooks(t *testing.T, nodes []*trafficNode) {
	subscriber := hubtest.NewSubscriber(t)
	subscribe(t, nodes[0].owner, "stores/notes/*", subscriber.URL)
	for i, n := range nodes {
		target := client.Target{Path: pathOf("stores/notes", n.address)}
		_, err := n.owner.Put(t.Context(), target, client.Content{Bytes: []byte(n.address)})
		require.NoError(t, err)
		content, err := nodes[(i+1)%len(nodes)].owner.Get(t.Context(), target)
		require.NoError(t, err)
		require.Equal(t, n.address, string(content.Bytes))
		require.Equal(t, target.Path.String(), subscriber.Next().Answer(http.StatusOK, "").Get("data/path"))
	}
	hubtest.Eventually(t, "the log shows them delivered", func() bool {
		log, err := client.Collect(nodes[0].owner.Deliveries(t.Context(), client.DeliveryFilter{Status: client.DeliveryDelivered}))
		require.NoError(t, err)
		return len(log) == len(nodes)
	})
}
