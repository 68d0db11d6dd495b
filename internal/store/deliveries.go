package store

import (
	"context"
	"fmt"
	"slices"
	"time"

	"github.com/go-json-experiment/json"
	"github.com/google/uuid"
	"github.com/jackc/pgx/v5"

	"github.com/caphub/caphub/capspec"
	"github.com/caphub/caphub/crudx"
)

// DeliveryStatus is how far a delivery has come.
type DeliveryStatus string

// A delivery is pending until it is delivered, has failed for good, or is
// cancelled because its subscriber may no longer hear of it.
const (
	DeliveryPending   DeliveryStatus = "pending"
	DeliveryDelivered DeliveryStatus = "delivered"
	DeliveryFailed    DeliveryStatus = "failed"
	DeliveryCancelled DeliveryStatus = "cancelled"
)

// Delivery is one notification for one callback.
type Delivery struct {
	ID, CapID uuid.UUID
	// Target and Ordinal identify the callback among those of the spec.
	Target  string
	Ordinal int
	// Subscriber is a digest of the spec's grantee at the time of the event.
	Subscriber []byte

	Operation crudx.Set
	Path      capspec.Path
	Actor     string
	// Arguments are those of the event that the spec filtered on.
	Arguments  capspec.Values
	Object     *capspec.Object
	Hops       int
	OccurredAt time.Time
	// Delay puts off the first look at a new delivery. It is not stored.
	Delay time.Duration

	Status DeliveryStatus
	// Tries counts the attempts since the last replay.
	Tries         int
	NextAttemptAt *time.Time
	Attempts      []Attempt
}

// Attempt is one entry of a delivery's log. Its JSON is a storage format.
type Attempt struct {
	At time.Time `json:"at"`
	// Status is the HTTP status of the reply, or 0 if there was none.
	Status     int    `json:"status,omitzero"`
	DurationMS int64  `json:"duration_ms"`
	Reply      string `json:"reply,omitzero"`
	Error      string `json:"error,omitzero"`
}

const deliveryColumns = `d.id, d.cap_id, d.target, d.ordinal, d.subscriber, d.operation, d.path, d.actor, d.arguments,
	d.object, d.opaque, d.hops, d.occurred_at, d.status, d.tries, d.next_attempt_at`

// scan reads deliveryColumns, and then more.
func (d *Delivery) scan(row pgx.CollectableRow, more ...any) error {
	var path, arguments, object []byte
	var operation int16
	var opaque bool
	err := row.Scan(append([]any{&d.ID, &d.CapID, &d.Target, &d.Ordinal, &d.Subscriber, &operation, &path, &d.Actor, &arguments,
		&object, &opaque, &d.Hops, &d.OccurredAt, &d.Status, &d.Tries, &d.NextAttemptAt}, more...)...)
	if err != nil {
		return err
	}
	if d.Operation = crudx.Set(operation); object != nil {
		d.Object = &capspec.Object{Opaque: opaque}
		err = d.Object.Control.UnmarshalJSON(object)
	}
	if err != nil || d.Path.UnmarshalText(path) != nil || d.Arguments.UnmarshalJSON(arguments) != nil {
		return fmt.Errorf("%w: the delivery %s", errCorrupt, d.ID)
	}
	return nil
}

func valuesText(values capspec.Values) string {
	text, _ := values.MarshalJSON() // it cannot fail
	return string(text)
}

