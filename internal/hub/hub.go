// Package hub holds the use cases. Each takes fresh rules, asks the evaluator,
// and then writes and enqueues in one transaction.
//
// Three types carry them. An [authorizer] is one call with its rules, and fetches
// what the evaluator needs. An [operation] is a request about one asset. A [change]
// is a change of rules under the owner's lock.
package hub

import (
	"cmp"
	"context"
	"log/slog"
	"net/netip"

	"github.com/google/uuid"
	"golang.org/x/sync/singleflight"

	"github.com/caphub/caphub/capspec"
	"github.com/caphub/caphub/internal/audit"
	"github.com/caphub/caphub/internal/budget"
	"github.com/caphub/caphub/internal/delivery"
	"github.com/caphub/caphub/internal/hubkeys"
	"github.com/caphub/caphub/internal/identity"
	"github.com/caphub/caphub/internal/idle"
	"github.com/caphub/caphub/internal/metrics"
	"github.com/caphub/caphub/internal/ratelimit"
	"github.com/caphub/caphub/internal/registry"
	"github.com/caphub/caphub/internal/rulecache"
	"github.com/caphub/caphub/internal/store"
	"github.com/caphub/caphub/internal/waiters"
)

// Config holds the parts that a [Hub] works with.
type Config struct {
	Store      *store.Store
	Rules      *rulecache.Cache
	Resolver   *identity.Resolver
	Accounts   *identity.Accounts
	Sender     *delivery.Sender
	Dispatcher *delivery.Dispatcher
	Idle       *idle.Monitor
	Registry   registry.Issuer
	Metrics    *metrics.Metrics
	Recorder   *audit.Recorder
	// AuditDecisions has allows and the answers of checks recorded too, beside refusals.
	AuditDecisions bool
	// Owners are those who may keep data here.
	Owners []capspec.Grantee
	// OwnerRules bounds the footprint of one owner's rules.
	OwnerRules int
	// OwnerBytes bounds what one owner's assets and objects take up, unless it is 0.
	OwnerBytes int64
	// Keys are the hub's own.
	Keys *hubkeys.Ring
	Log  *slog.Logger
}

// Hub carries out requests for any number of owners.
type Hub struct {
	Config
	cursors cursorSealer
	// requestWaiters are those who wait for the decision on a request for access.
	requestWaiters *waiters.Group[uuid.UUID]
	// networkLimit is the rate limit, for each caller's network, on what takes no
	// grant and yet makes the hub store something or ask another server.
	networkLimit *ratelimit.Limiter[netip.Addr]
	// emptyOwnerLimit is a lower one, for what is stored for owners without data.
	emptyOwnerLimit *ratelimit.Limiter[netip.Addr]
	// usageCounts are the counts of an owner's usage that are under way.
	usageCounts singleflight.Group
}

// New returns a hub.
func New(config Config) *Hub {
	return &Hub{
		Config:          config,
		cursors:         cursorSealer{config.Keys},
		requestWaiters:  waiters.New[uuid.UUID](maxRequestWaiters, requestPoll),
		networkLimit:    ratelimit.New[netip.Addr](200, 2000),
		emptyOwnerLimit: ratelimit.New[netip.Addr](emptyOwnerPerSecond, emptyOwnerBurst),
	}
}

// Call is what every request brings.
type Call struct {
	Owner  capspec.DID
	Caller capspec.Caller
	// Capability narrows the request to one of the caller's specs.
	Capability capspec.Capability
	Remote     netip.Addr
	// Hops counts the notifications that led to this request.
	Hops int
	// Memory covers the large things that the request holds.
	Memory budget.Lease
	// Leased lets the request be decided by leased rules. One that shows or changes rules may not be.
	Leased bool

	// agent names the part of the hub that acts for the owner, if it is no caller's request.
	agent string
}

// ownCall is a call that the hub makes by itself, with the owner's rights.
func ownCall(owner capspec.DID, agent string) *Call {
	return &Call{Owner: owner, Caller: capspec.Caller{DID: owner}, agent: "hub:" + agent}
}

// actor returns who is on record as having done what the call does.
func (c *Call) actor() string { return cmp.Or(c.agent, c.Caller.Name()) }

// Paging asks for a part of a list.
type Paging struct {
	// Cursor is the Next of the page before, or empty.
	Cursor string
	Limit  int
}

// Page is a part of a list.
type Page[T any] struct {
	Items []T
	// Next is the cursor of the next page, or empty after the last.
	Next string
}

// Admits reports whether a DID may keep data here.
func (h *Hub) Admits(owner capspec.DID) bool {
	for _, admitted := range h.Owners {
		if admitted.Covers(capspec.Caller{DID: owner}) {
			return true
		}
	}
	return false
}

// Settle waits until every node decides by the owner's rules as they are now. Whatever could
// tell someone that they have changed must wait for it. It fails only if ctx ends.
func (h *Hub) Settle(ctx context.Context, owner capspec.DID) error { return h.Rules.Settle(ctx, owner) }
