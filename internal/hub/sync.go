package hub

import (
	"bytes"
	"context"
	"maps"
	"slices"
	"sync"
	"time"

	"github.com/caphub/caphub/crudx"
	"github.com/caphub/caphub/internal/crew"
	"github.com/caphub/caphub/internal/delivery"
	"github.com/caphub/caphub/internal/problem"
	"github.com/caphub/caphub/internal/store"
)

const (
	syncTimeout = 2 * time.Minute
	// scheduledSyncs is how many holds a node syncs at once.
	scheduledSyncs = 4
	// syncLevels is what a sync may come to doing with the records.
	syncLevels = crudx.Create | crudx.Update | crudx.Delete | crudx.Execute
)

// Schedule is when a hold is synced, and how the last sync went.
type Schedule = store.Schedule

// Synced is what a sync did, counted in records.
type Synced struct {
	Added, Updated, Removed, Unchanged int
	Remarks                            []crew.Remark
}

// Sync makes a hold's records from the owner's PDS match what is there now, all
// at once or not at all. Records made here stay as they are.
func (h *Hub) Sync(ctx context.Context, call *Call, hold crew.Hold) (result Synced, err error) {
	az, err := h.requireAdmin(ctx, call, syncLevels, hold.Management)
	if err != nil {
		return result, err
	}
	number, err := az.tree().BeginSync(ctx, hold.Name)
	if err != nil {
		return result, err
	}
	fetched, err := h.fetch(ctx, hold)
	if err != nil {
		why := delivery.Excerpt([]byte(err.Error()))
		if err := az.tree().FailSync(ctx, hold.Name, number, why); err != nil {
			return result, err
		}
		return result, problem.New(problem.UpstreamFailed, "nothing was changed: %s", why)
	}
	err = h.changeRules(ctx, call, needs(syncLevels, hold.Management), func(ctx context.Context, c *change) error {
		latest, err := c.tx.ApplySync(ctx, hold.Name, number)
		if err != nil {
			return err
		}
		if !latest {
			return problem.New(problem.Conflict, "a sync that began later has been applied already")
		}
		result, err = c.applySync(ctx, hold, fetched)
		return err
	})
	return result, err
}

func (h *Hub) fetch(ctx context.Context, hold crew.Hold) (*crew.Fetched, error) {
	ctx, cancel := context.WithTimeout(ctx, syncTimeout)
	defer cancel()
	pds, err := h.Accounts.PDS(ctx, hold.Owner)
	if err != nil {
		return nil, err
	}
	return crew.Fetch(ctx, &crew.PDS{Client: h.Sender.Outbound, URL: pds}, hold)
}

func (c *change) applySync(ctx context.Context, hold crew.Hold, fetched *crew.Fetched) (Synced, error) {
	result := Synced{Remarks: fetched.Remarks}
	stored, err := c.tx.AllHoldRecords(ctx, hold.Name)
	if err != nil {
		return result, err
	}
	type recordKey struct{ kind, key string }
	local := map[recordKey]bool{}
	// outdated ends up with the synced records that are gone or have changed.
	outdated := map[recordKey]HoldRecord{}
	for _, r := range stored {
		key := recordKey{r.Kind, r.Key}
		if r.Synced {
			outdated[key] = r
		} else {
			local[key] = true
		}
	}
	var put []*crew.Record
	for _, record := range fetched.Records {
		key := recordKey{string(record.Kind), record.Key}
		old, known := outdated[key]
		switch {
		case local[key] && record.Kind == crew.Member: // a bar is never passed over
			result.Remarks = append(result.Remarks, crew.Remark{Kind: record.Kind, Key: record.Key, Detail: "skipped: a record made here has this key"})
		case !known:
			put = append(put, record)
			result.Added++
		case !bytes.Equal(old.JSON, record.JSON):
			put = append(put, record)
			result.Updated++
		default:
			result.Unchanged++
			delete(outdated, key)
		}
	}
	result.Removed = len(outdated) - result.Updated
	return result, c.writeRecords(ctx, hold, slices.Collect(maps.Values(outdated)), put, true)
}

// Schedule returns a hold's schedule.
func (h *Hub) Schedule(ctx context.Context, call *Call, hold crew.Hold) (Schedule, error) {
	az, err := h.requireAdmin(ctx, call, crudx.Read, hold.Management)
	if err != nil {
		return Schedule{}, err
	}
	return az.tree().Schedule(ctx, hold.Name)
}

// SetSchedule has a hold synced now and then at an interval, or with 0 no longer.
func (h *Hub) SetSchedule(
	ctx context.Context, call *Call, hold crew.Hold, every time.Duration,
) (schedule Schedule, err error) {
	err = h.changeRules(ctx, call, needs(syncLevels, hold.Management), func(ctx context.Context, c *change) error {
		if err := c.tx.SetSchedule(ctx, hold.Name, every); err != nil {
			return err
		}
		schedule, err = c.tx.Schedule(ctx, hold.Name)
		return err
	})
	return schedule, err
}

// RunSyncs carries out the scheduled syncs until ctx ends.
func (h *Hub) RunSyncs(ctx context.Context) {
	ticker := time.Tick(time.Second)
	var workers sync.WaitGroup
	for range scheduledSyncs {
		workers.Go(func() {
			for ctx.Err() == nil {
				if !h.syncNext(ctx) {
					select {
					case <-ticker:
					case <-ctx.Done():
					}
				}
			}
		})
	}
	workers.Wait()
}

// syncNext syncs one hold that is due, and reports whether there was one. A
// database that is away is left to the requests to report.
func (h *Hub) syncNext(ctx context.Context) bool {
	owner, name, err := h.Store.ClaimSync(ctx)
	if err != nil || owner == "" {
		return false
	}
	hold, err := crew.NewHold(owner, name)
	var result Synced
	if err == nil && h.Admits(owner) {
		result, err = h.Sync(ctx, ownCall(owner, "sync"), hold)
	}
	if ctx.Err() == nil && (err != nil || len(result.Remarks) > 0) {
		h.Log.Warn("a scheduled sync had trouble", "owner", owner, "hold", name,
			"error", err, "remarks", result.Remarks[:min(len(result.Remarks), 10)])
	}
	return true
}
