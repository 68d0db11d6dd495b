package store

import (
	"context"
	"sync/atomic"
	"time"

	"github.com/google/uuid"
	"github.com/jackc/pgx/v5"

	"github.com/caphub/caphub/internal/batch"
)

// trialLife is how long the outcome of a trial write is used. Anyone may ask for one,
// so this is what bounds their cost.
const trialLife = time.Second

// trialWrites find out whether the database takes writes.
type trialWrites struct {
	// owner is the key of the rows that they write. It is no DID's, and no other node's.
	owner  uuid.UUID
	shared *batch.Group[struct{}, struct{}]
	last   atomic.Pointer[trialOutcome]
}

type trialOutcome struct {
	at  time.Time
	err error
}

// CheckWritable returns an error unless a revocation could be stored, as of a second ago at most.
func (s *Store) CheckWritable(ctx context.Context) error {
	_, err := s.trials.shared.Do(ctx, struct{}{})
	return wrap("trying a write", err)
}

// recentTrial gives the outcome of the last trial, or of a new one. Its calls never overlap.
func (s *Store) recentTrial(callers []struct{}) ([]struct{}, error) {
	last := s.trials.last.Load()
	if last == nil || time.Since(last.at) > trialLife {
		err := s.tryWrite()
		last = &trialOutcome{at: time.Now(), err: err}
		s.trials.last.Store(last)
	}
	return callers, last.err
}

// writeFailed forgets a trial that went well, if a real write has since shown otherwise.
func (s *Store) writeFailed(err error) {
	if outage := OutageOf(err); outage != ReadOnly && outage != DiskFull && outage != NotPermitted {
		return
	}
	if last := s.trials.last.Load(); last != nil && last.err == nil {
		s.trials.last.CompareAndSwap(last, nil)
	}
}

// A row or two can fit in the pages of a table long after the disk has filled. So a trial also
// has a result spill into a temporary file of about 70 kB, unless temp_file_limit is too low for that.
// The join takes it to the server that has the owner.
const (
	spillEarly = `SELECT set_config('work_mem', '64kB', true), set_config('temp_tablespaces', '', true)`
	spill      = `SELECT count(*) FROM generate_series(1, 5000) LEFT JOIN owners ON owner = $1
		WHERE pg_size_bytes(current_setting('temp_file_limit')) NOT BETWEEN 0 AND 1024 * 1024`
)

// emptyWrites change no row, but need the other privileges and table locks that a revocation does.
var emptyWrites = []string{
	`UPDATE owners SET revision = revision WHERE owner = $1`,
	`INSERT INTO revisions (owner, revision) VALUES ($1, unnest('{}'::bigint[]))`,
	`DELETE FROM revisions WHERE owner = $1`,
	`UPDATE specs SET revision = revision WHERE owner = $1`,
	`DELETE FROM closed_endpoints WHERE owner = $1 AND cap_id = $1`,
	`INSERT INTO audit_heads (owner, seq) VALUES ($1, unnest('{}'::bigint[]))`,
	`UPDATE audit_heads SET seq = seq WHERE owner = $1`,
	`INSERT INTO deliveries (owner, round) VALUES ($1, unnest('{}'::int[]))`,
}

// tryWrite commits a transaction that writes where a revocation does, and leaves nothing.
// Its commit waits for the disk and the synchronous standbys, as a revocation's would.
// On Citus it commits one on each worker.
func (s *Store) tryWrite() error {
	ctx, cancel := context.WithTimeout(context.Background(), quickTimeout)
	defer cancel()
	owners, err := s.trialOwners(ctx)
	if err != nil {
		return err
	}
	var b pgx.Batch
	for _, owner := range owners {
		queueTrial(&b, owner)
	}
	// Not the main pool: a node whose writes queue for connections is busy, and still ready.
	return s.outbox.SendBatch(ctx, &b).Close()
}

// trialOwners returns a key that is no DID's for each server that holds owners' data.
func (s *Store) trialOwners(ctx context.Context) ([]uuid.UUID, error) {
	distributed, err := s.isDistributed(ctx, s.outbox)
	if err != nil {
		return nil, err
	}
	if !distributed {
		return []uuid.UUID{s.trials.owner}, nil
	}
	// Among so many random keys, each worker almost always has one. The rows have the error.
	rows, _ := s.outbox.Query(ctx, `
		SELECT DISTINCT ON (groupid) key FROM pg_dist_placement JOIN (
			SELECT key, get_shard_id_for_distribution_column('owners', key) AS shardid
			FROM (SELECT gen_random_uuid() AS key FROM generate_series(1, 256)) AS drawn) AS keys USING (shardid)`)
	return pgx.CollectRows(rows, pgx.RowTo[uuid.UUID])
}

func queueTrial(b *pgx.Batch, owner uuid.UUID) {
	b.Queue(begin)
	b.Queue(`SELECT ` + durableCommit)
	b.Queue(`INSERT INTO owners (owner, did) VALUES ($1, '')`, owner)
	b.Queue(`INSERT INTO audit (owner, seq, at, kind, actor, subject, path, cap_id, entry)
		VALUES ($1, 0, now(), '', '', '', '', $1, '')`, owner)
	b.Queue(`DELETE FROM audit WHERE owner = $1`, owner)
	b.Queue(`DELETE FROM owners WHERE owner = $1`, owner)
	for _, write := range emptyWrites {
		b.Queue(write, owner)
	}
	b.Queue(spillEarly)
	b.Queue(spill, owner)
	b.Queue(`COMMIT`)
}
