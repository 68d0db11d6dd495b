package api

import (
	"cmp"

	"github.com/caphub/caphub/capspec"
	"github.com/caphub/caphub/internal/hub"
)

var parseAuditKind = oneOf[string](
	"spec", "spec.created", "spec.updated", "spec.deleted",
	"request", "request.created", "request.approved", "request.rejected",
	"decision", "decision.refused", "decision.allowed", "decision.checked", "decision.dropped")

func listAudit(r *request) error {
	var filter hub.AuditFilter
	var order string
	paging, err := r.paging()
	if err := cmp.Or(err,
		parameter(r, "kind", &filter.Kind, parseAuditKind),
		parameter(r, "did", &filter.Who, label(2048)),
		parameter(r, "path", &filter.Under, r.parsePath),
		parameter(r, "cap_id", &filter.CapID, capspec.ParseID),
		parameter(r, "since", &filter.Since, capspec.ParseTime),
		parameter(r, "until", &filter.Until, capspec.ParseTime),
		parameter(r, "order", &order, oneOf[string]("newest", "oldest")),
	); err != nil {
		return err
	}
	filter.OldestFirst = order == "oldest"
	page, err := r.Hub.Audit(r.ctx, &r.call, filter, paging)
	if err != nil {
		return err
	}
	return sendPage(r, page, func(e hub.AuditEntry) hub.AuditEntry { return e })
}
