package hub

import (
	"cmp"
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
	j, err := h.judge(ctx, call)
	if err != nil {
		return page, err
	}
	found, err := j.tree().Holds(ctx, last, paging.Limit)
	if err != nil {
		return page, err
	}
	page.Next = pageOf(found, h.cursors.seal).Next
	for _, name := range found.Items {
		if readable, err := j.may(ctx, crudx.Read, adminPath("holds/"+name)); err != nil {
			return page, err
		} else if readable {
			page.Items = append(page.Items, name)
		}
	}
	return page, nil
}

// Records returns a page of a hold's records of one kind.
func (h *Hub) Records(ctx context.Context, call *Call, hold crew.Hold, kind crew.Kind, paging Paging) (page Page[HoldRecord], err error) {
	j, err := h.admin(ctx, call, crudx.Read, hold.Management)
	if err != nil {
		return page, err
	}
	const syncedMark = "/synced"
	last := HoldRecord{Kind: string(kind)}
	last.Key, last.Synced = strings.CutSuffix(paging.Cursor, syncedMark)
	found, err := j.tree().HoldRecordsAfter(ctx, hold.Name, last, paging.Limit)
	return pageOf(found, func(r HoldRecord) string {
		if r.Synced {
			return r.Key + syncedMark
		}
		return r.Key
	}), err
}

// Record returns one record.
func (h *Hub) Record(ctx context.Context, call *Call, ref crew.Ref) (HoldRecord, error) {
	j, err := h.admin(ctx, call, crudx.Read, ref.Management)
	if err != nil {
		return HoldRecord{}, err
	}
	stored, err := j.records(ctx, ref)
	if err != nil || len(stored) == 0 {
		return HoldRecord{}, cmp.Or(err, errNoRecord(ref))
	}
	return stored[0], nil
}

func (j *judge) records(ctx context.Context, ref crew.Ref) ([]HoldRecord, error) {
	return j.tree().HoldRecords(ctx, ref.Name, string(ref.Kind), ref.Key)
}

func errNoRecord(ref crew.Ref) error {
	return problem.New(problem.NotFound, "the hold %q has no %s record %q", ref.Name, ref.Kind, ref.Key)
}

// PutRecord stores a record and its specs, and reports whether its key is new.
func (h *Hub) PutRecord(ctx context.Context, call *Call, record *crew.Record) (created bool, err error) {
	err = h.changeRecord(ctx, call, record.Ref, record, func(stored []HoldRecord) (bool, error) {
		created = len(stored) == 0
		return true, nil
	})
	return created, err
}

// DeleteRecord deletes a record and its specs. One from the PDS comes back with the next sync.
func (h *Hub) DeleteRecord(ctx context.Context, call *Call, ref crew.Ref) error {
	return h.changeRecord(ctx, call, ref, nil, func(stored []HoldRecord) (bool, error) {
		if len(stored) == 0 {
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
	return h.changeRecord(ctx, ownCall(hold.Owner, "start"), ref, record, func(stored []HoldRecord) (bool, error) {
		if len(stored) > 0 && jsondoc.Value(stored[0].JSON).Member("memberPattern").Text() != "*" {
			h.Log.Warn(`the crew record "allow-all" has another pattern than "*", so HOLD_ALLOW_ALL_CREW leaves it alone`, "hold", hold.Name)
			return false, nil
		}
		return wanted == (len(stored) == 0), nil
	})
}

// changeRecord replaces what is stored under ref by record, or by nothing, if proceed agrees.
func (h *Hub) changeRecord(ctx context.Context, call *Call, ref crew.Ref, record *crew.Record, proceed func(stored []HoldRecord) (bool, error)) error {
	var stored []HoldRecord
	authorize := func(ctx context.Context, j *judge) (err error) {
		if stored, err = j.records(ctx, ref); err != nil {
			return err
		}
		return j.authorizeRecord(ctx, ref, stored, record)
	}
	return h.changeRules(ctx, call, authorize, func(ctx context.Context, c *change) error {
		if ok, err := proceed(stored); !ok {
			return err
		}
		var put []*crew.Record
		if record != nil {
			put = append(put, record)
		}
		return c.writeRecords(ctx, ref.Hold, stored, put, false)
	})
}

// writeRecords removes and stores records, and with them their specs.
func (c *change) writeRecords(ctx context.Context, hold crew.Hold, remove []HoldRecord, put []*crew.Record, synced bool) error {
	specs := map[string][]*capspec.Spec{}
	for _, old := range remove {
		specs[crew.Ref{Hold: hold, Kind: crew.Kind(old.Kind), Key: old.Key}.Source(old.Synced)] = nil
	}
	rows := make([]HoldRecord, len(put))
	for i, record := range put {
		specs[record.Source(synced)] = record.Specs()
		rows[i] = HoldRecord{Kind: string(record.Kind), Key: record.Key, Synced: synced, JSON: record.JSON}
	}
	if _, err := c.derive(ctx, specs); err != nil {
		return err
	}
	return c.tx.WriteHoldRecords(ctx, hold.Name, remove, rows)
}

// authorizeRecord asks for the level that the change amounts to, and for X too
// where an admin of the hold could otherwise rise to an owner, or unseat one.
func (j *judge) authorizeRecord(ctx context.Context, ref crew.Ref, stored []HoldRecord, record *crew.Record) error {
	op, touched := crudx.Delete, []*crew.Record{}
	if record != nil {
		if op, touched = crudx.Update, append(touched, record); len(stored) == 0 {
			op = crudx.Create
		}
	}
	if err := j.require(ctx, op, ref.Management); err != nil {
		return err
	}
	if may, err := j.may(ctx, crudx.Execute, ref.Management); may || err != nil {
		return err
	}
	for _, old := range stored {
		touched = append(touched, crew.Stored(ref, old.JSON))
	}
	for _, r := range touched {
		if reserved, err := j.isForOwners(ctx, r); err != nil {
			return err
		} else if reserved {
			return j.refuse(j.request(crudx.Execute, ref.Management), capspec.Decision{Reason: capspec.ReasonNoGrant},
				"only the role owner may change the captain record or an owner's, and bar an owner or a pattern")
		}
	}
	return nil
}

func (j *judge) isForOwners(ctx context.Context, r *crew.Record) (bool, error) {
	if r.Kind != crew.Barred {
		return r.Kind == crew.Captain || r.Role == crudx.RoleOwner, nil
	}
	for _, grantee := range r.Grantees {
		if grantee.DID() == "" {
			return true, nil
		}
		// What it holds counts, not what it is allowed: a bar may be in force already.
		held, unsure, err := j.held(ctx, capspec.Caller{DID: grantee.DID()})
		if err != nil || slices.ContainsFunc(append(held, unsure...), func(s *capspec.Spec) bool {
			return s.Allow.Has(crudx.Execute) && s.Path.Match(r.Management)
		}) {
			return true, err
		}
	}
	return false, nil
}

// held is [capspec.Index.Held] with the caller's account, if that matters.
func (j *judge) held(ctx context.Context, caller capspec.Caller) (held, unsure []*capspec.Spec, err error) {
	req := capspec.Request{Caller: caller, Now: j.now, Accounts: j.accounts}
	held, unsure = j.rules.Held(&req)
	if _, asked := j.accounts[caller.DID]; len(unsure) == 0 || asked {
		return held, unsure, nil
	}
	if err := j.lookUp(ctx, []capspec.DID{caller.DID}); err != nil {
		return nil, nil, err
	}
	return j.held(ctx, caller)
}
