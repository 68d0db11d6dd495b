// Package node puts the parts of the hub together and runs them as one server.
package node

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net"
	"net/http"
	"slices"

	"golang.org/x/sync/errgroup"

	"github.com/caphub/caphub/capspec"
	"github.com/caphub/caphub/internal/audit"
	"github.com/caphub/caphub/internal/delivery"
	"github.com/caphub/caphub/internal/hub"
	"github.com/caphub/caphub/internal/hubkeys"
	"github.com/caphub/caphub/internal/idle"
	"github.com/caphub/caphub/internal/metrics"
	"github.com/caphub/caphub/internal/outbound"
	"github.com/caphub/caphub/internal/problem"
	"github.com/caphub/caphub/internal/registry"
	"github.com/caphub/caphub/internal/rulecache"
	"github.com/caphub/caphub/internal/store"
)

// Node is a hub that is ready to run.
type Node struct {
	// PublicURL and DID are the hub's own.
	PublicURL string
	DID       capspec.DID

	config   Config
	listener net.Listener
	hub      *hub.Hub
	handler  http.Handler
}

// New connects to the database and migrates it. The node will serve on listener.
func New(ctx context.Context, config Config, listener net.Listener) (*Node, error) {
	at, err := resolveAddresses(config.PublicURL, listener.Addr())
	if err != nil {
		return nil, err
	}
	db, err := openDatabase(ctx, config)
	if err != nil {
		return nil, err
	}
	n := &Node{PublicURL: at.publicURL, DID: at.did, config: config, listener: listener}
	if err := n.assemble(ctx, db, at); err != nil {
		db.Close()
		return nil, err
	}
	return n, nil
}

// assemble builds the hub and its HTTP handler.
func (n *Node) assemble(ctx context.Context, db *store.Store, at addresses) error {
	config := n.config
	ring, err := hubkeys.Open(ctx, db)
	if err != nil {
		return err
	}
	out := outbound.New(config.AllowOutbound)
	callers, err := newIdentities(ctx, config, at, out)
	if err != nil {
		return err
	}
	rules := rulecache.NewCache(rulecache.Config{
		Store: db, MaxBytes: config.RulesMemory, Lease: config.Lease, Log: config.Log,
	})
	if err := rules.Join(ctx); err != nil {
		return err
	}
	// Nobody can have made up an owner whom the operator has named.
	isNamed := func(owner capspec.DID) bool {
		names := func(admitted capspec.Grantee) bool { return admitted.DID() == owner }
		return slices.ContainsFunc(config.Owners, names)
	}
	recorder := audit.NewRecorder(audit.Config{Store: db, HasData: rules.Holds, IsNamed: isNamed, Log: config.Log})
	nodeMetrics := metrics.New()
	monitor := idle.New(db, config.maxRest())
	sender := &delivery.Sender{
		Outbound: out, Resolver: callers.resolver, DID: at.did, Keys: ring,
		Schedule: config.RetrySchedule,
	}
	n.hub = hub.New(hub.Config{
		Store:          db,
		Rules:          rules,
		Owners:         config.Owners,
		OwnerRules:     cmp.Or(config.OwnerRules, config.RulesMemory),
		OwnerBytes:     config.OwnerBytes,
		Keys:           ring,
		Registry:       registry.Issuer{Name: at.publicURL, Service: config.RegistryService},
		Log:            config.Log,
		Metrics:        nodeMetrics,
		Recorder:       recorder,
		AuditDecisions: config.AuditDecisions,
		Resolver:       callers.resolver,
		Accounts:       callers.accounts,
		Sender:         sender,
		Idle:           monitor,
		Dispatcher: delivery.New(delivery.Config{
			Store: db, Sender: sender, Idle: monitor, Metrics: nodeMetrics, Log: config.Log,
		}),
	})
	if config.Hold.Owner != "" {
		err := n.hub.ReconcileAllowAll(ctx, config.Hold, config.AllowAllCrew)
		// Without a hub, nobody could make room, or finish an erasure.
		if problem.CodeOf(err) == hub.QuotaExceeded || errors.Is(err, store.ErrErased) {
			config.Log.Warn("HOLD_ALLOW_ALL_CREW cannot open the hold", "error", err)
		} else if err != nil {
			return fmt.Errorf("reconciling HOLD_ALLOW_ALL_CREW: %w", err)
		}
		// That the node is up tells its operator of that change.
		if err := n.hub.Settle(ctx, config.Hold.Owner); err != nil {
			return err
		}
	}
	n.handler = n.newHandler(callers.verifier)
	return nil
}

// Run serves until ctx ends. It then finishes the requests and deliveries in
// flight, or puts the deliveries back, and closes the database.
func (n *Node) Run(ctx context.Context) error {
	defer n.hub.Store.Close()
	group, ctx := errgroup.WithContext(ctx)
	context.AfterFunc(ctx, n.hub.StopWaiting)
	// background runs a task that cannot fail.
	background := func(task func()) {
		group.Go(func() error {
			task()
			return nil
		})
	}
	// The recorder outlives the requests, whose last refusals it still has to write.
	recording, stopRecording := context.WithCancel(context.WithoutCancel(ctx))
	background(func() { n.hub.Recorder.Run(recording) })
	group.Go(func() error {
		defer stopRecording()
		return serve(ctx, n.listener, n.handler, n.config.Log)
	})
	background(func() { n.hub.Dispatcher.Run(ctx, n.hub.Permit) })
	background(func() { n.hub.Idle.Run(ctx) })
	background(func() { n.runHousekeeping(ctx) })
	background(func() { n.fileControlKeys(ctx) })
	background(func() { n.hub.RunSyncs(ctx) })
	if n.config.OwnerBytes == 0 {
		// Keeping up an owner's usage makes its writers take turns, which is wasted once no node has a limit.
		background(func() { n.warnIfFailed(ctx, "forget the owners' usage", n.hub.Store.ForgetUsage(ctx)) })
	}
	if n.config.Metrics != nil {
		n.registerMetrics()
		group.Go(func() error { return n.serveMetrics(ctx) })
	}
	if err := group.Wait(); !errors.Is(err, context.Canceled) {
		return err
	}
	return nil
}
