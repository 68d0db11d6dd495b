package client

import (
	"context"
	"fmt"
	"iter"
	"net/http"
	"time"

	"github.com/google/uuid"

	"github.com/caphub/caphub/capspec"
	"github.com/caphub/caphub/crudx"
	"github.com/caphub/caphub/internal/jsondoc"
)

// RequestStatus is where an access request stands.
type RequestStatus string

// A request is pending until it is approved, rejected or has expired. It is
// granted, and not stored, if a grant covers it already.
const (
	RequestPending  RequestStatus = "pending"
	RequestApproved RequestStatus = "approved"
	RequestRejected RequestStatus = "rejected"
	RequestExpired  RequestStatus = "expired"
	RequestGranted  RequestStatus = "granted"
)

// AccessRequest is a caller's request that the owner grant it a spec.
type AccessRequest struct {
	ID        uuid.UUID     `json:"id,omitzero"`
	Status    RequestStatus `json:"status"`
	Requester string        `json:"requester,omitempty"`
	// ClaimedName is what the requester says it is called. Nobody has checked that.
	ClaimedName string        `json:"name,omitempty"`
	Spec        *capspec.Spec `json:"spec,omitempty"`
	Message     string        `json:"message,omitempty"`
	// Warnings are what an approver should know.
	Warnings     []string  `json:"warnings,omitempty"`
	CreatedAt    time.Time `json:"created_at,omitzero"`
	PendingUntil time.Time `json:"pending_until,omitzero"`
	DecidedAt    time.Time `json:"decided_at,omitzero"`
	DecidedBy    string    `json:"decided_by,omitempty"`
	// Reason is what the admin said in rejecting it.
	Reason string `json:"reason,omitempty"`
	// CapID is the spec that grants it.
	CapID uuid.UUID `json:"cap_id,omitzero"`
	// Team is the one that the requester was added to instead.
	Team capspec.Team `json:"team,omitempty"`
}

// requestBody returns the body of an access request or of an approval: the members
// of spec that are set and can be asked for. A nil spec has none.
func requestBody(spec *capspec.Spec) *jsondoc.Builder {
	var body jsondoc.Builder
	if spec == nil {
		return &body
	}
	body.AddText("path", spec.Path.String())
	if spec.Allow != crudx.None {
		body.AddText("allow", spec.Allow.String())
	}
	whole := jsondoc.Value(spec.MarshalUnder(capspec.Path{}))
	for _, name := range []string{"object_filters", "argument_filters", "ext", "not_before", "expires_at"} {
		body.Add(name, whole.Member(name))
	}
	return &body
}

// checkAskable refuses a spec with a member that an approval cannot carry. A nil spec has none.
func checkAskable(spec *capspec.Spec) error {
	var member string
	switch {
	case spec == nil:
		return nil
	case spec.Deny != crudx.None:
		member = "deny"
	case spec.Delegable:
		member = "delegable"
	case spec.Parent != uuid.Nil:
		member = "parent"
	case spec.Label != "":
		member = "label"
	default:
		return nil
	}
	return fmt.Errorf("an approval cannot set %q: leave it out, or store the spec with Grant", member)
}

// Ask asks the owner for a spec for the caller. Its path, Allow, filters, Ext and times count.
func (c *Client) Ask(ctx context.Context, spec *capspec.Spec, message string) (AccessRequest, error) {
	return c.AskAs(ctx, "", spec, message)
}

// AskAs is like [Client.Ask], and tells the approver what the caller claims to be called.
func (c *Client) AskAs(ctx context.Context, name string, spec *capspec.Spec, message string) (AccessRequest, error) {
	body := requestBody(spec)
	body.AddText("message", message)
	body.AddText("name", name)
	return receive[AccessRequest](ctx, c, call{method: http.MethodPost, path: "requests", body: body.Value()})
}

// Requests lists the access requests with a status, or with "" all, oldest first.
func (c *Client) Requests(ctx context.Context, status RequestStatus) iter.Seq2[AccessRequest, error] {
	return pages[AccessRequest](ctx, c, list("requests", "status", string(status)))
}

// Request returns an access request as it stands.
func (c *Client) Request(ctx context.Context, id uuid.UUID) (AccessRequest, error) {
	return receive[AccessRequest](ctx, c, call{method: http.MethodGet, path: "requests/" + id.String()})
}

// Await returns an access request once it is no longer pending, or fails when ctx ends.
func (c *Client) Await(ctx context.Context, id uuid.UUID) (AccessRequest, error) {
	poll := call{method: http.MethodGet, path: "requests/" + id.String(), query: query("wait", "30s")}
	for {
		// A busy hub answers without waiting, so polls start at least a second apart.
		pause := time.After(time.Second)
		r, err := receive[AccessRequest](ctx, c, poll)
		if err != nil {
			return r, err
		}
		if r.Status != RequestPending {
			return r, nil
		}
		select {
		case <-pause:
		case <-ctx.Done():
			return r, ctx.Err()
		}
	}
}

// Approve grants a request. The parts that are set in instead, which may be nil,
// replace those that were asked for. It cannot deny, be delegable, be a delegation or have a label.
func (c *Client) Approve(ctx context.Context, id uuid.UUID, instead *capspec.Spec) (AccessRequest, error) {
	if err := checkAskable(instead); err != nil {
		return AccessRequest{}, err
	}
	approve := call{method: http.MethodPost, path: "requests/" + id.String() + "/approve"}
	approve.body = requestBody(instead).Value()
	return receive[AccessRequest](ctx, c, approve)
}

// bulkDecision is the body that approves or rejects several requests.
type bulkDecision struct {
	IDs    []uuid.UUID  `json:"ids"`
	Reason string       `json:"reason,omitempty"`
	Team   capspec.Team `json:"team,omitempty"`
}

// ApproveAll grants requests as they were asked, all or none.
func (c *Client) ApproveAll(ctx context.Context, ids ...uuid.UUID) ([]AccessRequest, error) {
	approve := call{method: http.MethodPost, path: "requests/approve"}
	return exchange[[]AccessRequest](ctx, c, approve, bulkDecision{IDs: ids})
}

// ApproveIntoTeam approves a request by adding the requester to a team, and makes no spec.
// The place ends at expiresAt or, if that is zero, when what was asked for would.
func (c *Client) ApproveIntoTeam(
	ctx context.Context, id uuid.UUID, team capspec.Team, expiresAt time.Time,
) (AccessRequest, error) {
	var body jsondoc.Builder
	body.Add("team", jsondoc.Quote(string(team)))
	body.AddText("expires_at", timeIfAny(expiresAt))
	approve := call{method: http.MethodPost, path: "requests/" + id.String() + "/approve", body: body.Value()}
	return receive[AccessRequest](ctx, c, approve)
}

// ApproveAllIntoTeam is like [Client.ApproveIntoTeam] for several requests, all or none.
func (c *Client) ApproveAllIntoTeam(ctx context.Context, team capspec.Team, ids ...uuid.UUID) ([]AccessRequest, error) {
	approve := call{method: http.MethodPost, path: "requests/approve"}
	_, approve.err = capspec.ParseTeam(string(team)) // An empty one would be left out, and specs made.
	return exchange[[]AccessRequest](ctx, c, approve, bulkDecision{IDs: ids, Team: team})
}

// Reject rejects requests, all or none. The requesters can read the reason.
func (c *Client) Reject(ctx context.Context, reason string, ids ...uuid.UUID) ([]AccessRequest, error) {
	reject := call{method: http.MethodPost, path: "requests/reject"}
	return exchange[[]AccessRequest](ctx, c, reject, bulkDecision{IDs: ids, Reason: reason})
}
