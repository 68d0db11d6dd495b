package hub

import (
	"context"
	"fmt"
	"time"

	"github.com/google/uuid"

	"github.com/caphub/caphub/capspec"
	"github.com/caphub/caphub/crudx"
	"github.com/caphub/caphub/internal/problem"
	"github.com/caphub/caphub/internal/ratelimit"
	"github.com/caphub/caphub/internal/store"
)

// Access requests, as the store has them.
type (
	// AccessRequest is someone's request for a spec.
	AccessRequest = store.AccessRequest
	// RequestStatus is where a request stands.
	RequestStatus = store.RequestStatus
)

// Granted is the status of a request that was not needed, and is not stored.
const Granted RequestStatus = "granted"

const (
	requestLife = 7 * 24 * time.Hour

	// The most requests that may be pending with one owner.
	pendingPerRequester = 20
	pendingPerNetwork   = 250
	pendingPerOwner     = 1000

	// maxRequestWaiters bounds those who wait for one owner's decisions on one node.
	// One more gets its answer at once, and asks again.
	maxRequestWaiters = 256
	// requestPoll is how soon they learn of a decision on another node.
	requestPoll = 300 * time.Millisecond
)

// RequestAccess files a request for a spec, whose grantee is the caller. Nothing is granted by it.
func (h *Hub) RequestAccess(
	ctx context.Context, call *Call, spec *capspec.Spec, message, claimedName string,
) (r *AccessRequest, err error) {
	if err := spec.CheckStorable(); err != nil {
		return nil, err
	}
	network := ratelimit.Network(call.Remote)
	if !h.networkLimit.Allow(network) {
		return nil, problem.New(problem.RateLimited, "too many requests for access come from this address: wait a second")
	}
	az, err := h.newAuthorizer(ctx, call)
	if err != nil {
		return nil, err
	}
	if err := h.limitForEmptyOwner(ctx, call); err != nil {
		return nil, err
	}
	// Asking needs no grant, but a deny stops it, and so does a token's scope.
	asking := az.request(crudx.Create, requestsPath)
	d, err := az.decide(ctx, asking)
	if err != nil {
		return nil, err
	}
	if d.Reason == capspec.ReasonDenied || d.Reason == capspec.ReasonOutsideTokenScope {
		return nil, az.refuse(asking, d, az.explainRefusal(asking, d))
	}
	covering, err := az.covering(ctx, spec)
	if err != nil {
		return nil, err
	}
	if covering.Allowed {
		return &AccessRequest{Status: Granted, CapID: &covering.CapID}, nil
	}
	r = &AccessRequest{
		ID: uuid.Must(uuid.NewV7()), Spec: spec, Message: message, ClaimedName: claimedName,
		CreatedAt: az.now, ExpiresAt: az.now.Add(requestLife), Status: store.RequestPending,
	}
	err = az.transact(ctx, "filing a request for access", func(ctx context.Context, tx *store.Tx) error {
		tx.AwaitLoad()
		pending, err := tx.LockRequests(ctx, r, network.String())
		if err != nil {
			return err
		}
		if pending.Same != nil { // A retry gets the request that is there, even at the limit.
			r, err = tx.Request(ctx, *pending.Same)
			return err
		}
		if err := checkPending(pending); err != nil {
			return err
		}
		if err := tx.AddRequest(ctx, r, network.String()); err != nil {
			return err
		}
		if err := az.notify(ctx, tx, az.requestEvent(crudx.Create, r)); err != nil {
			return err
		}
		return tx.Audit(ctx, az.requestEntry("request.created", r, nil, spec))
	})
	return r, err
}

// covering asks whether one of the caller's grants plainly holds all of a spec.
func (az *authorizer) covering(ctx context.Context, spec *capspec.Spec) (d capspec.Decision, err error) {
	req := capspec.Request{Caller: az.call.Caller}
	err = az.withAccounts(ctx, &req, func() []capspec.DID {
		d = az.rules.Covering(&req, spec)
		return d.Missing.Accounts
	})
	return d, err
}

