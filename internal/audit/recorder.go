// Package audit writes decisions to the audit trail in batches, off the path of
// the request. Anyone can cause a refusal, so it records only so many a second, and
// counts the rest as dropped.
package audit

import (
	"context"
	"log/slog"
	"sync"
	"sync/atomic"
	"time"

	"github.com/caphub/caphub/capspec"
	"github.com/caphub/caphub/internal/ratelimit"
	"github.com/caphub/caphub/internal/store"
)

// The kinds of entry that a [Recorder] writes.
const (
	Refused = "decision.refused"
	Allowed = "decision.allowed"
	Checked = "decision.checked"
	Dropped = "decision.dropped"
)

const (
	flushInterval = 250 * time.Millisecond
	flushTimeout  = 10 * time.Second
	// Each owner may have this many entries of each kind a second. So its refusals are
	// crowded out neither by another owner's entries nor by its own allowed decisions.
	perSecond, burst = 500, 2000
	// maxWaiting bounds the entries that wait in memory, and also the owners that they are for.
	maxWaiting = 10_000
	// keptDecisions bounds the trail on disk.
	keptDecisions = 1_000_000
)

// Recorder queues decisions and writes them. It is safe for concurrent use.
type Recorder struct {
	store   *store.Store
	log     *slog.Logger
	limiter *ratelimit.Limiter[rateKey]
	dropped atomic.Int64

	mu      sync.Mutex
	batches map[capspec.DID]*batch
	waiting int
}

type rateKey struct {
	owner capspec.DID
	kind  string
}

// batch is one owner's entries since the last flush, and the count of those dropped.
type batch struct {
	entries []store.AuditEntry
	dropped int
}

// NewRecorder returns a recorder, which writes nothing until it is run.
func NewRecorder(s *store.Store, log *slog.Logger) *Recorder {
	return &Recorder{
		store:   s,
		log:     log,
		limiter: ratelimit.New[rateKey](perSecond, burst),
		batches: map[capspec.DID]*batch{},
	}
}

// Record queues an entry or counts it as dropped. It never waits for the database.
func (r *Recorder) Record(owner capspec.DID, entry store.AuditEntry) {
	admitted := r.limiter.Allow(rateKey{owner, entry.Kind})
	r.mu.Lock()
	defer r.mu.Unlock()
	b := r.batch(owner)
	if admitted && r.waiting < maxWaiting && b != nil {
		b.entries = append(b.entries, entry)
		r.waiting++
		return
	}
	r.dropped.Add(1)
	if b != nil {
		b.dropped++
	}
}

// batch returns an owner's batch, or nil if too many owners have one. It needs r.mu.
func (r *Recorder) batch(owner capspec.DID) *batch {
	if r.batches[owner] == nil && len(r.batches) < maxWaiting {
		r.batches[owner] = &batch{}
	}
	return r.batches[owner]
}

// Dropped returns how many entries this node has not recorded.
func (r *Recorder) Dropped() int64 { return r.dropped.Load() }

// Run writes batches until ctx ends, and then the last one.
func (r *Recorder) Run(ctx context.Context) {
	flushCtx := context.WithoutCancel(ctx)
	ticker := time.Tick(flushInterval)
	for {
		select {
		case <-ticker:
			r.flush(flushCtx)
		case <-ctx.Done():
			r.flush(flushCtx)
			return
		}
	}
}

func (r *Recorder) flush(ctx context.Context) {
	ctx, cancel := context.WithTimeout(ctx, flushTimeout)
	defer cancel()
	r.mu.Lock()
	batches := r.batches
	r.batches = map[capspec.DID]*batch{}
	r.waiting = 0
	r.mu.Unlock()
	for owner, b := range batches {
		entries := b.entries
		if b.dropped > 0 {
			entries = append(entries, store.AuditEntry{At: time.Now().UTC(), Kind: Dropped, Count: b.dropped})
		}
		err := r.store.Tree(owner).Transact(ctx, func(ctx context.Context, tx *store.Tx) error {
			if err := tx.Audit(ctx, entries...); err != nil {
				return err
			}
			return tx.TrimDecisions(ctx, keptDecisions)
		})
		if err != nil {
			r.countAsDropped(owner, b, err)
		}
	}
}

// countAsDropped adds the entries of a batch that could not be written to the dropped
// count of the owner's next batch.
func (r *Recorder) countAsDropped(owner capspec.DID, lost *batch, err error) {
	if len(lost.entries) > 0 {
		r.log.Warn("cannot write decisions to the audit trail", "owner", owner, "lost", len(lost.entries), "error", err)
	}
	r.dropped.Add(int64(len(lost.entries)))
	r.mu.Lock()
	defer r.mu.Unlock()
	if b := r.batch(owner); b != nil {
		b.dropped += len(lost.entries) + lost.dropped
	}
}
