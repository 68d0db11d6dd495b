package api

import (
	"net/http"

	"github.com/caphub/caphub/capspec"
)

type planBody struct {
	Kind      capspec.PlanKind `json:"kind"`
	Condition *conditionBody   `json:"condition,omitzero"`
}

type conditionBody struct {
	Op       capspec.Operator `json:"op"`
	Operands []*conditionBody `json:"operands,omitempty"`
	Path     string           `json:"path,omitzero"`
	Prefix   string           `json:"prefix,omitzero"`
	Regex    string           `json:"regex,omitzero"`
	// Key is a pointer since a key's name may be empty.
	Key   *string       `json:"key,omitzero"`
	Value capspec.Value `json:"value,omitzero"`
}

func conditionView(c *capspec.Condition) *conditionBody {
	if c == nil {
		return nil
	}
	body := &conditionBody{
		Op: c.Op, Operands: views(c.Operands, conditionView),
		Path: c.Path.String(), Prefix: c.Prefix, Regex: c.Regex, Value: c.Value,
	}
	if !c.Value.IsZero() {
		body.Key = &c.Key
	}
	return body
}

func plan(r *request) error {
	body, err := r.body(maxSmallBody, parsedCopies)
	if err != nil {
		return err
	}
	envelope, err := capspec.ParseEnvelope(r.call.Owner, body)
	if err != nil {
		return err
	}
	planned, err := r.Hub.Plan(r.ctx, &r.call, &envelope)
	if err != nil {
		return err
	}
	return sendJSON(r, http.StatusOK, planBody{Kind: planned.Kind, Condition: conditionView(planned.Condition)})
}
