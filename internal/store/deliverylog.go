package store

import (
	"context"
	"time"

	"github.com/go-json-experiment/json"
	"github.com/google/uuid"
	"github.com/jackc/pgx/v5"
)

// Wait is what a pending delivery waits for.
type Wait string

// The reasons to wait.
const (
	// WaitAnswer is an attempt under way.
	WaitAnswer Wait = "answer"
	// WaitRetry is the time of the next attempt, after one that failed.
	WaitRetry Wait = "retry"
	// WaitRetryAfter is the end of a pause that the endpoint asked for.
	WaitRetryAfter Wait = "retry_after"
	// WaitRecovery is the end of a pause after the endpoint failed again and again.
	WaitRecovery Wait = "recovery"
	// WaitEndpoint is the end of earlier attempts, which take up the endpoint's share.
	WaitEndpoint Wait = "endpoint"
	// WaitWorker is a node that is free to take it.
	WaitWorker Wait = "worker"
	// WaitPull is its subscriber's next pull, and WaitAck the acknowledgement of one.
	WaitPull Wait = "pull"
	WaitAck  Wait = "ack"
)

// LoggedDelivery is a delivery with how far it has come.
type LoggedDelivery struct {
	Delivery
	Status   DeliveryStatus
	Attempts []Attempt
	// NextAttemptAt and WaitingFor are set while it is pending. Cause is what paused its endpoint.
	NextAttemptAt *time.Time
	WaitingFor    Wait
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
	where.add(!f.Since.IsZero(), "occurred_at >= ? OR (attempts -> -1 ->> 'at')::timestamptz >= ?", f.Since, f.Since)
	return where
}

// Deliveries returns a page of the log, newest first, from after the given id.
func (t Tree) Deliveries(ctx context.Context, filter DeliveryFilter, after uuid.UUID, limit int) (Page[*LoggedDelivery], error) {
	where := filter.conditions()
	where.add(after != uuid.Nil, "id < ?", after)
	var now time.Time
	found, err := page(ctx, t, limit, func(row pgx.CollectableRow) (*LoggedDelivery, error) {
		var d LoggedDelivery
		var attempts []byte
		var leasedUntil *time.Time
		if err := d.scan(row, &d.Status, &attempts, &d.NextAttemptAt, &leasedUntil, &now); err != nil {
			return nil, err
		}
		if d.Status == DeliveryPending {
			d.setOwnWait(leasedUntil, now)
		}
		return &d, json.Unmarshal(attempts, &d.Attempts)
	}, `SELECT `+deliveryColumns+`, status, attempts, next_attempt_at, leased_until, clock_timestamp()
		FROM deliveries d WHERE owner = $1`+where.sql+` ORDER BY id DESC`, where.args...)
	if err != nil {
		return found, err
	}
	return found, t.addEndpointWaits(ctx, found.Items)
}

// setOwnWait says why a pending delivery waits, as far as its own row tells.
func (d *LoggedDelivery) setOwnWait(leasedUntil *time.Time, now time.Time) {
	leased := leasedUntil != nil && leasedUntil.After(now)
	switch pull := IsPull(d.Target); {
	case pull && leased:
		d.WaitingFor, d.NextAttemptAt = WaitAck, leasedUntil
	case pull:
		d.WaitingFor, d.NextAttemptAt = WaitPull, &now
	case leased:
		d.WaitingFor, d.NextAttemptAt = WaitAnswer, leasedUntil
	case d.NextAttemptAt.After(now):
		d.WaitingFor = WaitRetry
	default:
		d.WaitingFor, d.NextAttemptAt = WaitWorker, &now
	}
}

// addEndpointWaits says which deliveries wait for their endpoint. That is worked
// out here, and not stored, so that a backlog is not rewritten while it waits.
func (t Tree) addEndpointWaits(ctx context.Context, deliveries []*LoggedDelivery) error {
	waiting := map[string][]*LoggedDelivery{}
	var targets []string
	for _, d := range deliveries {
		if d.WaitingFor != WaitRetry && d.WaitingFor != WaitWorker {
			continue
		}
		if waiting[d.Target] == nil {
			targets = append(targets, d.Target)
		}
		waiting[d.Target] = append(waiting[d.Target], d)
	}
	if len(targets) == 0 {
		return nil
	}
	// The attempts under way are among an endpoint's earliest rows.
	return t.each(ctx, func(row pgx.CollectableRow) error {
		var target, cause string
		var pause Wait
		var pausedUntil, busyUntil *time.Time
		if err := row.Scan(&target, &pausedUntil, &pause, &cause, &busyUntil); err != nil {
			return err
		}
		for _, d := range waiting[target] {
			switch {
			case pausedUntil != nil && pausedUntil.After(*d.NextAttemptAt):
				d.WaitingFor, d.NextAttemptAt, d.Cause = pause, pausedUntil, cause
			case busyUntil != nil && d.WaitingFor == WaitWorker:
				d.WaitingFor, d.NextAttemptAt = WaitEndpoint, busyUntil
			}
		}
		return nil
	}, `SELECT asked.target, p.paused_until, coalesce(p.waiting_for, ''), coalesce(p.cause, ''), (
			SELECT min(leased_until) FROM (
				SELECT leased_until FROM deliveries
				WHERE owner = $1 AND hashtextextended(target, 0) = hashtextextended(asked.target, 0) AND status = 'pending'
				ORDER BY next_attempt_at LIMIT 100) AS earliest
			WHERE leased_until > now())
		FROM unnest($2::text[]) AS asked (target) LEFT JOIN paused_endpoints p ON p.owner = $1 AND p.target = asked.target`, targets)
}
