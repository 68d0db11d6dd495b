package api

import (
	"cmp"
	"time"

	"github.com/google/uuid"

	"github.com/caphub/caphub/capspec"
	"github.com/caphub/caphub/internal/hub"
	"github.com/caphub/caphub/internal/jsondoc"
)

var parseAuditKind = oneOf[string](
	"spec", "spec.created", "spec.updated", "spec.deleted",
	"member", "member.created", "member.updated", "member.deleted",
	"name", "name.created", "name.updated", "name.deleted",
	"archive", "archive.loaded",
	"request", "request.created", "request.approved", "request.rejected",
	"decision", "decision.refused", "decision.allowed", "decision.checked", "decision.dropped")

type auditEntryBody struct {
	Seq       int64          `json:"seq,omitzero"`
	At        time.Time      `json:"at"`
	Kind      string         `json:"kind"`
	Actor     string         `json:"actor,omitzero"`
	Subject   string         `json:"subject,omitzero"`
	Handle    string         `json:"handle,omitzero"`
	Operation string         `json:"operation,omitzero"`
	Path      string         `json:"path,omitzero"`
	Reason    capspec.Reason `json:"reason,omitzero"`
	CapID     uuid.UUID      `json:"cap_id,omitzero"`
	RequestID uuid.UUID      `json:"request_id,omitzero"`
	Before    jsondoc.Value  `json:"before,omitzero"`
	After     jsondoc.Value  `json:"after,omitzero"`
	Team      capspec.Team   `json:"team,omitzero"`
	ExpiresAt time.Time      `json:"expires_at,omitzero"`
	Name      string         `json:"name,omitzero"`
	Count     int            `json:"count,omitzero"`
}

func auditEntryView(e hub.AuditEntry) auditEntryBody {
	return auditEntryBody{
		Seq: e.Seq, At: e.At, Kind: e.Kind, Actor: e.Actor, Subject: e.Subject, Handle: e.Handle,
		Operation: e.Operation, Path: e.Path, Reason: e.Reason, CapID: e.CapID, RequestID: e.RequestID,
		Before: e.Before, After: e.After, Team: e.Team, ExpiresAt: e.ExpiresAt, Name: e.Name, Count: e.Count,
	}
}

func listAudit(r *request) error {
	var filter hub.AuditFilter
	var order string
	paging, err := r.paging()
	if err != nil {
		return err
	}
	err = cmp.Or(
		parameter(r, "kind", &filter.Kind, parseAuditKind),
		parameter(r, "did", &filter.Who, label(2048)),
		parameter(r, "path", &filter.Under, r.parsePath),
		parameter(r, "cap_id", &filter.CapID, capspec.ParseID),
		parameter(r, "since", &filter.Since, capspec.ParseTime),
		parameter(r, "until", &filter.Until, capspec.ParseTime),
		parameter(r, "order", &order, oneOf[string]("newest", "oldest")),
	)
	if err != nil {
		return err
	}
	filter.OldestFirst = order == "oldest"
	page, err := r.Hub.Audit(r.ctx, &r.call, filter, paging)
	if err != nil {
		return err
	}
	return sendPage(r, page, auditEntryView)
}
