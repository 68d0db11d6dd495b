package hub

import (
	"cmp"
	"context"
	"strconv"
	"strings"

	"github.com/caphub/caphub/capspec"
	"github.com/caphub/caphub/crudx"
	"github.com/caphub/caphub/internal/audit"
	"github.com/caphub/caphub/internal/jsondoc"
	"github.com/caphub/caphub/internal/store"
)

// The audit trail, as the store has it.
type (
	// AuditEntry is one entry of the trail.
	AuditEntry = store.AuditEntry
	// AuditFilter narrows the trail.
	AuditFilter = store.AuditFilter
)

// Audit returns a page of the audit trail.
func (h *Hub) Audit(
	ctx context.Context, call *Call, filter AuditFilter, paging Paging,
) (page Page[AuditEntry], err error) {
	az, err := h.requireAdmin(ctx, call, crudx.Read, auditPath)
	if err != nil {
		return page, err
	}
	last, err := parseCursor(paging, parsePosition)
	if err != nil {
		return page, err
	}
	found, err := az.tree().AuditTrail(ctx, filter, last, paging.Limit)
	for i := range found.Items {
		entry := &found.Items[i]
		entry.Before = readable(entry.Before)
		entry.After = readable(entry.After)
	}
	return pageOf(found, func(e AuditEntry) string { return strconv.FormatInt(e.Seq, 10) }), err
}

// readable returns a spec of the trail as it is, or as it is listed if it cannot be read.
func readable(document jsondoc.Value) jsondoc.Value {
	if document == nil {
		return nil
	}
	id, _ := capspec.ParseID(document.Member("cap_id").Text()) // the spec in a request has none
	if spec := capspec.ReadStored(id, document); spec.Unreadable() != "" {
		return spec.MarshalUnder(capspec.Path{})
	}
	return document
}

// recordDecision counts a decision, and queues it for the trail.
// Its arguments stay out, since they may be secrets.
func (az *authorizer) recordDecision(kind string, req *capspec.Request, d *capspec.Decision) {
	az.hub.Metrics.Decision(d.Reason)
	if kind == audit.Refused && az.isUnaudited {
		return
	}
	if kind != audit.Refused && !az.hub.AuditDecisions {
		return
	}
	entry := AuditEntry{
		At: az.now, Kind: kind, Actor: az.call.actor(), Handle: req.Caller.Handle,
		Operation: req.Operation.Name(), Path: req.Path.String(), Reason: d.Reason, CapID: d.CapID,
	}
	if az.rules != nil {
		entry.DecidedBy = az.rules.Version
	}
	if subject := req.Caller.Name(); subject != az.call.Caller.Name() {
		entry.Subject = cmp.Or(subject, "anyone")
	}
	// No lookup is made for the trail's sake: a flood of refusals would become one of lookups.
	if account, ok := az.hub.Accounts.Cached(req.Caller.DID); ok && entry.Handle == "" {
		entry.Handle = account.Handle
	}
	az.hub.Recorder.Record(az.call.Owner, entry)
}

// specEntry describes a spec that is stored, changed or deleted. Before or after is nil.
func (az *authorizer) specEntry(kind string, before, after *capspec.Spec) AuditEntry {
	spec := cmp.Or(after, before)
	return AuditEntry{
		At: az.now, Kind: kind, Actor: az.call.actor(),
		Subject: granteeName(spec.Grantee), Path: spec.Path.String(), CapID: spec.ID,
		Before: withoutSecrets(before), After: withoutSecrets(after),
	}
}

// granteeName shortens an inline document to its first key.
func granteeName(g capspec.Grantee) string {
	if keys := g.Keys(); g.DID() == "" && len(keys) > 0 {
		return string(keys[0])
	}
	return g.String()
}

// withoutSecrets leaves of a callback's URI only the origin: many services put a secret in the rest.
func withoutSecrets(spec *capspec.Spec) jsondoc.Value {
	if spec == nil {
		return nil
	}
	bare := withoutHeaders(Shown(spec))
	for i, callback := range bare.Ext.Callbacks {
		bare.Ext.Callbacks[i].URI = originOf(callback.URI)
	}
	return bare.MarshalUnder(capspec.Path{})
}

// originOf keeps the host of a callback's URI as it is written. With its escapes
// decoded, it might no longer be a host. It is empty for a callback to a DID.
func originOf(uri string) string {
	scheme, host, found := strings.Cut(uri, "://")
	if !found {
		return ""
	}
	if end := strings.IndexAny(host, "/?#"); end >= 0 {
		host = host[:end]
	}
	return strings.ToLower(scheme) + "://" + host
}
