package hub

import (
	"cmp"
	"context"
	"sync"
	"time"

	"golang.org/x/sync/semaphore"

	"github.com/caphub/caphub/capspec"
	"github.com/caphub/caphub/crudx"
	"github.com/caphub/caphub/internal/crew"
	"github.com/caphub/caphub/internal/problem"
	"github.com/caphub/caphub/internal/store"
)

const (
	// scheduledSyncs is how many holds a node syncs at once.
	scheduledSyncs = 4
	// syncPoll is how often a node looks for one that is due.
	syncPoll = time.Second
	// loggedRemarks is how many remarks of a scheduled sync reach the log.
	loggedRemarks = 10
)

// Schedule is when a hold is synced, from where, and how the last sync went.
type Schedule = store.Schedule

// Schedule returns a hold's schedule.
func (h *Hub) Schedule(ctx context.Context, call *Call, hold crew.Hold) (Schedule, error) {
	az, err := h.requireAdmin(ctx, call, crudx.Read, hold.Management)
	if err != nil {
		return Schedule{}, err
	}
	return az.tree().Schedule(ctx, hold.Name)
}

// SetSchedule has a hold synced now and then at an interval, or with 0 no longer.
// With no from, the hold keeps the repository that it has.
func (h *Hub) SetSchedule(
	ctx context.Context, call *Call, hold crew.Hold, every time.Duration, from capspec.DID,
) (schedule Schedule, err error) {
	err = h.changeRules(ctx, call, needs(syncLevels, hold.Management), func(ctx context.Context, c *change) error {
		before, err := c.tx.Schedule(ctx, hold.Name)
		if err != nil {
			return err
		}
		if err := c.authorizeFrom(ctx, from, before.From); err != nil {
			return err
		}
		if err := c.tx.SetSchedule(ctx, hold.Name, every, cmp.Or(from, before.From)); err != nil {
			return err
		}
		schedule, err = c.tx.Schedule(ctx, hold.Name)
		return err
	})
	if problem.CodeOf(err) == "" { // Unless it was refused, it may have committed.
		h.Idle.WorkStored()
	}
	return schedule, err
}

// RunSyncs carries out the scheduled syncs until ctx ends.
func (h *Hub) RunSyncs(ctx context.Context) {
	var workers sync.WaitGroup
	defer workers.Wait()
	slots := semaphore.NewWeighted(scheduledSyncs)
	for slots.Acquire(ctx, 1) == nil {
		owner, name, err := h.Store.ClaimSync(ctx)
		// A database that is away is left to the requests to report.
		if err != nil || owner == "" {
			slots.Release(1)
			h.Idle.Sleep(ctx, syncPoll)
			continue
		}
		workers.Go(func() {
			defer slots.Release(1)
			h.syncClaimed(ctx, owner, name)
		})
	}
}

func (h *Hub) syncClaimed(ctx context.Context, owner capspec.DID, name string) {
	hold, err := crew.NewHold(owner, name)
	var result Synced
	if err == nil && h.Admits(owner) {
		result, err = h.Sync(ctx, ownCall(owner, "sync"), hold, "")
	}
	if ctx.Err() == nil && (err != nil || len(result.Remarks) > 0) {
		h.Log.Warn("a scheduled sync had trouble", "owner", owner, "hold", name,
			"error", err, "remarks", remarksToLog(result.Remarks))
	}
}

// remarksToLog returns the first remarks, under the names that they have in an answer.
func remarksToLog(remarks []crew.Remark) []map[string]string {
	var logged []map[string]string
	for _, r := range remarks[:min(len(remarks), loggedRemarks)] {
		logged = append(logged, map[string]string{"kind": string(r.Kind), "rkey": r.Key, "detail": r.Detail})
	}
	return logged
}
