//go:build linux

package e2e

import (
	"context"
	"math/rand/v2"
	"net/http"
	"slices"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/google/uuid"
	"github.com/stretchr/testify/require"

	"github.com/caphub/caphub/capspec"
	"github.com/caphub/caphub/client"
	"github.com/caphub/caphub/crudx"
	"github.com/caphub/caphub/internal/hubtest"
)

const (
	checkersPerNode = 2
	// enough is how often each node must give each answer before a test moves on.
	enough = 25
	// betweenChecks leaves the writers, whose requests cost far more, their share of the machine.
	betweenChecks = 3 * time.Millisecond
	// afterFailure keeps a client from spinning through an outage.
	afterFailure = 20 * time.Millisecond
)

// traffic is one owner's specs being granted, checked and revoked through several nodes at once.
type traffic struct {
	t       *testing.T
	nodes   []*trafficNode
	grantee *client.Key
	began   time.Time
	history history
	// stop lets the requests under way finish.
	stop func()
}

// trafficNode has clients of its own, so that a node which hangs holds up no others.
type trafficNode struct {
	*server
	owner, grantee *client.Client
	// current is the spec that this node's writer is busy with.
	current atomic.Pointer[uuid.UUID]

	mu     sync.Mutex
	starts map[outcome][]time.Duration
}

// startTraffic starts three nodes of a program together, on a database that may be empty, and their clients.
func startTraffic(t *testing.T, program, database string) *traffic {
	owner := newKey(t)
	tr := &traffic{t: t, grantee: newKey(t), began: time.Now()}
	servers := make([]*server, 3)
	for i := range servers {
		s := newServer(t, "--database-url", database, "--owners", string(owner.DID()))
		s.binary, servers[i] = program, s
		n := &trafficNode{
			server:  s,
			owner:   s.client(owner.DID(), owner),
			grantee: s.client(owner.DID(), tr.grantee),
			starts:  map[outcome][]time.Duration{},
		}
		n.current.Store(new(uuid.New()))
		tr.nodes = append(tr.nodes, n)
	}
	start(servers...)

	var steps []func()
	for _, n := range tr.nodes {
		steps = append(steps, func() {
			spec := uuid.New()
			n.current.Store(&spec)
			tr.grant(n, spec)
			tr.check(n, spec)
			tr.revoke(n, spec)
			tr.check(n, spec)
		})
		for range checkersPerNode {
			steps = append(steps, func() {
				tr.check(n, *tr.nodes[rand.N(len(tr.nodes))].current.Load())
				time.Sleep(betweenChecks)
			})
		}
	}
	tr.stop = repeat(t, steps...)
	return tr
}

// repeat runs each step over and over, in a goroutine of its own, until stop or the end of the test.
func repeat(t *testing.T, steps ...func()) (stop func()) {
	ctx, cancel := context.WithCancel(t.Context())
	var running sync.WaitGroup
	for _, step := range steps {
		running.Go(func() {
			for ctx.Err() == nil {
				step()
			}
		})
	}
	stop = func() { cancel(); running.Wait() }
	t.Cleanup(stop)
	return stop
}

func specPath(spec uuid.UUID) capspec.Path { return pathOf("collections", spec.String()) }

func (tr *traffic) grant(n *trafficNode, spec uuid.UUID) outcome {
	return tr.record(n, spec, grantFailed, func(ctx context.Context) (outcome, error) {
		_, err := n.owner.Grant(ctx, &capspec.Spec{
			ID: spec, Grantee: tr.grantee.DID().Grantee(), Path: specPath(spec).Literal(), Allow: crudx.Read,
		})
		return granted, err
	})
}

func (tr *traffic) revoke(n *trafficNode, spec uuid.UUID) outcome {
	return tr.record(n, spec, revokeFailed, func(ctx context.Context) (outcome, error) {
		err := n.owner.Revoke(ctx, spec)
		if statusOf(err) == http.StatusNotFound {
			return missing, nil
		}
		return revoked, err
	})
}

func (tr *traffic) check(n *trafficNode, spec uuid.UUID) outcome {
	return tr.record(n, spec, checkFailed, func(ctx context.Context) (outcome, error) {
		decision, err := n.grantee.Check(ctx, capspec.Envelope{Operation: crudx.Read, Path: specPath(spec)})
		if decision.Allowed {
			return allowed, err
		}
		return refused, err
	})
}

// record makes a request, which may fail only with a 503.
func (tr *traffic) record(n *trafficNode, spec uuid.UUID, failure outcome, request func(context.Context) (outcome, error)) outcome {
	called := time.Since(tr.began)
	result, err := request(tr.t.Context())
	returned := time.Since(tr.began)
	if err != nil {
		result = failure
		if statusOf(err) != http.StatusServiceUnavailable && !tr.t.Failed() {
			tr.t.Errorf("%s, and not with a 503: %v", failure, err)
		}
		time.Sleep(afterFailure)
	}
	tr.history.add(slices.Index(tr.nodes, n), event{spec, result}, called, returned)
	n.mu.Lock()
	defer n.mu.Unlock()
	n.starts[result] = append(n.starts[result], called)
	return result
}

// count returns how many requests with an outcome began after a moment.
func (n *trafficNode) count(o outcome, after time.Duration) (count int) {
	n.mu.Lock()
	defer n.mu.Unlock()
	for _, called := range n.starts[o] {
		if called > after {
			count++
		}
	}
	return count
}

// await waits until each node has had each outcome so many times, in requests that begin from now on.
func (tr *traffic) await(nodes []*trafficNode, times int, outcomes ...outcome) {
	tr.t.Helper()
	now := time.Since(tr.began)
	for _, n := range nodes {
		for _, o := range outcomes {
			hubtest.Eventually(tr.t, n.address+" has often enough answered: "+string(o), func() bool { return n.count(o, now) >= times })
		}
	}
}

// awaitProgress keeps a history from being linearizable for want of answers.
func (tr *traffic) awaitProgress(nodes []*trafficNode) {
	tr.t.Helper()
	tr.await(nodes, enough, granted, revoked, allowed, refused)
}

// awaitOutage waits until every node has been seen to have no database.
func (tr *traffic) awaitOutage() {
	tr.t.Helper()
	tr.await(tr.nodes, 1, checkFailed)
}

// total counts the requests with any of the outcomes, on all nodes.
func (tr *traffic) total(outcomes ...outcome) (total int) {
	for _, n := range tr.nodes {
		for _, o := range outcomes {
			total += n.count(o, 0)
		}
	}
	return total
}

// requireLinearizable ends the traffic and judges it.
func (tr *traffic) requireLinearizable() {
	tr.t.Helper()
	tr.stop()
	tr.t.Logf("%d grants, %d revocations, %d checks allowed and %d refused; %d writes and %d checks got a 503",
		tr.total(granted), tr.total(revoked), tr.total(allowed), tr.total(refused),
		tr.total(grantFailed, revokeFailed), tr.total(checkFailed))
	require.Empty(tr.t, tr.history.violation(tr.t), "these requests have no order that explains their answers")
}
