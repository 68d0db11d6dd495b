package client

import (
	"context"
	"iter"
	"net/http"
	"net/url"
	"strings"
	"time"

	"github.com/google/uuid"

	"github.com/caphub/caphub/capspec"
	"github.com/caphub/caphub/crudx"
)

// Explanation is a decision, and why.
type Explanation struct {
	Decision
	// Sentence says which spec decided, or which came nearest and what it lacked.
	Sentence string `json:"explanation"`
	// Trace has the near specs, nearest first. Omitted counts those beyond it.
	Trace   []Step `json:"trace"`
	Omitted int    `json:"trace_omitted,omitempty"`
}

// Step is how one spec fared.
type Step struct {
	CapID   uuid.UUID       `json:"cap_id"`
	Grantee capspec.Grantee `json:"did"`
	Path    string          `json:"path"`
	// Effect is "allow" or "deny".
	Effect string    `json:"effect"`
	Levels crudx.Set `json:"levels"`
	// Failed is the first test that the spec failed, or "" if it applies.
	Failed capspec.Test `json:"failed,omitempty"`
	Detail string       `json:"detail"`
}

// Explain is like [Client.Check], and says why. It needs X on ".hub/check".
func (c *Client) Explain(ctx context.Context, envelope capspec.Envelope) (Explanation, error) {
	check := call{method: http.MethodPost, path: "check", query: query("explain", "true")}
	return exchange[Explanation](ctx, c, check, envelope)
}

// Holder is a grantee that may do an operation.
type Holder struct {
	Grantee capspec.Grantee `json:"did"`
	Reason  capspec.Reason  `json:"reason"`
	CapID   uuid.UUID       `json:"cap_id,omitzero"`
	Omit    []capspec.Field `json:"omit,omitempty"`
	Locked  []capspec.Field `json:"locked,omitempty"`
	// Arguments and Object are what its request must come with, if anything.
	Arguments capspec.Values  `json:"arguments,omitzero"`
	Object    *capspec.Values `json:"object,omitempty"`
	// ExpiresAt, MinSize and MaxSize are the tightest of the spec and those above it.
	ExpiresAt time.Time `json:"expires_at,omitzero"`
	MinSize   *int64    `json:"min_size,omitempty"`
	MaxSize   *int64    `json:"max_size,omitempty"`
	// Except are the denies that may still apply: to some members, or with other arguments or another object.
	Except []Exception `json:"except,omitempty"`
}

// Exception is a deny that cuts into a [Holder].
type Exception struct {
	Grantee         capspec.Grantee `json:"did"`
	CapID           uuid.UUID       `json:"cap_id"`
	ObjectFilters   capspec.Values  `json:"object_filters,omitzero"`
	ArgumentFilters capspec.Values  `json:"argument_filters,omitzero"`
	// Field is set if the deny is of that field only.
	Field capspec.Field `json:"field,omitempty"`
	// Issuer is set if the deny is about this one, who delegated to the holder.
	Issuer capspec.DID `json:"issuer,omitempty"`
}

// Who lists the owner and the grantees that may do an operation on a path, one for each spec.
func (c *Client) Who(ctx context.Context, operation crudx.Set, path capspec.Path) iter.Seq2[Holder, error] {
	return pages[Holder](ctx, c, list("access/who", "operation", operation.Name(), "path", path.String()))
}

// What lists the specs in force that are about a subject, through patterns too. A
// delegation comes as [capspec.Index.Effective] gives it, beside the denies on its issuers.
func (c *Client) What(ctx context.Context, subject capspec.Caller) iter.Seq2[*capspec.Spec, error] {
	first := list("access/what", "did", string(subject.DID), "handle", subject.Handle, "user", subject.User)
	if len(subject.Groups) > 0 {
		// Each name ends in a plain comma, so that an encoded one is part of it.
		first.rawQuery = "groups="
		for _, group := range subject.Groups {
			first.rawQuery += url.QueryEscape(group) + ","
		}
	}
	return pages[*capspec.Spec](ctx, c, first)
}

// ConsoleURL returns a link that signs a browser in to the web console with the
// client's token. It works once, for two minutes, and does not hold the token.
func (c *Client) ConsoleURL(ctx context.Context) (string, error) {
	handoff, err := receive[struct{ Code string }](ctx, c, call{method: http.MethodPost, path: "handoffs"})
	fragment := url.Values{"owner": {string(c.Owner)}, "code": {handoff.Code}}
	return strings.TrimSuffix(c.URL, "/") + "/console/#" + fragment.Encode(), err
}
