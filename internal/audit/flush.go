package audit

import (
	"context"
	"errors"
	"maps"
	"slices"
	"sync"
	"time"

	"github.com/maypok86/otter/v2"

	"github.com/caphub/caphub/capspec"
	"github.com/caphub/caphub/internal/store"
)

// confirm asks which of the unconfirmed owners have data, and queues their entries to be written.
func (r *Recorder) confirm(ctx context.Context) {
	ctx, cancel := context.WithTimeout(ctx, writeTimeout)
	defer cancel()
	r.mu.Lock()
	batches := r.unconfirmed.batches
	r.unconfirmed = newBuffer(unconfirmedBytes)
	r.mu.Unlock()
	withData, err := r.config.Store.OwnersWithData(ctx, slices.Collect(maps.Keys(batches))...)
	if err != nil {
		r.config.Log.Warn("cannot write decisions to the audit trail", "owners", len(batches), "error", err)
	}
	for owner, b := range batches {
		switch {
		case err != nil:
			r.dropped.Add(int64(len(b.entries)))
			r.countAsMissed(owner, b)
		case withData[owner]:
			r.withData.Set(r.hash(owner), struct{}{})
			r.requeue(owner, b)
		default:
			r.skipped.Add(int64(r.parked.putBack(owner, b)))
		}
	}
	r.unpark(time.Now().Add(-parkingTime))
}

// unpark queues the parked entries of owners who have got data, and gives up those from before the cutoff.
func (r *Recorder) unpark(cutoff time.Time) {
	for owner, b := range r.parked.batches {
		switch {
		case r.hasData(owner):
			r.requeue(owner, r.parked.take(owner))
		case len(b.entries) == 0 || b.entries[0].At.Before(cutoff):
			r.skipped.Add(int64(len(b.entries)))
			r.countAsMissed(owner, r.parked.take(owner))
		}
	}
}

// countAsMissed remembers the size of a batch, for the first write to its owner's trail.
func (r *Recorder) countAsMissed(owner capspec.DID, b *batch) {
	r.missed.Compute(r.hash(owner), func(count int, _ bool) (int, otter.ComputeOp) {
		return count + len(b.entries) + b.dropped, otter.WriteOp
	})
}

// requeue puts the batch of an owner who has data among those that are to be written.
func (r *Recorder) requeue(owner capspec.DID, b *batch) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.dropped.Add(int64(r.confirmed.putBack(owner, b)))
}

// flush starts a write for each owner whose entries wait, unless its last one is still under way.
func (r *Recorder) flush(ctx context.Context) {
	r.mu.Lock()
	owners := slices.Collect(maps.Keys(r.confirmed.batches))
	owners = slices.DeleteFunc(owners, func(owner capspec.DID) bool { return r.writing[owner] })
	r.mu.Unlock()
	for _, owner := range owners {
		r.slots <- struct{}{}
		b := r.beginWrite(owner)
		r.writes.Go(func() {
			// A write that waits, as for its owner's share of the connections, makes way for the others.
			freeSlot := sync.OnceFunc(func() { <-r.slots })
			defer freeSlot()
			defer time.AfterFunc(flushInterval, freeSlot).Stop()
			defer r.endWrite(owner)
			r.write(ctx, owner, b)
		})
	}
}

// beginWrite returns the owner's batch, or nil.
func (r *Recorder) beginWrite(owner capspec.DID) *batch {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.writing[owner] = true
	return r.confirmed.take(owner)
}

func (r *Recorder) endWrite(owner capspec.DID) {
	r.mu.Lock()
	defer r.mu.Unlock()
	delete(r.writing, owner)
}

// write adds a batch to its owner's trail. What cannot be written is counted in the owner's next one.
func (r *Recorder) write(ctx context.Context, owner capspec.DID, b *batch) {
	if b == nil {
		return
	}
	ctx, cancel := context.WithTimeout(ctx, writeTimeout)
	defer cancel()
	missed, _ := r.missed.Invalidate(r.hash(owner))
	b.dropped += missed
	entries := b.entries
	if b.dropped > 0 {
		entries = append(entries, store.AuditEntry{At: time.Now().UTC(), Kind: Dropped, Count: b.dropped})
	}
	// An owner who had data and has none now was erased.
	_, hadData := r.withData.GetIfPresent(r.hash(owner))
	needsData := hadData || !r.config.IsNamed(owner)
	appended, err := r.config.Store.Tree(owner).AppendDecisions(ctx, entries, keptDecisions, needsData)
	switch {
	case err == nil:
		r.skipped.Add(int64(min(appended.Skipped, len(b.entries))))
		r.noteData(owner, appended.HasData)
	case errors.Is(err, store.ErrTrailLocked):
		r.requeue(owner, b)
	default:
		lost := len(b.entries)
		if lost > 0 {
			r.config.Log.Warn("cannot write decisions to the audit trail", "owner", owner, "lost", lost, "error", err)
		}
		r.dropped.Add(int64(lost))
		r.requeue(owner, &batch{dropped: b.dropped + lost})
	}
}

// noteData remembers whether an owner has data.
func (r *Recorder) noteData(owner capspec.DID, hasData bool) {
	if hasData {
		r.withData.Set(r.hash(owner), struct{}{})
	} else {
		r.withData.Invalidate(r.hash(owner))
	}
}
