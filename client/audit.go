package client

import (
	"context"
	"iter"
	"time"

	"github.com/google/uuid"

	"github.com/caphub/caphub/capspec"
)

// AuditEntry is one entry of the audit trail.
type AuditEntry struct {
	// Seq numbers the owner's entries in the order in which they were committed.
	Seq int64     `json:"seq"`
	At  time.Time `json:"at"`
	// Kind is "spec.", "member.", "name.", "request." or "decision." and what happened.
	Kind string `json:"kind"`
	// Actor did it, and is empty for an anonymous caller. Subject is whom it is
	// about, where that is someone else.
	Actor     string         `json:"actor,omitempty"`
	Subject   string         `json:"subject,omitempty"`
	Handle    string         `json:"handle,omitempty"`
	Operation string         `json:"operation,omitempty"`
	Path      string         `json:"path,omitempty"`
	Reason    capspec.Reason `json:"reason,omitempty"`
	CapID     uuid.UUID      `json:"cap_id,omitzero"`
	RequestID uuid.UUID      `json:"request_id,omitzero"`
	Before    *capspec.Spec  `json:"before,omitempty"`
	After     *capspec.Spec  `json:"after,omitempty"`
	// Team and ExpiresAt are those of a membership, whose member is the Subject.
	Team      capspec.Team `json:"team,omitempty"`
	ExpiresAt time.Time    `json:"expires_at,omitzero"`
	// Name is the one that the Subject was given, or has lost.
	Name string `json:"name,omitempty"`
	// Count is how many decisions were not recorded.
	Count int `json:"count,omitempty"`
}

// AuditFilter narrows [Client.Audit]. Its zero fields let everything through.
type AuditFilter struct {
	// Kind is a whole kind, or the part before its dot.
	Kind string
	// Who is the actor or the subject.
	Who          string
	Under        capspec.Path
	CapID        uuid.UUID
	Since, Until time.Time
}

// Audit lists the audit trail, newest first.
func (c *Client) Audit(ctx context.Context, f AuditFilter) iter.Seq2[AuditEntry, error] {
	return pages[AuditEntry](ctx, c, list("audit",
		"kind", f.Kind, "did", f.Who, "path", f.Under.String(),
		"cap_id", idIfAny(f.CapID), "since", timeIfAny(f.Since), "until", timeIfAny(f.Until)))
}
