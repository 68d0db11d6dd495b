package hub

import (
	"context"
	"time"

	"github.com/caphub/caphub/capspec"
	"github.com/caphub/caphub/crudx"
	"github.com/caphub/caphub/internal/audit"
	"github.com/caphub/caphub/internal/rulecache"
	"github.com/caphub/caphub/internal/store"
)

// judge is one call with the rules that it is judged by. It fetches the facts
// that the evaluator asks for, and decides nothing itself.
type judge struct {
	hub      *Hub
	call     *Call
	rules    *rulecache.Snapshot
	now      time.Time
	accounts map[capspec.DID]capspec.Account
	keys     map[capspec.DID]signingKeys

	lastPath      capspec.Path
	lastAsset     *store.Asset
	contentJudged int64 // in bytes

	tx        *store.Tx                   // while one is open
	postponed func(context.Context) error // a lookup that waits for the transaction to end
}

func (h *Hub) judge(ctx context.Context, call *Call) (*judge, error) {
	snapshot, err := h.Rules.Fresh(ctx, call.Owner)
	if err != nil {
		return nil, err
	}
	return &judge{hub: h, call: call, rules: snapshot, now: clock()}, nil
}

// refresh takes the rules, the time and the assets as they are now.
func (j *judge) refresh(ctx context.Context) error {
	snapshot, err := j.hub.Rules.Fresh(ctx, j.call.Owner)
	if err != nil {
		return err
	}
	j.rules, j.now = snapshot, clock()
	j.lastPath = capspec.Path{}
	return nil
}

// clock is as fine as PostgreSQL's times, so that one reads back as it was returned.
func clock() time.Time { return time.Now().UTC().Truncate(time.Microsecond) }

// admin returns the judge of a call that may do op on an administrative path.
func (h *Hub) admin(ctx context.Context, call *Call, op crudx.Set, path capspec.Path) (*judge, error) {
	j, err := h.judge(ctx, call)
	if err != nil {
		return nil, err
	}
	return j, j.require(ctx, op, path)
}

// tree uses the open transaction, if any: waiting for a second connection while
// holding one could empty the pool for good.
func (j *judge) tree() store.Tree {
	if j.tx != nil {
		return j.tx.Tree
	}
	return j.hub.Store.Tree(j.call.Owner)
}

// request returns the caller's request for an operation.
func (j *judge) request(op crudx.Set, path capspec.Path) *capspec.Request {
	return &capspec.Request{Caller: j.call.Caller, Capability: j.call.Capability, Operation: op, Path: path}
}

// decide asks the evaluator, with the accounts that it turns out to need.
func (j *judge) decide(ctx context.Context, req *capspec.Request) (capspec.Decision, error) {
	for {
		req.Now, req.Accounts = j.now, j.accounts
		d := j.rules.Decide(req)
		if len(d.Missing.Accounts) == 0 {
			return d, nil
		}
		if err := j.lookUp(ctx, d.Missing.Accounts); err != nil {
			return capspec.Decision{}, err
		}
	}
}

// enforce is like decide, and makes a refusal an error.
func (j *judge) enforce(ctx context.Context, req *capspec.Request) (capspec.Decision, error) {
	d, err := j.decide(ctx, req)
	if err == nil && !d.Allowed {
		err = j.refuse(req, d, j.explainRefusal(req, d))
	}
	return d, err
}

// require enforces each level of ops on a path that has no control object.
func (j *judge) require(ctx context.Context, ops crudx.Set, path capspec.Path) error {
	for op := range ops.Levels() {
		req := j.request(op, path)
		d, err := j.enforce(ctx, req)
		if err != nil {
			return err
		}
		if j.tx == nil { // under a lock it is the second asking
			j.record(audit.Allowed, req, &d)
		}
	}
	return nil
}

// requireNotDenied is for what takes no grant on an administrative path, but is
// stopped by a deny on it. A deny with object filters is about data, and does not count.
func (j *judge) requireNotDenied(ctx context.Context, op crudx.Set, path capspec.Path) error {
	req := j.request(op, path)
	req.Object = &capspec.Object{}
	d, err := j.decide(ctx, req)
	if err != nil {
		return err
	}
	if d.Reason == capspec.ReasonDenied {
		return j.refuse(req, d, j.explainRefusal(req, d))
	}
	return nil
}

// may asks about an administrative path, for a call that has other ways to be allowed.
func (j *judge) may(ctx context.Context, op crudx.Set, path capspec.Path) (bool, error) {
	d, err := j.decide(ctx, j.request(op, path))
	return d.Allowed, err
}
