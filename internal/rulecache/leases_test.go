package rulecache

import (
	"context"
	"io"
	"log/slog"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/caphub/caphub/capspec"
)

// longLease cannot run out during a test. No node would be given it.
const longLease = time.Hour

// node returns one more cache on the fixture's database, which has joined with a lease.
func (f *fixture) node(lease time.Duration) *Cache {
	c := NewCache(Config{Store: f.store, MaxBytes: 1 << 30, Lease: lease, Log: slog.New(slog.DiscardHandler)})
	require.NoError(f.t, c.Join(f.t.Context()))
	return c
}

func (f *fixture) leased(c *Cache) *Snapshot {
	snapshot, err := c.Leased(f.t.Context(), alice)
	require.NoError(f.t, err)
	return snapshot
}

// leasingNode returns a node that holds a lease on the first of two specs, after both have been stored.
func leasingNode(t *testing.T) (*fixture, *Cache, []*capspec.Spec) {
	f := newFixture(t, 1<<30)
	c := f.node(longLease)
	specs := f.newSpecs(2)
	f.write(alice, specs[:1])
	requireRules(t, f.leased(c), specs[0])
	f.write(alice, specs[1:])
	requireRules(t, f.leased(c), specs[0])
	return f, c, specs
}

func (c *Cache) ageLease(by time.Duration) {
	e := c.find(alice)
	e.grant.Store(&grant{began: e.grant.Load().began.Add(-by)})
}

func TestALeaseThatHasRunOutIsNotUsed(t *testing.T) {
	t.Parallel()
	f, c, specs := leasingNode(t)
	c.ageLease(longLease)
	requireRules(t, f.leased(c), specs...)
}

func TestALeaseInUseIsRenewedInTheBackground(t *testing.T) {
	t.Parallel()
	f, c, specs := leasingNode(t)
	c.ageLease(longLease / 2)
	renewed := func() bool { return f.leased(c).Len() == len(specs) }
	require.Eventually(t, renewed, time.Minute, time.Millisecond)
}

func TestARequestWaitsForALateRenewalAndUsesOnlyOneThatHasSucceeded(t *testing.T) {
	t.Parallel()
	for _, succeeds := range []bool{true, false} {
		f, c, specs := leasingNode(t)
		c.ageLease(longLease)
		e := c.find(alice)
		late := &renewal{done: make(chan struct{})}
		e.renewal.Store(late)
		impatient, cancel := context.WithTimeout(t.Context(), 20*time.Millisecond)
		_, err := c.Leased(impatient, alice)
		cancel()
		require.ErrorIs(t, err, context.DeadlineExceeded)

		time.AfterFunc(20*time.Millisecond, func() {
			if succeeds {
				e.setGrant(&grant{began: time.Now()})
			}
			close(late.done)
		})
		if succeeds {
			specs = specs[:1] // A read of its own would have found the second.
		}
		requireRules(t, f.leased(c), specs...)
	}
}

func TestThoseWhoWaitedForARenewalGetItsError(t *testing.T) {
	t.Parallel()
	_, c, _ := leasingNode(t)
	c.ageLease(longLease)
	failed := &renewal{done: make(chan struct{}), err: io.ErrUnexpectedEOF}
	close(failed.done)
	c.find(alice).renewal.Store(failed)
	_, err := c.Leased(t.Context(), alice)
	require.ErrorIs(t, err, io.ErrUnexpectedEOF)
}

func TestAForgottenLeaseIsNotBroughtBackByAnEarlierRead(t *testing.T) {
	t.Parallel()
	f, c, specs := leasingNode(t)
	earlier := &grant{began: time.Now()}
	c.Forget(alice)
	c.find(alice).setGrant(earlier)
	requireRules(t, f.leased(c), specs...)
}

func TestFreshIgnoresALease(t *testing.T) {
	t.Parallel()
	_, c, specs := leasingNode(t)
	snapshot, err := c.Fresh(t.Context(), alice)
	require.NoError(t, err)
	requireRules(t, snapshot, specs...)
}

func TestNoLeaseIsTakenBeforeItIsAnnounced(t *testing.T) {
	t.Parallel()
	f := newFixture(t, 1<<30)
	f.exec(`ALTER TABLE leases ADD CHECK (false)`)
	c := NewCache(Config{Store: f.store, MaxBytes: 1 << 30, Lease: longLease, Log: slog.New(slog.DiscardHandler)})
	specs := f.newSpecs(3)
	for i := range specs {
		f.write(alice, specs[i:i+1])
		requireRules(t, f.leased(c), specs[:i+1]...)
	}
}

func TestOnlyANewVersionIsWaitedFor(t *testing.T) {
	t.Parallel()
	f, _, _ := leasingNode(t)
	f.fresh(alice)
	settle := func(patience time.Duration) error {
		ctx, cancel := context.WithTimeout(t.Context(), patience)
		defer cancel()
		return f.Settle(ctx, alice)
	}
	require.NoError(t, f.Settle(t.Context(), "did:example:without-rules"))
	sighted := func() bool {
		require.ErrorIs(t, settle(50*time.Millisecond), context.DeadlineExceeded)
		return f.find(alice).newest.Load() != nil
	}
	require.Eventually(t, sighted, time.Minute, time.Millisecond)

	f.find(alice).newest.Load().at = time.Now().Add(-2 * longLease)
	require.NoError(t, settle(time.Minute))

	f.write(alice, f.newSpecs(1))
	require.ErrorIs(t, settle(200*time.Millisecond), context.DeadlineExceeded)
}

func TestAnErasureIsWaitedForAndFreesTheRules(t *testing.T) {
	t.Parallel()
	f, _, _ := leasingNode(t)
	f.fresh(alice)
	_, err := f.store.Tree(alice).BeginErasure(t.Context())
	require.NoError(t, err)
	require.Zero(t, f.fresh(alice).Len())
	require.False(t, f.Holds(alice))

	impatient, cancel := context.WithTimeout(t.Context(), 200*time.Millisecond)
	defer cancel()
	require.ErrorIs(t, f.Settle(impatient, alice), context.DeadlineExceeded)
}
