//go:build linux

package e2e

import (
	"net/http"
	"net/http/httptest"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/caphub/caphub/callbacks"
	"github.com/caphub/caphub/capspec"
	"github.com/caphub/caphub/client"
	"github.com/caphub/caphub/internal/hubtest"
	"github.com/caphub/caphub/internal/pgtest"
)

func TestDeliveriesSurviveKills(t *testing.T) {
	const assets, kills = 2000, 5
	s := newServer(t, "--database-url", pgtest.URL(t), "--retry-schedule", "100ms,100ms,100ms,100ms,100ms,100ms,100ms,100ms")
	start(s)
	owner, key := s.localOwner(), newKey(t)
	subscriber := startFlakySubscriber(t, owner)
	grant(t, owner, `"did":%q,"path":"stores/*","allow":"CRU","ext":{"max_size":1}`, key.DID())

	w := startWriters(t, owner)
	w.awaitMore(1)
	stopRefusals, refusals := startRefusedWrites(t, owner, s.client(owner.Owner, key), w.written()[0])
	var killedAt []time.Time
	var inFlight []capspec.Path
	for range kills {
		w.awaitMore(assets/(kills+1) + 1)
		inFlight = append(inFlight, subscriber.holdNext())
		killedAt = append(killedAt, time.Now())
		s.killAndRestart()
	}
	w.awaitMore(assets/(kills+1) + 1)
	stopRefusals()
	stored := w.requireStored()

	t.Parallel() // Only now, so that the leases of the killed servers run out while other tests run.
	awaitNonePending(t, owner)
	s.stopCleanly()
	subscriber.mu.Lock()
	defer subscriber.mu.Unlock()

	require.GreaterOrEqual(t, len(w.written()), assets)
	require.Positive(t, refusals.Load())
	require.Positive(t, subscriber.failures)
	for path := range stored {
		require.NotZero(t, subscriber.heard[path].deliveredAt, "%s was never delivered", path)
	}
	var last time.Time
	for path, heard := range subscriber.heard {
		require.Equal(t, stored[path], heard.version, "the subscriber heard of a version of %s that is not stored", path)
		if heard.deliveredAt.After(last) {
			last = heard.deliveredAt
		}
	}
	t.Logf("%d writes were refused; the subscriber had %d requests and failed %d", refusals.Load(), subscriber.requests, subscriber.failures)
	for i, path := range inFlight {
		t.Logf("the delivery in flight at kill %d arrived %.1f s after it", i+1, subscriber.heard[path].deliveredAt.Sub(killedAt[i]).Seconds())
	}
	t.Logf("all had arrived %.1f s after the last kill", last.Sub(killedAt[kills-1]).Seconds())
}

func awaitNonePending(t *testing.T, owner *client.Client) {
	hubtest.Eventually(t, "no delivery is pending", func() bool {
		for _, err := range owner.Deliveries(t.Context(), client.DeliveryFilter{Status: client.DeliveryPending}) {
			require.NoError(t, err)
			return false
		}
		return true
	})
}

// startRefusedWrites keeps sending writes that are rolled back: one with the wrong
// entity tag, and a create and an update beyond the caller's quota.
func startRefusedWrites(t *testing.T, owner, overQuota *client.Client, existing capspec.Path) (stop func(), count *atomic.Int64) {
	count = new(atomic.Int64)
	refuse := func(hub *client.Client, target client.Target, status int) {
		_, err := hub.Put(t.Context(), target, client.Content{Bytes: []byte("refused")})
		if statusOf(err) == status {
			count.Add(1)
		} else if !isOutage(err) && !t.Failed() {
			t.Errorf("a write to %s should get a %d, and got: %v", target.Path, status, err)
		}
		time.Sleep(afterFailure)
	}
	return repeat(t, func() {
		refuse(owner, client.Target{Path: existing, IfMatch: `"99"`}, http.StatusPreconditionFailed)
		refuse(overQuota, client.Target{Path: existing}, http.StatusForbidden)
		refuse(overQuota, client.Target{Path: pathOf(writtenStore, "refused")}, http.StatusForbidden)
	}), count
}

// flakySubscriber fails every seventh request, but at most twice for one asset.
type flakySubscriber struct {
	t    *testing.T
	hold atomic.Bool
	held chan capspec.Path

	mu                 sync.Mutex
	secret             string
	heard              map[capspec.Path]notice
	requests, failures int
}

// notice is what the subscriber has been told of one asset.
type notice struct {
	id, version string
	failures    int
	deliveredAt time.Time // of the first answer that was a success
}

func startFlakySubscriber(t *testing.T, owner *client.Client) *flakySubscriber {
	s := &flakySubscriber{t: t, held: make(chan capspec.Path, 1), heard: map[capspec.Path]notice{}}
	server := httptest.NewServer(s)
	t.Cleanup(server.Close)
	s.mu.Lock()
	defer s.mu.Unlock()
	s.secret = subscribe(t, owner, "stores/*", server.URL)
	return s
}

// holdNext leaves a request without an answer until its sender dies, and returns its asset.
func (s *flakySubscriber) holdNext() capspec.Path {
	s.hold.Store(true)
	hubtest.Eventually(s.t, "a delivery is in flight", func() bool { return len(s.held) > 0 })
	return <-s.held
}

func (s *flakySubscriber) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	if status := s.receive(r); status != 0 {
		w.WriteHeader(status)
		return
	}
	<-r.Context().Done()
}

// receive returns the status to answer with, or 0 for no answer.
func (s *flakySubscriber) receive(r *http.Request) int {
	s.mu.Lock()
	defer s.mu.Unlock()
	n, err := callbacks.Verify(r, s.secret)
	if err != nil { // a kill may cut a request short
		return http.StatusBadRequest
	}
	path, id := n.Data.Path, r.Header.Get("Webhook-Id")
	heard := s.heard[path]
	defer func() { s.heard[path] = heard }()
	if heard.id != "" && heard.id != id {
		s.t.Errorf("%s was written once, and announced as both %s and %s", path, heard.id, id)
	}
	heard.id, heard.version = id, n.Data.Object.Get("version").String()
	s.requests++
	switch {
	case !heard.deliveredAt.IsZero():
	case s.hold.CompareAndSwap(true, false):
		s.held <- path
		return 0
	case s.requests%7 == 0 && heard.failures < 2:
		s.failures++
		heard.failures++
		return http.StatusInternalServerError
	default:
		heard.deliveredAt = time.Now()
	}
	return http.StatusNoContent
}
