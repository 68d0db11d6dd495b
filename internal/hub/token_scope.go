package hub

import (
	"github.com/caphub/caphub/capspec"
)

// The evaluator holds every request that it is asked about to the token's scope. A route that
// needs no spec does not ask it, and so counts as a right on its path in ".hub".

// requireInScope refuses a call whose token is good for none of the rights. A refusal names the first.
func (h *Hub) requireInScope(call *Call, rights ...right) error {
	for _, r := range rights {
		if call.Caller.WithinScope(call.Owner, r.op, r.path) {
			return nil
		}
	}
	az := &authorizer{hub: h, call: call, now: clock()} // This refusal reads no rules.
	req := az.request(rights[0].op, rights[0].path)
	refusal := capspec.Decision{Reason: capspec.ReasonOutsideTokenScope}
	return az.refuse(req, refusal, az.explainRefusal(req, refusal))
}
