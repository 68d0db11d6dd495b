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
	// byTeams has each spec be for a team of its own. To grant and revoke is then to add and remove the grantee.
	byTeams bool
	began   time.Time
	history history
	// latest is the spec of the last change that anyone was told of.
	latest atomic.Pointer[uuid.UUID]
	// stop lets the requests under way finish.
	stop func()
}

// trafficNode has clients of its own, so that a node which hangs holds up no others.
type trafficNode struct {
	*server
	owner, grantee *client.Client
	// current is the spec that this node's writer is busy with.
	current atomic.Pointer[uuid.UUID]
	// everLeased says that the node has been started with a lease.
	everLeased atomic.Bool
	// mortal says that the test kills the node, so that a request may get no answer.
	mortal atomic.Bool

	mu     sync.Mutex
	starts map[outcome][]time.Duration
}

// startTraffic starts three nodes of a program together, on a database that may be empty, and their
// clients. The first node has no lease, and the others have different ones.
func startTraffic(t *testing.T, program, database string) *traffic {
	tr := newTraffic(t, program, database, 0, 10*time.Millisecond, 25*time.Millisecond)
	tr.start()
	return tr
}

// newTraffic returns traffic with one node for each lease, none of which runs yet.
func newTraffic(t *testing.T, program, database string, leases ...time.Duration) *traffic {
	owner := newKey(t)
	tr := &traffic{t: t, grantee: newKey(t), began: time.Now()}
	tr.latest.Store(new(uuid.New()))
	for _, lease := range leases {
		s := newServer(t, "--database-url", database, "--owners", string(owner.DID()))
		s.binary = program
		n := &trafficNode{
			server:  s,
			owner:   s.client(owner.DID(), owner),
			grantee: s.client(owner.DID(), tr.grantee),
			starts:  map[outcome][]time.Duration{},
		}
		n.setLease(lease)
		n.current.Store(new(uuid.New()))
		tr.nodes = append(tr.nodes, n)
	}
	return tr
}

// setLease takes effect at the node's next start.
func (n *trafficNode) setLease(lease time.Duration) {
	n.flags = append(n.flags, "--lease", lease.String()) // The last one counts.
	if lease > 0 {
		n.everLeased.Store(true)
	}
}

func (tr *traffic) start() {
	var servers []*server
	var steps []func()
	for _, n := range tr.nodes {
		servers = append(servers, n.server)
		steps = append(steps,
			func() { tr.liveOneSpec(n) },
			func() { tr.watchAnother(n) },
			func() { tr.pausingCheck(n, tr.anyCurrent()) },
			func() { tr.pausingCheck(n, *tr.latest.Load()) })
	}
	start(servers...)
	tr.stop = repeat(tr.t, steps...)
}

func (tr *traffic) anyCurrent() uuid.UUID { return *tr.nodes[rand.N(len(tr.nodes))].current.Load() }

func (tr *traffic) liveOneSpec(n *trafficNode) {
	spec := uuid.New()
	n.current.Store(&spec)
	tr.grant(n, spec)
	tr.check(n, spec)
	tr.revoke(n, spec)
	tr.check(n, spec)
}

// watchAnother learns of changes that are under way: by reading a spec, and now and then by
// revoking it too.
func (tr *traffic) watchAnother(n *trafficNode) {
	spec := tr.anyCurrent()
	if tr.read(n, spec) == found && rand.N(10) == 0 {
		tr.revoke(n, spec)
	}
	time.Sleep(3 * betweenChecks)
}

func (tr *traffic) pausingCheck(n *trafficNode, spec uuid.UUID) {
	tr.check(n, spec)
	time.Sleep(betweenChecks)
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

func (tr *traffic) membership(spec uuid.UUID) *capspec.Membership {
	return &capspec.Membership{Team: capspec.Team(spec.String()), Member: tr.grantee.DID().Grantee()}
}

func (tr *traffic) grant(n *trafficNode, spec uuid.UUID) outcome {
	return tr.record(n, spec, grantFailed, func(ctx context.Context) (outcome, error) {
		m := tr.membership(spec)
		stored := &capspec.Spec{ID: spec, Grantee: m.Member, Path: specPath(spec).Literal(), Allow: crudx.Read}
		if tr.byTeams {
			stored.Grantee = m.Team.Grantee()
		}
		_, err := n.owner.Grant(ctx, stored)
		if err == nil && tr.byTeams {
			_, err = n.owner.PutMember(ctx, m)
		}
		return granted, err
	})
}

func (tr *traffic) revoke(n *trafficNode, spec uuid.UUID) outcome {
	return tr.record(n, spec, revokeFailed, func(ctx context.Context) (outcome, error) {
		var err error
		if m := tr.membership(spec); tr.byTeams {
			err = n.owner.RemoveMember(ctx, m.Team, m.Member)
		} else {
			err = n.owner.Revoke(ctx, spec)
		}
		if statusOf(err) == http.StatusNotFound {
			return missing, nil
		}
		return revoked, err
	})
}

func (tr *traffic) read(n *trafficNode, spec uuid.UUID) outcome {
	return tr.record(n, spec, readFailed, func(ctx context.Context) (outcome, error) {
		if tr.byTeams {
			members, err := client.Collect(n.owner.Members(ctx, tr.membership(spec).Team))
			if len(members) == 0 {
				return missing, err
			}
			return found, err
		}
		_, _, err := n.owner.Spec(ctx, spec)
		if statusOf(err) == http.StatusNotFound {
			return missing, nil
		}
		return found, err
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

// record makes a request, which may fail only with a 503, or because its node was killed.
func (tr *traffic) record(n *trafficNode, spec uuid.UUID, failure outcome, request func(context.Context) (outcome, error)) outcome {
	called := time.Since(tr.began)
	result, err := request(tr.t.Context())
	returned := time.Since(tr.began)
	if err != nil {
		result = failure
		killed := n.mortal.Load() && statusOf(err) == 0
		if statusOf(err) != http.StatusServiceUnavailable && !killed && !tr.t.Failed() {
			tr.t.Errorf("%s, and not with a 503: %v", failure, err)
		}
		time.Sleep(afterFailure)
	}
	e := event{spec: spec, outcome: result, leased: n.everLeased.Load()}
	if err == nil && !e.isCheck() {
		tr.latest.Store(&spec)
	}
	tr.history.add(slices.Index(tr.nodes, n), e, called, returned)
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
