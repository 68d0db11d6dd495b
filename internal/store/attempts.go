package store

import (
	"context"
	"time"

	"github.com/go-json-experiment/json"
	"github.com/google/uuid"
	"github.com/jackc/pgx/v5"
)

// Due is a pending delivery, with what an attempt needs.
type Due struct {
	Delivery
	Secrets Secrets
	// Closed says that the endpoint has answered 410.
	Closed bool
}

// Due returns the delivery of a job, or nil if it has ended or was replayed since.
// Concurrent calls share one query.
func (s *Store) Due(ctx context.Context, job Job) (*Due, error) { return s.deliveries.Do(ctx, job) }

func (s *Store) readDue(jobs []Job) ([]*Due, error) {
	ctx, cancel := context.WithTimeout(context.Background(), queryTimeout)
	defer cancel()
	// The lateral joins keep these lookups by key however stale the statistics of a fast-growing table are.
	rows, err := s.outbox.Query(ctx, `
		SELECT `+deliveryColumns+`, job.n, `+secretColumns+`,
			(SELECT true FROM closed_endpoints c WHERE (c.owner, c.cap_id, c.target) = (d.owner, d.cap_id, d.target)) IS NOT NULL
		FROM unnest($1::uuid[], $2::uuid[], $3::int[]) WITH ORDINALITY AS job (owner, id, round, n),
			LATERAL (SELECT * FROM deliveries WHERE owner = job.owner AND id = job.id LIMIT 1) d
			LEFT JOIN LATERAL (SELECT * FROM specs WHERE owner = d.owner AND cap_id = d.cap_id LIMIT 1) s ON true
		WHERE d.round = job.round AND d.status = 'pending'`,
		column(jobs, func(j Job) uuid.UUID { return ownerKey(j.Owner) }),
		column(jobs, func(j Job) uuid.UUID { return j.ID }),
		column(jobs, func(j Job) int { return j.Round }))
	found := make([]*Due, len(jobs))
	return found, eachRow(rows, err, func(row pgx.CollectableRow) error {
		var due Due
		var n int
		err := due.scan(row, &n, &due.Secrets.Current, &due.Secrets.Old, &due.Closed)
		if err == nil {
			found[n-1] = &due
		}
		return err
	})
}

// Outcome is what came of one look at a delivery.
type Outcome struct {
	Attempt Attempt
	Status  DeliveryStatus
	// NextAttemptAt is set while the delivery stays pending.
	NextAttemptAt time.Time
	// Close switches the endpoint off.
	Close bool
}

type outcome struct {
	Outcome
	job     Job
	attempt string
}

// keptAttempts bounds the log of a delivery that is replayed again and again.
const keptAttempts = 50

// Record adds an attempt to a delivery's log. Concurrent calls share one round trip.
func (s *Store) Record(ctx context.Context, job Job, o Outcome) error {
	attempt, err := json.Marshal(o.Attempt)
	if err == nil {
		_, err = s.outcomes.Do(ctx, &outcome{o, job, string(attempt)})
	}
	return err
}

func (s *Store) writeOutcomes(outcomes []*outcome) ([]struct{}, error) {
	ctx, cancel := context.WithTimeout(context.Background(), queryTimeout)
	defer cancel()
	byOwner := map[uuid.UUID][]*outcome{}
	for _, o := range outcomes {
		key := ownerKey(o.job.Owner)
		byOwner[key] = append(byOwner[key], o)
	}
	for key, outcomes := range byOwner {
		// No wait for the disk: a record that a crash loses only makes one more
		// attempt, and the job's own end, which is written later, does wait.
		var b pgx.Batch
		b.Queue(`SELECT set_config('synchronous_commit', 'off', true)`)
		for _, o := range outcomes {
			b.Queue(`
				UPDATE deliveries SET status = $4, tries = tries + 1, next_attempt_at = $5,
					attempts = CASE WHEN jsonb_array_length(attempts) < $7 THEN attempts ELSE attempts - 0 END || $6::jsonb
				WHERE owner = $1 AND id = $2 AND round = $3`,
				key, o.job.ID, o.job.Round, o.Status, orNull(o.NextAttemptAt), o.attempt, keptAttempts)
			if o.Close {
				b.Queue(`INSERT INTO closed_endpoints SELECT owner, cap_id, target FROM deliveries WHERE owner = $1 AND id = $2
					ON CONFLICT DO NOTHING`, key, o.job.ID)
			}
		}
		if err := s.outbox.SendBatch(ctx, &b).Close(); err != nil {
			return nil, err
		}
	}
	return make([]struct{}, len(outcomes)), nil
}
