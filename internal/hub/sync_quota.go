package hub

import (
	"cmp"
	"context"
	"errors"
	"slices"

	"github.com/caphub/caphub/capspec"
	"github.com/caphub/caphub/internal/crew"
	"github.com/caphub/caphub/internal/problem"
)

// syncRestrictions applies what takes access away in a sync that the owner's quota has refused.
// Otherwise whoever fills the quota would keep every later removal and bar from arriving.
// It returns the refusal, which then says so.
func (h *Hub) syncRestrictions(ctx context.Context, call *Call, run *syncRun, refusal error) error {
	synced := "removals and bars"
	err := h.syncPart(ctx, call, run, refusal, withBars)
	if problem.CodeOf(err) == QuotaExceeded { // Not even the reserve has room for the bars.
		synced = "removals"
		err = h.syncPart(ctx, call, run, refusal, withoutBars)
	}
	if err != nil {
		return err
	}
	// The run now counts as applied, so its failure is noted under a later number.
	az, err := h.newAuthorizer(ctx, call)
	if err != nil {
		return err
	}
	begun, err := az.beginSync(ctx, run.hold)
	if err != nil {
		return err
	}
	run.number = begun.Number
	why, _ := errors.AsType[*problem.Error](refusal)
	return errOverLimit("only %s were synced: %s", synced, why.Detail)
}

// barChoice says whether a partial sync takes the bars that it has fetched, or keeps those that are stored.
type barChoice bool

const (
	withBars    barChoice = true
	withoutBars barChoice = false
)

// syncPart applies a sync without what it would add to anyone's access.
func (h *Hub) syncPart(ctx context.Context, call *Call, run *syncRun, refusal error, bars barChoice) error {
	return h.changeRules(ctx, call, needs(syncLevels, run.hold.Management), func(ctx context.Context, c *change) error {
		schedule, err := c.tx.Schedule(ctx, run.hold.Name)
		if err != nil {
			return err
		}
		if cmp.Or(schedule.RecordsFrom, run.hold.Owner) != run.repository() {
			return refusal // A move to another repository is made whole or not at all.
		}
		stored, err := c.tx.AllHoldRecords(ctx, run.hold.Name)
		if err != nil {
			return err
		}
		part := *run
		part.fetched = &crew.Fetched{Records: withoutNewAccess(run.fetched.Records, stored, bars)}
		_, err = c.commitSync(ctx, &part)
		return err
	})
}

// withoutNewAccess returns the fetched records, as far as they give nothing that the stored ones do not.
func withoutNewAccess(fetched []*crew.Record, stored []HoldRecord, bars barChoice) (records []*crew.Record) {
	earlier := map[recordKey]HoldRecord{}
	for _, r := range stored {
		if r.Synced {
			earlier[keyOf(r)] = r
		}
	}
	for _, record := range fetched {
		if record.Kind == crew.Barred && bars == withBars {
			records = append(records, record)
			continue
		}
		row, known := earlier[recordKey{record.Kind, record.Key}]
		if !known {
			continue
		}
		old, _, err := crew.ParseSynced(record.Ref, row.JSON)
		switch {
		case record.Kind == crew.Barred && err != nil:
			records = append(records, record)
		case record.Kind == crew.Barred:
			records = append(records, old)
		case err != nil: // What cannot be read gives nothing.
		case givesNoMore(record, old):
			records = append(records, record)
		case givesNoMore(old, record):
			records = append(records, old)
		}
	}
	return records
}

// givesNoMore reports whether each of a record's specs narrows one of the other's.
func givesNoMore(record, other *crew.Record) bool {
	wider := other.Specs()
	for _, spec := range record.Specs() {
		if !slices.ContainsFunc(wider, func(old *capspec.Spec) bool { return narrows(spec, old) }) {
			return false
		}
	}
	return true
}
