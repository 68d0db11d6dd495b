package api_test

import (
	"net/http"
	"sync"
	"testing"
	"time"

	"github.com/google/uuid"
	"github.com/stretchr/testify/require"

	"github.com/caphub/caphub/internal/hubtest"
	"github.com/caphub/caphub/internal/node"
)

// leasedPair is a node without a lease, where rules change, and one with a lease, where Alice asks.
type leasedPair struct {
	t            *testing.T
	owner, alice *hubtest.Caller
	// leased is Alice at the node with the lease.
	leased *hubtest.Caller
}

func newLeasedPair(t *testing.T) *leasedPair {
	h, owner, alice := start(t)
	other := h.Another(func(c *node.Config) { c.Lease = 300 * time.Millisecond })
	return &leasedPair{t: t, owner: owner, alice: alice, leased: alice.At(other)}
}

// revoking grants Alice the profile, has the other node lease that, and begins to revoke it.
func (p *leasedPair) revoking() (id string) {
	id = p.owner.Allow(p.alice, "profile", "R")
	require.Equal(p.t, "granted", p.leased.Reason("R", "profile"))
	p.meanwhile(func() {
		_ = p.owner.Revoke(p.t.Context(), uuid.MustParse(id)) // The test's own DELETE may come first.
	})
	return id
}

func (p *leasedPair) meanwhile(change func()) {
	var running sync.WaitGroup
	running.Go(change)
	p.t.Cleanup(running.Wait)
}

func (p *leasedPair) requireRevoked() {
	p.t.Helper()
	require.Equal(p.t, "no_grant", p.leased.Reason("R", "profile"))
}

func TestAnAnswerThatTellsOfARevocationWaitsForEveryLease(t *testing.T) {
	t.Parallel()
	tellings := map[string]func(p *leasedPair, id string) bool{
		"a second DELETE": func(p *leasedPair, id string) bool {
			hubtest.Eventually(p.t, "it has committed", func() bool { return p.alice.Reason("R", "profile") != "granted" })
			return p.owner.Do("DELETE", "capabilities/"+id, "").Status == http.StatusNotFound
		},
		"the spec": func(p *leasedPair, id string) bool {
			return p.owner.Do("GET", "capabilities/"+id, "").Status == http.StatusNotFound
		},
		"the grantee's list": func(p *leasedPair, _ string) bool { return len(p.alice.List("grants", "cap_id")) == 0 },
		"the audit trail": func(p *leasedPair, _ string) bool {
			return len(p.owner.List("audit?kind=spec.deleted", "cap_id")) == 1
		},
	}
	for name, tells := range tellings {
		t.Run(name, func(t *testing.T) {
			p := newLeasedPair(t)
			id := p.revoking()
			hubtest.Eventually(t, "it tells of the revocation", func() bool { return tells(p, id) })
			p.requireRevoked()
		})
	}
}

func TestAWebhookAboutARevocationWaitsForEveryLease(t *testing.T) {
	p := newLeasedPair(t)
	subscriber := hubtest.NewSubscriber(t)
	p.owner.Store(`"did":%q,"path":".hub/capabilities","ext":{"callbacks":[{"events":"D","uri":%q}]}`,
		p.owner.NewCaller().DID, subscriber.URL)
	p.revoking()
	subscriber.Next().Answer(http.StatusOK, "")
	p.requireRevoked()
}

func TestAPulledNotificationAboutARevocationWaitsForEveryLease(t *testing.T) {
	p := newLeasedPair(t)
	subscriber := p.owner.NewCaller()
	id := p.owner.Store(`"did":%q,"path":".hub/capabilities","ext":{"callbacks":[{"events":"D","pull":true}]}`,
		subscriber.DID)
	p.revoking()
	require.Len(t, pull(subscriber, id, `"wait":"30s"`).Is(200).Each("id"), 1)
	p.requireRevoked()
}

func TestAnApprovedRequestWorksOnEveryNodeOnceItsRequesterHearsOfIt(t *testing.T) {
	p := newLeasedPair(t)
	p.owner.Allow(p.alice, "collections/other", "R")
	id := p.alice.Do("POST", "requests", `{"path":"profile","allow":"R"}`).Is(202).Get("id")
	require.Equal(t, "no_grant", p.leased.Reason("R", "profile"))
	p.meanwhile(func() { p.owner.Do("POST", "requests/"+id+"/approve", "") })
	require.Equal(t, "approved", p.alice.Do("GET", "requests/"+id+"?wait=30s", "").Is(200).Get("status"))
	require.Equal(t, "granted", p.leased.Reason("R", "profile"))
}