func checkPending(p store.PendingRequests) error {
	var full string
	switch {
	case p.OfRequester >= pendingPerRequester:
		full = fmt.Sprintf("you have %d", p.OfRequester)
	case p.OfNetwork >= pendingPerNetwork:
		full = fmt.Sprintf("your address has %d", p.OfNetwork)
	case p.OfOwner >= pendingPerOwner:
		full = fmt.Sprintf("there are %d", p.OfOwner)
	default:
		return nil
	}
	return problem.New(problem.RateLimited, "%s pending requests with this owner, which is the limit: wait until some are decided", full)
}

func (az *authorizer) requestEvent(op crudx.Set, r *AccessRequest) *capspec.Request {
	version := int64(1)
	if op == crudx.Update {
		version = 2
	}
	event := az.request(op, requestsPath)
	event.Object = &capspec.Object{Control: capspec.NewValues(map[string]capspec.Value{
		idKey:      capspec.Text(r.ID.String()),
		versionKey: capspec.Int(version),
		authorKey:  capspec.Text(r.Spec.Grantee.String()),
		"status":   capspec.Text(string(r.Status)),
		"path":     capspec.Text(r.Spec.Path.String()),
		"allow":    capspec.Text(r.Spec.Allow.String()),
	})}
	return event
}

func (az *authorizer) requestEntry(kind string, r *AccessRequest, before, after *capspec.Spec) AuditEntry {
	entry := az.specEntry(kind, before, after)
	entry.RequestID = r.ID
	return entry
}

// requireApprover lets those read requests who may read or decide them.
func (az *authorizer) requireApprover(ctx context.Context) error {
	return az.requireEither(ctx, right{crudx.Update, requestsPath}, right{crudx.Read, requestsPath})
}

// Requests returns a page of the access requests with a status, or with "" of all, oldest first.
func (h *Hub) Requests(
	ctx context.Context, call *Call, status RequestStatus, paging Paging,
) (page Page[*AccessRequest], err error) {
	az, err := h.newAuthorizer(ctx, call)
	if err != nil {
		return page, err
	}
	if err := az.requireApprover(ctx); err != nil {
		return page, err
	}
	last, err := parseCursor(paging, capspec.ParseID)
	if err != nil {
		return page, err
	}
	found, err := az.tree().Requests(ctx, status, last, paging.Limit)
	return pageOf(found, func(r *AccessRequest) string { return r.ID.String() }), err
}

// Request returns an access request to an admin or to its requester, once it is
// no longer pending or the wait is over.
func (h *Hub) Request(ctx context.Context, call *Call, id uuid.UUID, wait time.Duration) (*AccessRequest, error) {
	// A token that is good for asking is good for learning the answer.
	err := h.requireInScope(call,
		right{crudx.Read, requestsPath}, right{crudx.Create, requestsPath}, right{crudx.Update, requestsPath})
	if err != nil {
		return nil, err
	}
	waiter := h.requestWaiters.Join(string(call.Owner), id, wait)
	defer waiter.Leave()
	for {
		az, err := h.newAuthorizer(ctx, call)
		if err != nil {
			return nil, err
		}
		r, err := az.tree().Request(ctx, id)
		if err != nil {
			return nil, err
		}
		// The refusal comes before the 404, so that only an approver learns which ids exist.
		if r == nil || !r.Spec.Grantee.Names(call.Caller) {
			if err := az.requireApprover(ctx); err != nil {
				return nil, err
			}
		}
		if r == nil {
			return nil, errNoRequest(id)
		}
		if r.Status != store.RequestPending || !waiter.Wait(ctx) {
			return r, nil
		}
	}
}

// StopWaiting ends the waits for decisions, so that they do not hold up a stop.
func (h *Hub) StopWaiting() { h.requestWaiters.Stop() }

func errNoRequest(id uuid.UUID) error {
	return problem.New(problem.NotFound, "there is no access request %s", id)
}
