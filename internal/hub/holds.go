package hub

import (
	"context"
	"slices"
	"strings"

	"github.com/caphub/caphub/capspec"
	"github.com/caphub/caphub/crudx"
	"github.com/caphub/caphub/internal/crew"
	"github.com/caphub/caphub/internal/jsondoc"
	"github.com/caphub/caphub/internal/problem"
	"github.com/caphub/caphub/internal/store"
)

// HoldRecord is a stored crew, barred or captain record.
type HoldRecord = store.HoldRecord

// Holds returns a page of the names of the holds whose records the caller may read.
func (h *Hub) Holds(ctx context.Context, call *Call, paging Paging) (page Page[string], err error) {
	last, err := h.cursors.open(paging.Cursor)
	if err != nil {
		return page, err
	}
	az, err := h.newAuthorizer(ctx, call)
	if err != nil {
		return page, err
	}
	found, err := az.tree().Holds(ctx, last, paging.Limit)
	if err != nil {
		return page, err
	}
	page.Next = pageOf(found, h.cursors.seal).Next
	for _, name := range found.Items {
		readable, err := az.may(ctx, crudx.Read, adminPath("holds/"+name))
		if err != nil {
			return page, err
		}
		if readable {
			page.Items = append(page.Items, name)
		}
	}
	return page, nil
}

// Records returns a page of a hold's records of one kind.
func (h *Hub) Records(
	ctx context.Context, call *Call, hold crew.Hold, kind crew.Kind, paging Paging,
) (page Page[HoldRecord], err error) {
	az, err := h.requireAdmin(ctx, call, crudx.Read, hold.Management)
	if err != nil {
		return page, err
	}
	const syncedMark = "/synced"
	last := HoldRecord{Kind: string(kind)}
	last.Key, last.Synced = strings.CutSuffix(paging.Cursor, syncedMark)
	found, err := az.tree().HoldRecordsAfter(ctx, hold.Name, last, paging.Limit)
	return pageOf(found, func(r HoldRecord) string {
		if r.Synced {
			return r.Key + syncedMark
		}
		return r.Key
	}), err
}

// Record returns one record.
func (h *Hub) Record(ctx context.Context, call *Call, ref crew.Ref) (HoldRecord, error) {
	az, err := h.requireAdmin(ctx, call, crudx.Read, ref.Management)
	if err != nil {
		return HoldRecord{}, err
	}
	stored, err := az.records(ctx, ref)
	if err != nil {
		return HoldRecord{}, err
	}
	if len(stored) == 0 {
		return HoldRecord{}, errNoRecord(ref)
	}
	return stored[0], nil
}

func (az *authorizer) records(ctx context.Context, ref crew.Ref) ([]HoldRecord, error) {
	return az.tree().HoldRecords(ctx, ref.Name, string(ref.Kind), ref.Key)
}

func errNoRecord(ref crew.Ref) error {
	return problem.New(problem.NotFound, "the hold %q has no %s record %q", ref.Name, ref.Kind, ref.Key)
}

// PutRecord stores a record and its specs, and reports whether its key is new.
func (h *Hub) PutRecord(ctx context.Context, call *Call, record *crew.Record) (created bool, err error) {
	replaced := func(stored []HoldRecord) []HoldRecord {
		// A synced bar holds beside the one that is made here, and a synced captain record keeps its owner.
		return slices.DeleteFunc(stored, func(r HoldRecord) bool { return r.Synced && record.Kind != crew.Member })
	}
	err = h.changeRecord(ctx, call, record.Ref, record, replaced, func(old []HoldRecord) (bool, error) {
		created = len(old) == 0
		return true, nil
	})
	return created, err
}

// DeleteRecord deletes one record and its specs: the one that [Hub.Record] returns,
// or with synced the one from the PDS. That one comes back with the next sync.
func (h *Hub) DeleteRecord(ctx context.Context, call *Call, ref crew.Ref, synced bool) error {
	deleted := func(stored []HoldRecord) []HoldRecord {
		stored = slices.DeleteFunc(stored, func(r HoldRecord) bool { return synced && !r.Synced })
		return stored[:min(len(stored), 1)]
	}
	return h.changeRecord(ctx, call, ref, nil, deleted, func(old []HoldRecord) (bool, error) {
		if len(old) == 0 {
			return false, errNoRecord(ref)
		}
		return true, nil
	})
}

