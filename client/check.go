package client

import (
	"context"
	"encoding/json"
	"net/http"

	"github.com/google/uuid"

	"github.com/caphub/caphub/capspec"
)

// Decision is the hub's answer to a check.
type Decision struct {
	Allowed bool           `json:"allowed"`
	Reason  capspec.Reason `json:"reason"`
	// CapID is the spec that granted or denied, if one did.
	CapID uuid.UUID `json:"cap_id,omitzero"`
	// Omit lists the fields that the caller must not be shown.
	Omit []capspec.Field `json:"omit,omitempty"`
	// Locked lists the fields that the operation may not set, change or remove.
	Locked []capspec.Field `json:"locked,omitempty"`
}

// Check asks whether an envelope is allowed, and changes nothing. A refusal is a
// Decision, not an error.
func (c *Client) Check(ctx context.Context, envelope capspec.Envelope) (Decision, error) {
	return exchange[Decision](ctx, c, call{method: http.MethodPost, path: "check"}, envelope)
}

// CheckAll is like [Client.Check] for up to 1,000 envelopes, judged by the same rules.
func (c *Client) CheckAll(ctx context.Context, envelopes ...capspec.Envelope) ([]Decision, error) {
	return exchange[[]Decision](ctx, c, call{method: http.MethodPost, path: "check"}, jsonArray(envelopes))
}

// Result is an asset as an operation left it.
type Result struct {
	Path capspec.Path `json:"path"`
	// Object is the control object.
	Object capspec.Values `json:"object"`
	// Data is the content of a JSON asset that was read, or an extension's answer.
	Data json.RawMessage `json:"data,omitempty"`
}

// Send has an envelope carried out.
func (c *Client) Send(ctx context.Context, envelope capspec.Envelope) (Result, error) {
	return exchange[Result](ctx, c, call{method: http.MethodPost}, envelope)
}