// Enqueue stores deliveries and their jobs. They go out if the transaction commits.
func (tx *Tx) Enqueue(ctx context.Context, deliveries []*Delivery) error {
	type delivery = *Delivery
	for chunk := range slices.Chunk(deliveries, writeChunk) {
		_, err := tx.exec(ctx, `
			INSERT INTO deliveries (owner, id, cap_id, target, ordinal, subscriber, operation, path, actor, arguments, object, opaque, hops, occurred_at)
			SELECT $1, * FROM unnest($2::uuid[], $3::uuid[], $4::text[], $5::int[], $6::bytea[], $7::int[], $8::text[], $9::text[],
				$10::text[], $11::text[], $12::bool[], $13::int[], $14::timestamptz[])`,
			column(chunk, func(d delivery) uuid.UUID { return d.ID }),
			column(chunk, func(d delivery) uuid.UUID { return d.CapID }),
			column(chunk, func(d delivery) string { return d.Target }),
			column(chunk, func(d delivery) int { return d.Ordinal }),
			column(chunk, func(d delivery) []byte { return d.Subscriber }),
			column(chunk, func(d delivery) int { return int(d.Operation) }),
			column(chunk, func(d delivery) string { return d.Path.String() }),
			column(chunk, func(d delivery) string { return d.Actor }),
			column(chunk, func(d delivery) string { return valuesText(d.Arguments) }),
			column(chunk, func(d delivery) *string {
				if d.Object == nil {
					return nil
				}
				return new(valuesText(d.Object.Control))
			}),
			column(chunk, func(d delivery) bool { return d.Object != nil && d.Object.Opaque }),
			column(chunk, func(d delivery) int { return d.Hops }),
			column(chunk, func(d delivery) time.Time { return d.OccurredAt }))
		if err != nil {
			return err
		}
		if err := tx.insertJobs(ctx, column(chunk, func(d delivery) Job { return Job{Owner: tx.did, ID: d.ID, Target: d.Target, delay: d.Delay} })); err != nil {
			return err
		}
	}
	return nil
}

// DeliveryFilter narrows the log. Its zero fields let everything through.
type DeliveryFilter struct {
	ID, CapID uuid.UUID
	Status    DeliveryStatus
	Since     time.Time
}

func (f DeliveryFilter) conditions() (where conditions) {
	where.add(f.ID != uuid.Nil, "id = ?", f.ID)
	where.add(f.CapID != uuid.Nil, "cap_id = ?", f.CapID)
	where.add(f.Status != "", "status = ?", f.Status)
	where.add(!f.Since.IsZero(), "occurred_at >= ? OR (attempts -> -1 ->> 'at')::timestamptz >= ?", f.Since, f.Since)
	return where
}

// Deliveries returns a page of the log, newest first, from after the given id.
func (t Tree) Deliveries(ctx context.Context, filter DeliveryFilter, after uuid.UUID, limit int) (Page[*Delivery], error) {
	where := filter.conditions()
	where.add(after != uuid.Nil, "id < ?", after)
	return page(ctx, t, limit, func(row pgx.CollectableRow) (*Delivery, error) {
		var d Delivery
		var attempts []byte
		if err := d.scan(row, &attempts); err != nil {
			return nil, err
		}
		return &d, json.Unmarshal(attempts, &d.Attempts)
	}, `SELECT `+deliveryColumns+`, attempts FROM deliveries d WHERE owner = $1`+where.sql+` ORDER BY id DESC`, where.args...)
}

// Replay starts the matching deliveries over, and returns how many there were.
func (tx *Tx) Replay(ctx context.Context, filter DeliveryFilter) (replayed int, err error) {
	where := filter.conditions()
	jobs, err := all(ctx, tx.Tree, func(row pgx.CollectableRow) (job Job, err error) {
		job.Owner, err = tx.did, row.Scan(&job.ID, &job.Target, &job.Round)
		return job, err
	}, `UPDATE deliveries SET status = 'pending', round = round + 1, tries = 0, next_attempt_at = NULL
		WHERE owner = $1`+where.sql+` RETURNING id, target, round`, where.args...)
	if err != nil {
		return 0, err
	}
	for chunk := range slices.Chunk(jobs, writeChunk) {
		if err := tx.insertJobs(ctx, chunk); err != nil {
			return 0, err
		}
	}
	return len(jobs), nil
}

// Reopen switches endpoints on again that answered 410: those of one spec, or
// with a zero id all, and of them the one with the given target, or with "" all.
func (tx *Tx) Reopen(ctx context.Context, capID uuid.UUID, target string) (int64, error) {
	var where conditions
	where.add(capID != uuid.Nil, "cap_id = ?", capID)
	where.add(target != "", "target = ?", target)
	return tx.exec(ctx, `DELETE FROM closed_endpoints WHERE owner = $1`+where.sql, where.args...)
}

// FirstReport notes the id of an event that a service reported, and says whether it is new.
func (tx *Tx) FirstReport(ctx context.Context, id string) (bool, error) {
	n, err := tx.exec(ctx, `INSERT INTO reported_events (owner, id) VALUES ($1, $2) ON CONFLICT DO NOTHING`, id)
	return n == 1, err
}
