// Package audit writes decisions to the audit trail in batches, off the path of
// the request. Anyone can cause a refusal, so it records only so many a second, and
// counts the rest as dropped.
//
// Anyone can also make up an owner. So the entries of an owner that is not known to have
// data wait in a buffer of their own, until the database has been asked. If it has none,
// they are parked for a moment, in case its first data is on the way. After that they are
// only counted, in memory, and its trail gets that count should it ever have one.
//
// An owner may be erased while its entries wait. Each write finds that out, and skips them.
package audit

import (
	"context"
	"hash/maphash"
	"log/slog"
	"sync"
	"sync/atomic"
	"time"

	"github.com/maypok86/otter/v2"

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
	// writeTimeout bounds one statement or one owner's write, and all that is left to do at a stop.
	writeTimeout = 10 * time.Second
	// writers is how many owners' batches are written at once, not counting those that are slow.
	writers = 3
	// Each owner may have this many entries of each kind a second. So its refusals are
	// crowded out neither by another owner's entries nor by its own allowed decisions.
	perSecond, burst = 500, 2000
	// The sizes of the buffers.
	confirmedBytes, unconfirmedBytes, parkedBytes = 16 << 20, 8 << 20, 2 << 20
	// parkingTime is how long entries wait for their owner's first data.
	parkingTime = time.Minute
	// rememberedOwners bounds the owners of which it is remembered that they have data, or what they have missed.
	rememberedOwners = 1 << 15
	// keptDecisions bounds the trail on disk.
	keptDecisions = 1_000_000
)

// Config holds what a [Recorder] is made with.
type Config struct {
	Store *store.Store
	// HasData reports whether an owner is known to have data. It must not wait for the database.
	HasData func(capspec.DID) bool
	// IsNamed reports whether the operator has named an owner, who then has a trail even without data.
	IsNamed func(capspec.DID) bool
	Log     *slog.Logger
}

// Recorder queues decisions and writes them. It is safe for concurrent use.
type Recorder struct {
	config  Config
	seed    maphash.Seed
	limiter *ratelimit.Limiter[rateKey]
	// withData has the owners that the database has confirmed.
	withData *otter.Cache[ownerHash, struct{}]
	// missed counts the entries of owners who had no data.
	missed           *otter.Cache[ownerHash, int]
	dropped, skipped atomic.Int64

	// parked has the entries of owners who were found to have no data. Only [Recorder.confirm] uses it.
	parked *buffer

	// slots has an element for each of the writers that is busy.
	slots  chan struct{}
	writes sync.WaitGroup

	mu sync.Mutex
	// confirmed has the entries of owners who have data, and unconfirmed those of owners who may have none.
	confirmed, unconfirmed *buffer
	// writing has the owners whose batch is being written.
	writing map[capspec.DID]bool
}

// ownerHash stands for an owner where many are kept, since a made-up DID can be long.
type ownerHash uint64

type rateKey struct {
	owner ownerHash
	kind  string
}

// NewRecorder returns a recorder, which writes nothing until it is run.
func NewRecorder(config Config) *Recorder {
	return &Recorder{
		config:      config,
		seed:        maphash.MakeSeed(),
		limiter:     ratelimit.New[rateKey](perSecond, burst),
		withData:    otter.Must(&otter.Options[ownerHash, struct{}]{MaximumSize: rememberedOwners}),
		missed:      otter.Must(&otter.Options[ownerHash, int]{MaximumSize: rememberedOwners}),
		slots:       make(chan struct{}, writers),
		confirmed:   newBuffer(confirmedBytes),
		unconfirmed: newBuffer(unconfirmedBytes),
		parked:      newBuffer(parkedBytes),
		writing:     map[capspec.DID]bool{},
	}
}

func (r *Recorder) hash(owner capspec.DID) ownerHash {
	return ownerHash(maphash.String(r.seed, string(owner)))
}

// hasData reports whether an owner is known to have data.
func (r *Recorder) hasData(owner capspec.DID) bool {
	if r.config.HasData(owner) || r.config.IsNamed(owner) {
		return true
	}
	_, confirmed := r.withData.GetIfPresent(r.hash(owner))
	return confirmed
}

// Record queues an entry or counts it as dropped. It never waits for the database.
func (r *Recorder) Record(owner capspec.DID, entry store.AuditEntry) {
	admitted := r.limiter.Allow(rateKey{r.hash(owner), entry.Kind})
	hasData := r.hasData(owner)
	r.mu.Lock()
	defer r.mu.Unlock()
	queue := r.unconfirmed
	if hasData {
		queue = r.confirmed
	}
	if admitted && queue.add(owner, entry) {
		return
	}
	r.dropped.Add(1)
	queue.countDropped(owner, 1)
}

// Dropped returns how many entries this node had no room for, or could not write.
func (r *Recorder) Dropped() int64 { return r.dropped.Load() }

// Skipped returns how many entries this node has not written because their owner had no data.
func (r *Recorder) Skipped() int64 { return r.skipped.Load() }

// Run writes batches until ctx ends, and then the last ones.
func (r *Recorder) Run(ctx context.Context) {
	writeCtx, endWrites := context.WithCancel(context.WithoutCancel(ctx))
	defer endWrites()
	var loops sync.WaitGroup
	loops.Go(func() { repeat(ctx, func() { r.confirm(writeCtx) }) })
	loops.Go(func() { repeat(ctx, func() { r.flush(writeCtx) }) })
	<-ctx.Done()
	defer time.AfterFunc(writeTimeout, endWrites).Stop()
	loops.Wait()
	r.drain(writeCtx)
}

// repeat runs a task at each flushInterval, until ctx ends.
func repeat(ctx context.Context, task func()) {
	ticker := time.Tick(flushInterval)
	for {
		select {
		case <-ticker:
			task()
		case <-ctx.Done():
			return
		}
	}
}

// drain writes all entries that wait, also those whose trail is locked at first.
func (r *Recorder) drain(ctx context.Context) {
	r.confirm(ctx)
	r.writes.Wait()
	for {
		r.flush(ctx)
		r.writes.Wait()
		if ctx.Err() != nil || !r.hasEntries() {
			return
		}
	}
}

func (r *Recorder) hasEntries() bool {
	r.mu.Lock()
	defer r.mu.Unlock()
	for _, b := range r.confirmed.batches {
		if len(b.entries) > 0 {
			return true
		}
	}
	return false
}
