package hub

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/caphub/caphub/capspec"
	"github.com/caphub/caphub/crudx"
	"github.com/caphub/caphub/internal/crew"
	"github.com/caphub/caphub/internal/delivery"
	"github.com/caphub/caphub/internal/identity"
	"github.com/caphub/caphub/internal/problem"
	"github.com/caphub/caphub/internal/store"
)

const (
	syncTimeout = 2 * time.Minute
	// syncLevels is what a sync may come to doing with the records.
	syncLevels = crudx.Create | crudx.Update | crudx.Delete | crudx.Execute
	// pauseMargin is how much longer than a pause a schedule is put off, so that the sync that waits goes first.
	pauseMargin = 5 * time.Second
)

// adviceFrom is for someone whose records may be in another repository than the one that was read.
const adviceFrom = `an ATCR hold keeps its records in a repository of its own: name its DID with --from ("from")`

// Synced is what a sync did, counted in records.
type Synced struct {
	Added, Updated, Removed, Unchanged int
	Remarks                            []crew.Remark
	// Hints explain the outcome to someone who asked for the sync. They are no trouble to be logged.
	Hints []string
}

// syncRun is one sync, from the fetch to the commit.
type syncRun struct {
	hold   crew.Hold
	number int64
	// from is the DID that this sync or an earlier one named, or empty for the owner's repository.
	from capspec.DID
	// named says that this sync did.
	named   bool
	fetched *crew.Fetched
}

func (s *syncRun) repository() capspec.DID { return cmp.Or(s.from, s.hold.Owner) }

// Sync makes a hold's synced records match what a repository has now, all at once or not at all.
// Only if the owner's quota has no room for that, it applies just what takes access away, and fails.
// Records made here stay as they are. The repository is that of from, which the hold then
// remembers. With no from it is the one that the hold remembers, or else the owner's.
func (h *Hub) Sync(ctx context.Context, call *Call, hold crew.Hold, from capspec.DID) (Synced, error) {
	az, err := h.requireAdmin(ctx, call, syncLevels, hold.Management)
	if err != nil {
		return Synced{}, err
	}
	begun, err := az.beginSync(ctx, hold)
	if err != nil {
		return Synced{}, err
	}
	if err := az.authorizeFrom(ctx, from, begun.From); err != nil {
		return Synced{}, err
	}
	run := &syncRun{hold: hold, number: begun.Number, from: cmp.Or(from, begun.From), named: from != ""}
	onPause := func(pause time.Duration) {
		if run.from != begun.From {
			return // The schedule reads another repository.
		}
		if err := az.tree().PostponeSync(ctx, hold.Name, pause+pauseMargin); err != nil && ctx.Err() == nil {
			h.Log.Warn("a schedule could not be put off as its PDS asked", "owner", hold.Owner, "error", err)
		}
	}
	run.fetched, err = h.fetch(ctx, run, onPause)
	if err != nil {
		why := delivery.Excerpt([]byte(err.Error()))
		if err := az.tree().FailSync(ctx, hold.Name, run.number, why); err != nil {
			return Synced{}, err
		}
		return Synced{}, problem.New(problem.UpstreamFailed, "nothing was changed: %s", why)
	}

	var result Synced
	commit := func(ctx context.Context, c *change) (err error) {
		result, err = c.commitSync(ctx, run)
		return err
	}
	err = h.changeRules(ctx, call, needs(syncLevels, hold.Management), commit)
	if problem.CodeOf(err) == QuotaExceeded {
		err = h.syncRestrictions(ctx, call, run, err)
	}
	if refusal, ok := errors.AsType[*problem.Error](err); ok {
		// Nobody sees the answer to a scheduled sync.
		why := delivery.Excerpt([]byte(refusal.Detail))
		if err := az.tree().FailSync(ctx, hold.Name, run.number, why); err != nil {
			return Synced{}, err
		}
	}
	if err != nil {
		return Synced{}, err
	}
	h.Idle.WorkStored() // A schedule that was put off is due sooner now.
	return result, nil
}

