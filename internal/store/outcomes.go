package store

import (
	"context"
	"fmt"
	"slices"
	"time"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"
	"github.com/google/uuid"
	"github.com/jackc/pgx/v5"

	"github.com/caphub/caphub/capspec"
)

// Outcome is what came of a claimed delivery.
type Outcome struct {
	Endpoint
	ID, CapID uuid.UUID
	Round     int
	// Attempt is nil if the delivery is only given back, which costs it no try.
	Attempt *Attempt
	Status  DeliveryStatus
	// RetryIn is the wait of one that stays pending. With 0 it keeps its place.
	RetryIn time.Duration
	// Close switches the endpoint off, and Pause holds it back for a while.
	Close bool
	Pause Pause
}

// Pause is a time in which an endpoint gets nothing. The zero Pause is none.
type Pause struct {
	For time.Duration
	// WaitingFor is [WaitRetryAfter] or [WaitRecovery], and Cause the answer or the error
	// that began the pause. The log shows both for each delivery that is held back.
	WaitingFor WaitReason
	Cause      string
}

// keptAttempts bounds the log of a delivery that is replayed again and again.
const keptAttempts = 50

// attemptsWith returns SQL for a delivery's attempts with one more, which is given as
// an SQL expression. If the log is full, the oldest attempt makes room.
func attemptsWith(attempt string) string {
	return fmt.Sprintf(`(CASE WHEN jsonb_array_length(attempts) < %d THEN attempts ELSE attempts - 0 END) || %s::jsonb`,
		keptAttempts, attempt)
}

// An outcome does nothing to a delivery that has ended, or was replayed since its
// claim. Only a pending one has a next attempt. Citus takes only immutable functions
// in a CASE, so retry_at comes from a subquery, which OFFSET 0 keeps apart.
var recordOutcomes = `
	UPDATE deliveries d SET status = o.status, leased_until = NULL,
		next_attempt_at = CASE WHEN o.status <> 'pending' THEN NULL
			WHEN o.retry_in > '0' THEN o.retry_at
			ELSE d.next_attempt_at END,
		tries = tries + (o.attempt IS NOT NULL)::int,
		attempts = CASE WHEN o.attempt IS NULL THEN attempts ELSE ` + attemptsWith("o.attempt") + ` END
	FROM (SELECT *, now() + retry_in AS retry_at
		FROM unnest($2::uuid[], $3::int[], $4::text[], $5::interval[], $6::text[])
			AS given (id, round, status, retry_in, attempt) OFFSET 0) AS o
	WHERE ` + withIDs + ` AND d.id = o.id AND d.round = o.round AND d.next_attempt_at IS NOT NULL`

// ifDeliveryExists keeps the outcome of the delivery $2 from leaving a row of an owner who was erased meanwhile.
const ifDeliveryExists = `FROM deliveries WHERE owner = $1 AND id = $2`

const closeEndpoint = `
	INSERT INTO closed_endpoints SELECT owner, $3::uuid, $4::text ` + ifDeliveryExists + ` ON CONFLICT DO NOTHING`

// pauseEndpoint never shortens a pause.
const pauseEndpoint = `
	INSERT INTO paused_endpoints AS old SELECT owner, $3::text, now() + $4::interval, $5::text, $6::text
	` + ifDeliveryExists + `
	ON CONFLICT (owner, target) DO UPDATE
	SET paused_until = excluded.paused_until, waiting_for = excluded.waiting_for, cause = excluded.cause
	WHERE excluded.paused_until > old.paused_until`

// outcomesAtOnce keeps the join of one statement small, since it compares each row with each outcome.
const outcomesAtOnce = 50

// Record ends the leases of deliveries, and adds the attempts to their logs.
func (s *Store) Record(ctx context.Context, outcomes []*Outcome) error {
	owner := func(o *Outcome) capspec.DID { return o.Owner }
	return wrap("recording outcomes", perOwner(ctx, s.outbox, outcomes, owner, queueOutcomes))
}

func queueOutcomes(b *pgx.Batch, key uuid.UUID, outcomes []*Outcome) {
	for chunk := range slices.Chunk(outcomes, outcomesAtOnce) {
		b.Queue(recordOutcomes, key,
			column(chunk, func(o *Outcome) uuid.UUID { return o.ID }),
			column(chunk, func(o *Outcome) int32 { return int32(o.Round) }),
			column(chunk, func(o *Outcome) string { return string(o.Status) }),
			column(chunk, func(o *Outcome) time.Duration { return o.RetryIn }),
			column(chunk, func(o *Outcome) *string { return attemptText(o.Attempt) }))
	}
	for _, o := range outcomes {
		if o.Close {
			b.Queue(closeEndpoint, key, o.ID, o.CapID, o.Target)
		}
		if o.Pause.For > 0 {
			b.Queue(pauseEndpoint, key, o.ID, o.Target, o.Pause.For, o.Pause.WaitingFor, o.Pause.Cause)
		}
	}
}

func attemptText(a *Attempt) *string {
	if a == nil {
		return nil
	}
	text, _ := json.Marshal(a, jsontext.AllowInvalidUTF8(true)) // times, numbers and text cannot fail
	return new(string(text))
}
