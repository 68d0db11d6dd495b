package store

import (
	"context"
	"maps"
	"slices"
	"time"

	"github.com/go-json-experiment/json"
	"github.com/google/uuid"
	"github.com/jackc/pgx/v5"
)

// WaitReason is why a pending delivery waits: its waiting_for in the log.
//
// It is not stored with the delivery, so that a backlog is not rewritten while it waits.
// [Tree.Deliveries] works it out in two steps: setOwnWait from the delivery's own row,
// and then addEndpointWaits from the state of its endpoint.
type WaitReason string

// The reasons to wait. Each comment says what the delivery waits for, and where that
// is decided.
const (
	// WaitAnswer is the end of its attempt. A node has claimed it, and holds its lease.
	WaitAnswer WaitReason = "answer"
	// WaitRetry is the time of its next attempt, after one that failed. See resultOf
	// in internal/delivery/result.go.
	WaitRetry WaitReason = "retry"
	// WaitRetryAfter is the end of a pause that the endpoint asked for with Retry-After.
	// See learn in internal/delivery/endpoint.go.
	WaitRetryAfter WaitReason = "retry_after"
	// WaitRecovery is the end of a pause after the endpoint failed again and again.
	// See learn in internal/delivery/endpoint.go.
	WaitRecovery WaitReason = "recovery"
	// WaitEndpoint is the end of earlier attempts, which take up the endpoint's share.
	// See capacity in internal/delivery/endpoint.go.
	WaitEndpoint WaitReason = "endpoint"
	// WaitWorker is a node with a free worker: it is due, and nothing else holds it back.
	// See limiter in internal/delivery/limiter.go.
	WaitWorker WaitReason = "worker"
	// WaitPull is its subscriber's next pull. See internal/delivery/pull.go.
	WaitPull WaitReason = "pull"
	// WaitAck is the acknowledgement of the subscriber who has pulled it.
	WaitAck WaitReason = "ack"
)

// LoggedDelivery is a delivery with how far it has come.
type LoggedDelivery struct {
	Delivery
	Status   DeliveryStatus
	Attempts []Attempt
	// NextAttemptAt and WaitingFor are set while it is pending. Cause is what paused its endpoint.
	NextAttemptAt *time.Time
	WaitingFor    WaitReason
	Cause         string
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
	// This repeats the condition of an index, so that a plan which is made for any status can use it.
	where.add(f.wantsEnded(), hasEnded)
	where.add(!f.Since.IsZero(), "occurred_at >= ? OR (attempts -> -1 ->> 'at')::timestamptz >= ?", f.Since, f.Since)
	return where
}

const hasEnded = `status <> 'pending'`

func (f DeliveryFilter) wantsEnded() bool { return f.Status != "" && f.Status != DeliveryPending }

func (f DeliveryFilter) addRoutes(l *list) {
	l.addRoute(f.ID != uuid.Nil, stretch{key: "id", bounds: "id BETWEEN ? AND ?", args: []any{f.ID, f.ID}})
	l.addRoute(f.wantsEnded(), keyed("status", f.Status, hasEnded))
	l.addRoute(f.CapID != uuid.Nil, keyed("cap_id", f.CapID, ""))
	// No index has the pending ones in the order of the log, since every event would pay for it.
	l.addRoute(f.Status == DeliveryPending, stretch{key: "hashtextextended(target, 0)", bounds: `status = 'pending'`})
}

// Deliveries returns a page of the log, newest first, from after the given id.
func (t Tree) Deliveries(
	ctx context.Context, filter DeliveryFilter, after uuid.UUID, limit int,
) (Page[*LoggedDelivery], error) {
	l := list{
		table: "deliveries", place: "id", descending: true, after: cursor(after), where: filter.conditions(),
		columns: deliveryColumns + `, status, attempts, next_attempt_at, leased_until, clock_timestamp()`,
	}
	filter.addRoutes(&l)
	return inIndexOrder(ctx, t, func(ctx context.Context, t Tree) (Page[*LoggedDelivery], error) {
		found, err := readPageInOrder(ctx, t, "reading the delivery log", l, limit, scanLoggedDelivery)
		if err != nil {
			return found, err
		}
		return found, t.addEndpointWaits(ctx, found.Items)
	})
}