var errScheduleEnded = problem.New(problem.Conflict, "the schedule was ended or erased as this sync fell due")

// beginSync numbers a sync. One that the hub starts by itself needs its schedule to be still there:
// it has the owner's rights, and would bring the crew of an erased owner back.
func (az *authorizer) beginSync(ctx context.Context, hold crew.Hold) (begun store.BegunSync, err error) {
	err = az.transact(ctx, "beginning a sync", func(ctx context.Context, tx *store.Tx) error {
		tx.AwaitLoad()
		if begun, err = tx.BeginSync(ctx, hold.Name); err != nil {
			return err
		}
		if az.call.agent == "" {
			return nil
		}
		schedule, err := tx.Schedule(ctx, hold.Name)
		if err != nil {
			return err
		}
		if schedule.Every == 0 {
			return errScheduleEnded
		}
		return nil
	})
	return begun, err
}

// authorizeFrom asks for more than a hold's role owner to give the hold another repository in
// place of current. That repository makes owners at every later sync, so an owner of the hold could
// use one of their own to come back after being removed, or leave current so that it cannot remove them.
func (az *authorizer) authorizeFrom(ctx context.Context, from, current capspec.DID) error {
	if from == "" || from == cmp.Or(current, az.call.Owner) {
		return nil
	}
	mayGrant, err := az.may(ctx, crudx.Create, capabilitiesPath)
	if err != nil {
		return err
	}
	if mayGrant {
		return nil
	}
	return az.refuse(az.request(crudx.Create, capabilitiesPath), capspec.Decision{Reason: capspec.ReasonNoGrant},
		"it takes that to name another repository for a hold, since every later sync lets that repository make owners")
}

func (h *Hub) fetch(ctx context.Context, run *syncRun, onPause func(time.Duration)) (*crew.Fetched, error) {
	ctx, cancel := context.WithTimeout(ctx, syncTimeout)
	defer cancel()
	url, err := h.Accounts.PDS(ctx, run.repository())
	if errors.Is(err, identity.ErrNotFound) && run.from == "" {
		return nil, fmt.Errorf("%w; %s", err, adviceFrom)
	}
	if err != nil {
		return nil, err
	}
	return crew.Fetch(ctx, &crew.PDS{Client: h.Sender.Outbound, URL: url, OnPause: onPause}, run.hold, run.from)
}

// commitSync stages what a sync has fetched, unless something that happened meanwhile has overtaken it.
func (c *change) commitSync(ctx context.Context, run *syncRun) (Synced, error) {
	before, err := c.tx.Schedule(ctx, run.hold.Name)
	if err != nil {
		return Synced{}, err
	}
	if !run.named && run.from != before.From {
		return Synced{}, problem.New(problem.Conflict, "the hold was given another repository during this sync")
	}
	if err := c.authorizeFrom(ctx, run.from, before.From); err != nil {
		return Synced{}, err
	}
	latest, err := c.tx.ApplySync(ctx, run.hold.Name, run.number, run.from)
	if err != nil {
		return Synced{}, err
	}
	if !latest {
		return Synced{}, problem.New(problem.Conflict, "a sync that began later has been applied already")
	}
	stored, err := c.tx.AllHoldRecords(ctx, run.hold.Name)
	if err != nil {
		return Synced{}, err
	}
	plan := planSync(run, stored)
	previous := cmp.Or(before.RecordsFrom, run.hold.Owner)
	hadRepository := before.RecordsFrom != "" || len(plan.earlier) > 0
	if hadRepository && previous != run.repository() {
		if err := plan.leave(previous); err != nil {
			return Synced{}, err
		}
	}
	plan.explain(before)
	return plan.Synced, c.writeRecords(ctx, run.hold, plan.remove, plan.put)
}
