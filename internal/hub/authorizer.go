package hub

import (
	"context"
	"fmt"
	"time"

	"github.com/caphub/caphub/capspec"
	"github.com/caphub/caphub/crudx"
	"github.com/caphub/caphub/internal/audit"
	"github.com/caphub/caphub/internal/rulecache"
	"github.com/caphub/caphub/internal/store"
)

// authorizer is one call together with the rules that apply to it. It puts the
// call's requests to the evaluator, fetches the facts that the evaluator says are
// missing, and turns a refusal into an error. The decisions are the evaluator's.
type authorizer struct {
	hub   *Hub
	call  *Call
	rules *rulecache.Snapshot
	now   time.Time

	// The facts that have been fetched so far.
	accounts map[capspec.DID]capspec.Account
	keys     map[capspec.DID]signingKeys
	// lastPath is the last that was read. An asset path has lastAsset, and an external one lastObject.
	lastPath   capspec.Path
	lastAsset  *store.Asset
	lastObject *store.Object
	// contentBytes is how much stored content the call has had the hub go through.
	contentBytes int64

	// tx is the open transaction, or nil.
	tx *store.Tx
	// postponed is work that waits for the transaction to end: see [authorizer.withPostponed].
	postponed func(context.Context) error
	// isUnaudited keeps its refusals out of the trail.
	isUnaudited bool
}

// newAuthorizer returns the authorizer of a call, with rules that hold every change acknowledged before it.
func (h *Hub) newAuthorizer(ctx context.Context, call *Call) (*authorizer, error) {
	az := &authorizer{hub: h, call: call}
	if err := az.refresh(ctx); err != nil {
		return nil, err
	}
	return az, nil
}

// refresh takes the rules, the time and the assets as they are now.
func (az *authorizer) refresh(ctx context.Context) error {
	get := az.hub.Rules.Fresh
	if az.call.Leased {
		get = az.hub.Rules.Leased
	}
	snapshot, err := get(ctx, az.call.Owner)
	if err != nil {
		return fmt.Errorf("getting the rules of %s: %w", az.call.Owner, err)
	}
	az.rules = snapshot
	az.now = clock()
	az.lastPath = capspec.Path{}
	return nil
}

// clock returns the time in microseconds, as PostgreSQL keeps it, so that a stored time reads back the same.
func clock() time.Time { return time.Now().UTC().Truncate(time.Microsecond) }

// requireAdmin returns the authorizer of a call, unless that may not do op on an administrative path.
func (h *Hub) requireAdmin(ctx context.Context, call *Call, op crudx.Set, path capspec.Path) (*authorizer, error) {
	az, err := h.newAuthorizer(ctx, call)
	if err != nil {
		return nil, err
	}
	return az, az.require(ctx, op, path)
}

// tree returns the owner's data, through the open transaction if there is one.
// Waiting for a second connection while holding one could empty the pool for good.
func (az *authorizer) tree() store.Tree {
	if az.tx != nil {
		return az.tx.Tree
	}
	return az.hub.Store.Tree(az.call.Owner).DecidedBy(az.rules.Version)
}

// request returns the caller's request for an operation.
func (az *authorizer) request(op crudx.Set, path capspec.Path) *capspec.Request {
	return &capspec.Request{Caller: az.call.Caller, Capability: az.call.Capability, Operation: op, Path: path}
}

// decide asks the evaluator, with the accounts that it turns out to need.
func (az *authorizer) decide(ctx context.Context, req *capspec.Request) (capspec.Decision, error) {
	var d capspec.Decision
	err := az.withAccounts(ctx, req, func() []capspec.DID {
		d = az.rules.Decide(req)
		return d.Missing.Accounts
	})
	if err != nil {
		return capspec.Decision{}, err
	}
	return d, nil
}

// enforce is like decide, and makes a refusal an error.
func (az *authorizer) enforce(ctx context.Context, req *capspec.Request) (capspec.Decision, error) {
	d, err := az.decide(ctx, req)
	if err == nil && !d.Allowed {
		err = az.refuse(req, d, az.explainRefusal(req, d))
	}
	return d, err
}

// require enforces each level of ops on an administrative path.
func (az *authorizer) require(ctx context.Context, ops crudx.Set, path capspec.Path) error {
	for op := range ops.Levels() {
		req := az.request(op, path)
		d, err := az.enforce(ctx, req)
		if err != nil {
			return err
		}
		// A change of rules is authorized twice, before its lock and under it. The trail gets the first.
		if az.tx == nil {
			az.recordDecision(audit.Allowed, req, &d)
		}
	}
	return nil
}

// requireToUpdate enforces U for a PUT. Whether that creates or updates depends on
// what is stored, so someone who may do neither is refused as a creator.
func (az *authorizer) requireToUpdate(ctx context.Context, path capspec.Path) error {
	may, err := az.may(ctx, crudx.Update, path)
	if err != nil {
		return err
	}
	if !may {
		return az.require(ctx, crudx.Create|crudx.Update, path)
	}
	return az.require(ctx, crudx.Update, path)
}

// requireNotDenied is for what takes no grant on an administrative path, but is
// stopped by a deny on it, and by a token's scope. A deny with object filters is about data, and does not count.
func (az *authorizer) requireNotDenied(ctx context.Context, op crudx.Set, path capspec.Path) error {
	req := az.request(op, path)
	req.Object = &capspec.Object{}
	d, err := az.decide(ctx, req)
	if err != nil {
		return err
	}
	if d.Reason == capspec.ReasonDenied || d.Reason == capspec.ReasonOutsideTokenScope {
		return az.refuse(req, d, az.explainRefusal(req, d))
	}
	return nil
}

// may asks about an administrative path, for a call that has other ways to be allowed.
func (az *authorizer) may(ctx context.Context, op crudx.Set, path capspec.Path) (bool, error) {
	d, err := az.decide(ctx, az.request(op, path))
	return d.Allowed, err
}

// right is one level on an administrative path.
type right struct {
	op   crudx.Set
	path capspec.Path
}

// requireEither lets the call through with one of several rights. A refusal names the last.
func (az *authorizer) requireEither(ctx context.Context, rights ...right) error {
	last := rights[len(rights)-1]
	for _, r := range rights[:len(rights)-1] {
		allowed, err := az.may(ctx, r.op, r.path)
		if err != nil {
			return err
		}
		if allowed {
			return nil
		}
	}
	return az.require(ctx, last.op, last.path)
}
