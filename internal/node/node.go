// Package node puts the parts of the hub together and runs them as one server.
package node

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"net"
	"net/http"

	"golang.org/x/sync/errgroup"

	"github.com/caphub/caphub/capspec"
	"github.com/caphub/caphub/internal/audit"
	"github.com/caphub/caphub/internal/delivery"
	"github.com/caphub/caphub/internal/hub"
	"github.com/caphub/caphub/internal/keys"
	"github.com/caphub/caphub/internal/metrics"
	"github.com/caphub/caphub/internal/outbound"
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
	key, err := sharedKey(ctx, db, "identity", keys.EdDSA)
	if err != nil {
		return err
	}
	cursorKey, err := db.HubKey(ctx, "cursor", generateCursorKey)
	if err != nil {
		return err
	}
	registryKey, err := db.HubKey(ctx, "registry", registry.GenerateKey)
	if err != nil {
		return err
	}
	issuer, err := registry.NewIssuer(registryKey, at.publicURL, config.RegistryService)
	if err != nil {
		return fmt.Errorf("setting up registry tokens: %w", err)
	}
	out := outbound.New(config.AllowOutbound)
	callers, err := newIdentities(ctx, config, at, out)
	if err != nil {
		return err
	}
	nodeMetrics := metrics.New()
	sender := &delivery.Sender{
		Outbound: out, Resolver: callers.resolver, DID: at.did, Key: key,
		Schedule: config.RetrySchedule,
	}
	n.hub, err = hub.New(hub.Config{
		Store:          db,
		Rules:          rulecache.NewCache(db, config.RulesMemory),
		Owners:         config.Owners,
		CursorKey:      cursorKey,
		Registry:       issuer,
		Log:            config.Log,
		Metrics:        nodeMetrics,
		Recorder:       audit.NewRecorder(db, config.Log),
		AuditDecisions: config.AuditDecisions,
		Resolver:       callers.resolver,
		Accounts:       callers.accounts,
		Sender:         sender,
		Dispatcher:     delivery.New(delivery.Config{Store: db, Sender: sender, Metrics: nodeMetrics, Log: config.Log}),
	})
	if err != nil {
		return err
	}
	if config.Hold.Owner != "" {
		if err := n.hub.ReconcileAllowAll(ctx, config.Hold, config.AllowAllCrew); err != nil {
			return fmt.Errorf("reconciling HOLD_ALLOW_ALL_CREW: %w", err)
		}
	}
	n.handler = n.newHandler(callers.verifier, key.Public())
	return nil
}

func generateCursorKey() ([]byte, error) {
	material := make([]byte, 32)
	_, err := rand.Read(material)
	return material, err
}

// sharedKey returns a signing key that all nodes on the database have.
func sharedKey(ctx context.Context, db *store.Store, name, algorithm string) (*keys.Private, error) {
	pem, err := db.HubKey(ctx, name, func() ([]byte, error) {
		key, err := keys.Generate(algorithm)
		if err != nil {
			return nil, err
		}
		return key.PEM(), nil
	})
	if err != nil {
		return nil, err
	}
	key, err := keys.ParsePrivate(pem)
	if err != nil {
		return nil, fmt.Errorf("parsing the hub's %s key: %w", name, err)
	}
	return key, nil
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
	background(func() { n.runHousekeeping(ctx) })
	background(func() { n.hub.RunSyncs(ctx) })
	if n.config.Metrics != nil {
		n.registerMetrics()
		group.Go(func() error { return n.serveMetrics(ctx) })
	}
	if err := group.Wait(); !errors.Is(err, context.Canceled) {
		return err
	}
	return nil
}
