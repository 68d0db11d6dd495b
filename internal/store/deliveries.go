package store

import (
	"context"
	"fmt"
	"slices"
	"strings"
	"time"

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

// Event is an operation that subscribers are told of.
type Event struct {
	Operation  crudx.Set
	Path       capspec.Path
	Actor      string
	Object     *capspec.Object
	Hops       int
	OccurredAt time.Time
}

// Recipient is one callback that an event is for.
type Recipient struct {
	// ID is the delivery's, and CapID the spec's.
	ID, CapID uuid.UUID
	// Target and Ordinal identify the callback among those of the spec.
	Target  string
	Ordinal int
	// Subscriber is a digest of the spec's grantee at the time of the event.
	Subscriber []byte
	// Arguments are those of the event that the spec filtered on.
	Arguments capspec.Values
}

const pullPrefix = "pull:"

// PullTarget returns the target of the deliveries that a spec's grantee fetches itself.
func PullTarget(capID uuid.UUID) string { return pullPrefix + capID.String() }

// IsPull reports whether a target is from [PullTarget].
func IsPull(target string) bool { return strings.HasPrefix(target, pullPrefix) }

// Delivery is one notification for one callback.
type Delivery struct {
	Event
	Recipient
	// Round rises with each replay, and Tries counts the attempts in this one.
	Round, Tries int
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
	d.object, d.opaque, d.hops, d.occurred_at, d.round, d.tries`

// scan reads deliveryColumns, and then more.
func (d *Delivery) scan(row pgx.CollectableRow, more ...any) error {
	var path, arguments, object []byte
	var operation int16
	var opaque bool
	err := row.Scan(append([]any{&d.ID, &d.CapID, &d.Target, &d.Ordinal, &d.Subscriber, &operation, &path, &d.Actor, &arguments,
		&object, &opaque, &d.Hops, &d.OccurredAt, &d.Round, &d.Tries}, more...)...)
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

// OnEnqueue has fn told, after each commit, of the targets that got deliveries.
// It must be set before any transaction, and must not block.
func (s *Store) OnEnqueue(fn func(owner capspec.DID, targets []string)) { s.enqueued = fn }

// Enqueue stores an event's deliveries. They go out if the transaction commits.
// However many there are, only a bounded number waits in memory.
func (tx *Tx) Enqueue(ctx context.Context, e *Event, recipients []Recipient) error {
	var object *string
	if e.Object != nil {
		object = new(valuesText(e.Object.Control))
	}
	for chunk := range slices.Chunk(recipients, writeChunk) {
		if tx.queuedRows >= writeChunk {
			if err := tx.flush(ctx); err != nil {
				return err
			}
		}
		tx.queue(`
			INSERT INTO deliveries (owner, operation, path, actor, object, opaque, hops, occurred_at, id, cap_id, target, ordinal, subscriber, arguments)
			SELECT $1, $2, $3, $4, $5, $6, $7, $8, * FROM unnest($9::uuid[], $10::uuid[], $11::text[], $12::smallint[], $13::bytea[], $14::text[])`,
			int16(e.Operation), e.Path.String(), e.Actor, object, e.Object != nil && e.Object.Opaque, e.Hops, e.OccurredAt,
			column(chunk, func(r Recipient) uuid.UUID { return r.ID }),
			column(chunk, func(r Recipient) uuid.UUID { return r.CapID }),
			column(chunk, func(r Recipient) string { return r.Target }),
			column(chunk, func(r Recipient) int16 { return int16(r.Ordinal) }),
			column(chunk, func(r Recipient) []byte { return r.Subscriber }),
			column(chunk, func(r Recipient) string { return valuesText(r.Arguments) }))
		tx.queuedRows += len(chunk)
		for _, r := range chunk {
			tx.noteTarget(r.Target)
		}
	}
	return nil
}

func (tx *Tx) noteTarget(target string) {
	if tx.targets == nil {
		tx.targets = map[string]bool{}
	}
	tx.targets[target] = true
}

// FirstReport notes the id of an event that a service reported, and says whether it is new.
func (tx *Tx) FirstReport(ctx context.Context, id string) (bool, error) {
	n, err := tx.exec(ctx, `INSERT INTO reported_events (owner, id) VALUES ($1, $2) ON CONFLICT DO NOTHING`, id)
	return n == 1, err
}
