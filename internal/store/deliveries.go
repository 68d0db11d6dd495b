package store

import (
	"cmp"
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
	// Target is the callback's URI or DID, or a [PullTarget]. Ordinal tells apart the
	// callbacks of the spec that have the same target.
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

// Attempt is one entry of a delivery's log.
//
// Its JSON is a stored format, in deliveries.attempts: its tags may never change.
// The wire format is a type of its own, in package api.
type Attempt struct {
	At time.Time `json:"at"`
	// Status is the HTTP status of the reply, or 0 if there was none.
	Status     int    `json:"status,omitzero"`
	DurationMS int64  `json:"duration_ms"`
	Reply      string `json:"reply,omitzero"`
	Error      string `json:"error,omitzero"`
}

const deliveryColumns = `d.id, d.cap_id, d.target, d.ordinal, d.subscriber, d.operation, d.path, d.actor,
	d.arguments, d.object, d.opaque, d.hops, d.occurred_at, d.round, d.tries`

// scan reads deliveryColumns, and then more.
func (d *Delivery) scan(row pgx.CollectableRow, more ...any) error {
	var path, arguments, object []byte
	var operation int16
	var opaque bool
	columns := []any{
		&d.ID, &d.CapID, &d.Target, &d.Ordinal, &d.Subscriber, &operation, &path, &d.Actor, &arguments,
		&object, &opaque, &d.Hops, &d.OccurredAt, &d.Round, &d.Tries,
	}
	if err := row.Scan(append(columns, more...)...); err != nil {
		return err
	}
	d.Operation = crudx.Set(operation)
	var objectErr error
	if object != nil {
		d.Object = &capspec.Object{Opaque: opaque}
		objectErr = d.Object.Control.UnmarshalJSON(object)
	}
	if cmp.Or(objectErr, d.Path.UnmarshalText(path), d.Arguments.UnmarshalJSON(arguments)) != nil {
		return fmt.Errorf("%w: the delivery %s", errCorrupt, d.ID)
	}
	return nil
}

func valuesText(values capspec.Values) string {
	text, _ := values.MarshalJSON() // it cannot fail
	return string(text)
}

// OnEnqueue sets the function that is called after each commit with the targets that
// got deliveries. It must be set before any transaction. The transaction's caller waits for fn,
// which must not use the main pool.
func (s *Store) OnEnqueue(fn func(owner capspec.DID, targets []string)) { s.enqueued = fn }

// Notice is an event with those who are to be told of it.
type Notice struct {
	Event
	Recipients []Recipient
}

// deliveryBuffer is the deliveries that a transaction has yet to send to the database.
type deliveryBuffer struct {
	events     []*Event
	recipients []Recipient
	// eventOf has, for each recipient, the number of its event, from 1.
	eventOf []int32
}

// Enqueue stores an event's deliveries. They go out if the transaction commits.
// However many there are, only a bounded number waits in memory.
func (tx *Tx) Enqueue(ctx context.Context, n *Notice) error {
	for chunk := range slices.Chunk(n.Recipients, writeChunk) {
		if len(tx.buffered.recipients) >= writeChunk {
			tx.queueDeliveries()
			if err := tx.flush(ctx); err != nil {
				return wrap("storing deliveries", err)
			}
		}
		b := &tx.buffered
		b.events = append(b.events, &n.Event)
		b.recipients = append(b.recipients, chunk...)
		for _, r := range chunk {
			b.eventOf = append(b.eventOf, int32(len(b.events)))
			tx.noteTarget(r.Target)
		}
	}
	return nil
}

// insertDeliveries has the events in $2 to $8, and the recipients from $9 on.
// $9 holds the number of each one's event.
const insertDeliveries = `
	INSERT INTO deliveries (owner, operation, path, actor, object, opaque, hops, occurred_at,
		id, cap_id, target, ordinal, subscriber, arguments)
	VALUES ($1, ($2::smallint[])[unnest($9::int[])], ($3::text[])[unnest($9)], ($4::text[])[unnest($9)],
		($5::text[])[unnest($9)], ($6::boolean[])[unnest($9)], ($7::smallint[])[unnest($9)],
		($8::timestamptz[])[unnest($9)],
		unnest($10::uuid[]), unnest($11::uuid[]), unnest($12::text[]), unnest($13::smallint[]),
		unnest($14::bytea[]), unnest($15::text[]))`

// queueDeliveries makes one statement of the buffered deliveries.
func (tx *Tx) queueDeliveries() {
	events, recipients := tx.buffered.events, tx.buffered.recipients
	if len(events) == 0 {
		return
	}
	tx.queue(insertDeliveries,
		column(events, func(e *Event) int16 { return int16(e.Operation) }),
		column(events, func(e *Event) string { return e.Path.String() }),
		column(events, func(e *Event) string { return e.Actor }),
		column(events, (*Event).objectText),
		column(events, func(e *Event) bool { return e.Object != nil && e.Object.Opaque }),
		column(events, func(e *Event) int16 { return int16(e.Hops) }),
		column(events, func(e *Event) time.Time { return e.OccurredAt }),
		tx.buffered.eventOf,
		column(recipients, func(r Recipient) uuid.UUID { return r.ID }),
		column(recipients, func(r Recipient) uuid.UUID { return r.CapID }),
		column(recipients, func(r Recipient) string { return r.Target }),
		column(recipients, func(r Recipient) int16 { return int16(r.Ordinal) }),
		column(recipients, func(r Recipient) []byte { return r.Subscriber }),
		column(recipients, func(r Recipient) string { return valuesText(r.Arguments) }))
	tx.buffered = deliveryBuffer{}
}

func (e *Event) objectText() *string {
	if e.Object == nil {
		return nil
	}
	return new(valuesText(e.Object.Control))
}

func (tx *Tx) noteTarget(target string) {
	if tx.targets == nil {
		tx.targets = map[string]bool{}
	}
	tx.targets[target] = true
}

// FirstReport notes the id of an event that a service reported, and says whether it is new.
func (tx *Tx) FirstReport(ctx context.Context, id string) (bool, error) {
	n, err := tx.exec(ctx, "noting a reported event",
		`INSERT INTO reported_events (owner, id) VALUES ($1, $2) ON CONFLICT DO NOTHING`, id)
	return n == 1, err
}
