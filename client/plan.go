package client

import (
	"context"
	"encoding/json"
	"net/http"

	"github.com/caphub/caphub/capspec"
)

// Plan says which resources below a folder an operation is allowed on. [Plan.SQL] makes a condition of it.
type Plan struct {
	Kind capspec.PlanKind `json:"kind"`
	// Condition is set in a conditional plan. It takes for granted that the path lies below the folder.
	Condition *Condition `json:"condition,omitempty"`
	// Folder is the path that was asked about. The hub does not send it.
	Folder capspec.Path `json:"-"`
}

// Condition is a test of a resource's path and control keys. Each [capspec.Operator] says which fields it uses.
type Condition struct {
	Op       capspec.Operator `json:"op"`
	Operands []Condition      `json:"operands,omitempty"`
	Path     string           `json:"path,omitempty"`
	Prefix   string           `json:"prefix,omitempty"`
	Regex    string           `json:"regex,omitempty"`
	Key      string           `json:"key,omitempty"`
	Value    json.RawMessage  `json:"value,omitempty"`
}

// Plan asks on which resources below the envelope's path a check of it would be allowed.
// The answer is as of now, so ask for each query. It needs X on ".hub/check".
func (c *Client) Plan(ctx context.Context, envelope capspec.Envelope) (Plan, error) {
	plan, err := exchange[Plan](ctx, c, call{method: http.MethodPost, path: "access/plan"}, envelope)
	plan.Folder = envelope.Path
	return plan, err
}
