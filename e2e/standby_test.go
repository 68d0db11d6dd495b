//go:build linux

package e2e

import (
	"net/http"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/caphub/caphub/capspec"
	"github.com/caphub/caphub/crudx"
	"github.com/caphub/caphub/internal/hubtest"
)

func TestNoStartOnAStandby(t *testing.T) {
	t.Parallel()
	_, standby := startPair(t)
	for _, options := range []string{"", "&target_session_attrs=any", "&target_session_attrs=standby"} {
		fails(t, newServer(t, "--database-url", databaseURL(standby.address)+options).serve(), "cannot reach a writable PostgreSQL")
	}
}

func TestNoDecisionAfterAProxyMovesToAStandby(t *testing.T) {
	t.Parallel()
	primary, standby := startPair(t)
	p := startProxy(t, primary.address)
	requireNoDecisionOnStandby(t, primary, standby, p.address, p.moveTo)
}

// A pooler keeps the node's connections open, so no check on connecting can see the move.
func TestNoDecisionAfterAPoolerMovesToAStandby(t *testing.T) {
	t.Parallel()
	primary, standby := startPair(t)
	b := startPgBouncer(t, primary.address)
	requireNoDecisionOnStandby(t, primary, standby, b.address, func(target string) {
		b.moveTo(target)
		_, port := hostAndPort(t, target)
		b.awaitCondition("inet_server_port() = " + port)
	})
}

// requireNoDecisionOnStandby has both a node and the standby miss a revocation, and then brings them together.
func requireNoDecisionOnStandby(t *testing.T, primary, standby *postgres, front string, moveTo func(target string)) {
	key, grantee := newKey(t), newKey(t)
	direct := newServer(t, "--owners", string(key.DID()), "--database-url", databaseURL(primary.address))
	moved := newServer(t, "--owners", string(key.DID()), "--database-url", databaseURL(front))
	start(direct, moved)
	owner, caller := direct.client(key.DID(), key), moved.client(key.DID(), grantee)
	read := capspec.Envelope{Operation: crudx.Read, Path: pathOf("profile")}

	spec := grant(t, owner, `"did":%q,"path":"profile","allow":"R"`, grantee.DID())
	decision, err := caller.Check(t.Context(), read)
	require.NoError(t, err)
	require.True(t, decision.Allowed)
	standby.awaitCondition("to_regclass('specs') IS NOT NULL")
	standby.awaitCondition("EXISTS (SELECT FROM specs)")
	standby.freeze()
	require.NoError(t, owner.Revoke(t.Context(), spec.ID))

	moveTo(standby.address)
	// A connection to the primary may last a moment longer, and its answer is right.
	inARow := 0
	hubtest.Eventually(t, "the node keeps answering 503", func() bool {
		decision, err := caller.Check(t.Context(), read)
		require.False(t, decision.Allowed, "the standby's rules have decided")
		inARow++
		if statusOf(err) != http.StatusServiceUnavailable {
			inARow = 0
		}
		return inARow == 20
	})
	require.Equal(t, http.StatusServiceUnavailable, moved.readiness())

	moveTo(primary.address)
	hubtest.Eventually(t, "the node decides again", func() bool {
		decision, err = caller.Check(t.Context(), read)
		return err == nil
	})
	require.Equal(t, capspec.ReasonNoGrant, decision.Reason)
}