// ReconcileAllowAll makes the hold's crew record "allow-all" exist, or not. A
// record of that name with any other pattern than "*" is someone's own, and stays.
func (h *Hub) ReconcileAllowAll(ctx context.Context, hold crew.Hold, wanted bool) (err error) {
	ref := crew.Ref{Hold: hold, Kind: crew.Member, Key: "allow-all"}
	var record *crew.Record
	if wanted {
		if record, err = crew.Parse(ref, []byte(`{"memberPattern":"*","role":"write"}`), clock()); err != nil {
			return err
		}
	}
	all := func(stored []HoldRecord) []HoldRecord { return stored }
	return h.changeRecord(ctx, ownCall(hold.Owner, "start"), ref, record, all, func(old []HoldRecord) (bool, error) {
		if len(old) > 0 && jsondoc.Value(old[0].JSON).Member("memberPattern").Text() != "*" {
			h.Log.Warn(`the crew record "allow-all" has another pattern than "*", so HOLD_ALLOW_ALL_CREW leaves it alone`, "hold", hold.Name)
			return false, nil
		}
		exists := len(old) > 0
		return exists != wanted, nil
	})
}

// changeRecord replaces stored records by record, or with nil deletes them. Under one
// ref there can be a local record and a synced one, and pick chooses those to replace.
// Once the change is authorized under the lock, proceed sees them and may call it off.
func (h *Hub) changeRecord(
	ctx context.Context, call *Call, ref crew.Ref, record *crew.Record,
	pick func(stored []HoldRecord) []HoldRecord, proceed func(old []HoldRecord) (bool, error),
) error {
	var old []HoldRecord
	authorize := func(ctx context.Context, az *authorizer) error {
		stored, err := az.records(ctx, ref)
		if err != nil {
			return err
		}
		old = pick(stored)
		return az.authorizeRecord(ctx, ref, old, record)
	}
	return h.changeRules(ctx, call, authorize, func(ctx context.Context, c *change) error {
		ok, err := proceed(old)
		if err != nil {
			return err
		}
		if !ok {
			return nil
		}
		var put []*crew.Record
		if record != nil {
			put = append(put, record)
		}
		return c.writeRecords(ctx, ref.Hold, old, put)
	})
}

// writeRecords removes and stores records, and with them their specs.
func (c *change) writeRecords(ctx context.Context, hold crew.Hold, remove []HoldRecord, put []*crew.Record) error {
	specs := map[string][]*capspec.Spec{}
	for _, old := range remove {
		specs[crew.Ref{Hold: hold, Kind: crew.Kind(old.Kind), Key: old.Key}.Source(old.Synced)] = nil
	}
	rows := make([]HoldRecord, len(put))
	for i, record := range put {
		derived := record.Specs()
		if err := c.spareOwners(ctx, hold, derived); err != nil {
			return err
		}
		specs[record.Source(record.Synced)] = derived
		rows[i] = HoldRecord{Kind: string(record.Kind), Key: record.Key, Synced: record.Synced, JSON: record.JSON}
	}
	if err := c.tx.WriteHoldRecords(ctx, hold.Name, remove, rows); err != nil {
		return err
	}
	if slices.ContainsFunc(remove, isCaptain) || slices.ContainsFunc(rows, isCaptain) {
		captain := crew.Ref{Hold: hold, Kind: crew.Captain, Key: crew.CaptainKey}
		stored, err := c.tx.HoldRecords(ctx, hold.Name, string(captain.Kind), captain.Key)
		if err != nil {
			return err
		}
		specs[captain.Source(true)] = syncedCaptainSpecs(captain, stored)
	}
	_, err := c.derive(ctx, specs)
	return err
}

func isCaptain(r HoldRecord) bool { return r.Kind == string(crew.Captain) }

// syncedCaptainSpecs returns the specs of the synced one among a hold's captain records. Beside
// one that was made here, which alone says how open the hold is, it only gives its owner that role.
func syncedCaptainSpecs(ref crew.Ref, stored []HoldRecord) []*capspec.Spec {
	at := slices.IndexFunc(stored, func(r HoldRecord) bool { return r.Synced })
	if at < 0 {
		return nil
	}
	record, _, err := crew.ParseSynced(ref, stored[at].JSON)
	if err != nil {
		return nil // A stored record that cannot be read gives nothing, and stops no change.
	}
	if len(stored) > 1 {
		return record.OwnerSpecs()
	}
	return record.Specs()
}
