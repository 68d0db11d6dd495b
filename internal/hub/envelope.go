package hub

import (
	"context"

	"github.com/caphub/caphub/capspec"
	"github.com/caphub/caphub/crudx"
	"github.com/caphub/caphub/internal/problem"
)

// CarryOut does what an envelope says.
func (h *Hub) CarryOut(ctx context.Context, call *Call, e *capspec.Envelope, conditions Conditions) (*Asset, error) {
	writes := e.Operation == crudx.Create || e.Operation == crudx.Update
	switch {
	case e.Subject != nil:
		return nil, problem.Invalidf("/subject", `an envelope is carried out as its sender: leave "subject" out, or send it to "check"`)
	case !e.Capability.IsZero() && !call.Capability.IsZero() && e.Capability != call.Capability:
		return nil, problem.Invalidf("/capability", "the envelope and the Capability header name different capabilities: give one")
	case !e.Capability.IsZero():
		call.Capability = e.Capability
	}
	target := Target{Path: e.Path, Action: e.Action, Arguments: e.Arguments, Conditions: conditions}
	switch {
	case writes:
		return h.Write(ctx, call, writeOf(e, target))
	case e.Operation == crudx.Read:
		target.IfNoneMatch = nil // the answer to an envelope always has a body
		return h.Read(ctx, call, &target)
	case e.Operation == crudx.Delete:
		return h.Delete(ctx, call, &target)
	}
	return h.execute(ctx, call, &target, *e)
}

// writeOf returns the write that an envelope of a create or an update stands for.
func writeOf(e *capspec.Envelope, target Target) *Write {
	w := &Write{Target: target, Operation: e.Operation, Content: e.Data, ContentType: jsonType}
	if e.Object != nil {
		w.Keys = *e.Object
	}
	return w
}
