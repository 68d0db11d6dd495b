// Package audit writes decisions to the audit trail in batches, off the path of
// the request. Anyone can cause a refusal, so it takes only so many, and counts the rest.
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
	// Each owner may have this many entries of each kind a second, so that
	// neither another owner's flood nor its own allows crowd out its refusals.
	perSecond, burst = 500, 2000
	maxWaiting       = 10_000
	// keptDecisions bounds the trail on disk.
	keptDecisions = 1_000_000
)

// Recorder is safe for concurrent use.
type Recorder struct {
	store   *store.Store
	log     *slog.Logger
	limiter *ratelimit.Limiter[source]
	dropped atomic.Int64

	mu      sync.Mutex
	batches map[capspec.DID]*batch
	waiting int
}

type source struct {
	owner capspec.DID
	kind  string
}

type batch struct {
	entries []store.AuditEntry
	dropped int
}

// NewRecorder returns a recorder, which writes nothing until it is run.
func NewRecorder(s *store.Store, log *slog.Logger) *Recorder {
	return &Recorder{store: s, log: log, limiter: ratelimit.New[source](perSecond, burst), batches: map[capspec.DID]*batch{}}
}

// Record queues an entry or counts it as dropped. It never waits for the database.
func (r *Recorder) Record(owner capspec.DID, entry store.AuditEntry) {
	admitted := r.limiter.Allow(source{owner, entry.Kind})
	r.mu.Lock()
	defer r.mu.Unlock()
	b := r.batch(owner)
	if admitted && r.waiting < maxWaiting && b != nil {
		b.entries, r.waiting = append(b.entries, entry), r.waiting+1
		return
	}
	if r.dropped.Add(1); b != nil {
		b.dropped++
	}
}

// batch is nil when even the owners are too many to keep a count for.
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
	flush := func() { r.flush(context.WithoutCancel(ctx)) }
	defer flush() // also for what came in while the one before was written
	for ticker := time.Tick(flushInterval); ; {
		select {
		case <-ticker:
			flush()
		case <-ctx.Done():
			return
		}
	}
}

func (r *Recorder) flush(ctx context.Context) {
	ctx, cancel := context.WithTimeout(ctx, 10*time.Second)
	defer cancel()
	r.mu.Lock()
	batches := r.batches
	r.batches, r.waiting = map[capspec.DID]*batch{}, 0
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
			r.lose(owner, b, err)
		}
	}
}

// lose carries the count of a batch that could not be written over to the next.
func (r *Recorder) lose(owner capspec.DID, lost *batch, err error) {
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