func scanLoggedDelivery(row pgx.CollectableRow) (*LoggedDelivery, error) {
	var d LoggedDelivery
	var attempts []byte
	var leasedUntil *time.Time
	var now time.Time
	if err := d.scan(row, &d.Status, &attempts, &d.NextAttemptAt, &leasedUntil, &now); err != nil {
		return nil, err
	}
	if err := json.Unmarshal(attempts, &d.Attempts); err != nil {
		return nil, err
	}
	if d.Status == DeliveryPending {
		d.setOwnWait(leasedUntil, now)
	}
	return &d, nil
}

func (d *LoggedDelivery) setWait(reason WaitReason, until time.Time) {
	d.WaitingFor = reason
	d.NextAttemptAt = &until
}

// setOwnWait says why a pending delivery waits, as far as its own row tells.
func (d *LoggedDelivery) setOwnWait(leasedUntil *time.Time, now time.Time) {
	leased := leasedUntil != nil && leasedUntil.After(now)
	pull := IsPull(d.Target)
	switch {
	case pull && leased:
		d.setWait(WaitAck, *leasedUntil)
	case pull:
		d.setWait(WaitPull, now)
	case leased:
		d.setWait(WaitAnswer, *leasedUntil)
	case d.NextAttemptAt.After(now):
		d.setWait(WaitRetry, *d.NextAttemptAt)
	default:
		d.setWait(WaitWorker, now)
	}
}

// selectEndpointStates returns, for each of the targets $2, its pause and the first end
// of a lease on its deliveries. It looks for leases among the earliest rows only, since
// those are claimed first.
const selectEndpointStates = `
	SELECT asked.target, p.paused_until, coalesce(p.waiting_for, ''), coalesce(p.cause, ''), (
		SELECT min(leased_until) FROM (
			SELECT leased_until FROM deliveries
			WHERE owner = $1 AND hashtextextended(target, 0) = hashtextextended(asked.target, 0) AND status = 'pending'
			ORDER BY next_attempt_at LIMIT 100) AS earliest
		WHERE leased_until > now())
	FROM unnest($2::text[]) AS asked (target)
		LEFT JOIN paused_endpoints p ON p.owner = $1 AND p.target = asked.target`

// addEndpointWaits corrects the reasons of the deliveries that their endpoint holds back.
// A pause that outlasts a delivery's own wait takes its place. A delivery that is due
// while others of its endpoint are under way waits for the endpoint, not for a worker.
func (t Tree) addEndpointWaits(ctx context.Context, deliveries []*LoggedDelivery) error {
	byTarget := map[string][]*LoggedDelivery{}
	for _, d := range deliveries {
		if d.WaitingFor == WaitRetry || d.WaitingFor == WaitWorker {
			byTarget[d.Target] = append(byTarget[d.Target], d)
		}
	}
	if len(byTarget) == 0 {
		return nil
	}
	return t.each(ctx, "reading the state of endpoints", func(row pgx.CollectableRow) error {
		var target, cause string
		var pauseReason WaitReason
		var pausedUntil, busyUntil *time.Time
		if err := row.Scan(&target, &pausedUntil, &pauseReason, &cause, &busyUntil); err != nil {
			return err
		}
		for _, d := range byTarget[target] {
			switch {
			case pausedUntil != nil && pausedUntil.After(*d.NextAttemptAt):
				d.setWait(pauseReason, *pausedUntil)
				d.Cause = cause
			case busyUntil != nil && d.WaitingFor == WaitWorker:
				d.setWait(WaitEndpoint, *busyUntil)
			}
		}
		return nil
	}, selectEndpointStates, slices.Collect(maps.Keys(byTarget)))
}
