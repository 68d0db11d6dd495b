package store

import (
	"context"
	"math"
	"time"

	"github.com/google/uuid"
	"github.com/jackc/pgx/v5"
)

// Head is the earliest pending delivery of an endpoint that is not under a lease.
type Head struct {
	Endpoint
	DueAt time.Time
	// DueIn and PausedFor are zero or less if there is nothing to wait for.
	DueIn, PausedFor time.Duration
	// Pull says that its subscriber fetches it, so that no node should claim it.
	Pull bool
}

// headColumns make a [Head] of the delivery h. A pulled delivery whose spec has lost its
// pull callback is not marked as a pull, so that a node claims it and cancels it.
const headColumns = `coalesce((SELECT did FROM owners o WHERE o.owner = h.owner), ''),
	target, next_attempt_at, next_attempt_at - now(),
	coalesce((SELECT paused_until - now() FROM paused_endpoints p
		WHERE p.owner = h.owner AND p.target = h.target), '0'),
	target LIKE 'pull:%' AND coalesce((SELECT strpos(document, '"pull":true') > 0 FROM specs s
		WHERE s.owner = h.owner AND s.cap_id = h.cap_id), false)`

// headsQuery returns up to limit rows in the order of the index, from after the endpoint with the
// owner $1 and the target's hash $2. The first row of each endpoint is its head.
type headsQuery struct {
	sql   string
	limit int
}

// skippingHeads steps from one endpoint's stretch of the index to the next, so it costs
// the same however long their backlogs are.
var skippingHeads = headsQuery{limit: 1000, sql: `
	WITH RECURSIVE heads AS (
		SELECT $1::uuid AS owner, $2::bigint AS endpoint,
			NULL::text AS target, NULL::uuid AS cap_id, NULL::timestamptz AS next_attempt_at, 0 AS n
		UNION ALL
		SELECT next.*, n + 1 FROM heads, LATERAL (
			SELECT d.owner, hashtextextended(d.target, 0), d.target, d.cap_id, d.next_attempt_at FROM deliveries d
			WHERE status = 'pending' AND (d.owner, hashtextextended(d.target, 0)) > (heads.owner, heads.endpoint)
				AND ` + unleased + `
			ORDER BY 1, 2, 5 LIMIT 1) AS next
		WHERE n < $3)
	SELECT h.owner, endpoint, ` + headColumns + ` FROM heads h WHERE n > 0`}

// shardedHeads is for Citus, which runs no recursive query across shards. It reads on behind
// a head, but the next statement skips the rest of a backlog that has filled this one.
var shardedHeads = headsQuery{limit: 100, sql: `
	SELECT owner, hashtextextended(target, 0), ` + headColumns + ` FROM deliveries h
	WHERE status = 'pending' AND (owner, hashtextextended(target, 0)) > ($1, $2) AND ` + unleased + `
	ORDER BY 1, 2, next_attempt_at LIMIT $3`}

// endpointKey is an endpoint's place in the index.
type endpointKey struct {
	owner      uuid.UUID
	targetHash int64
}

// Heads calls visit with the head of every endpoint that has pending deliveries.
func (s *Store) Heads(ctx context.Context, visit func(Head)) error {
	query := skippingHeads
	if s.target.citus.Load() {
		query = shardedHeads
	}
	// Each statement goes on after the endpoint that the last one ended with.
	last := endpointKey{targetHash: math.MinInt64}
	for {
		read := 0
		scan := func(row pgx.CollectableRow) error {
			var key endpointKey
			var h Head
			err := row.Scan(&key.owner, &key.targetHash, &h.Owner, &h.Target, &h.DueAt, &h.DueIn, &h.PausedFor, &h.Pull)
			if err != nil {
				return err
			}
			if key != last {
				visit(h)
			}
			last = key
			read++
			return nil
		}
		var b pgx.Batch
		b.Queue(begin)
		b.Queue(outboxSettings)
		b.Queue(query.sql, last.owner, last.targetHash, query.limit).Query(func(rows pgx.Rows) error {
			return eachRow(rows, scan)
		})
		b.Queue(`COMMIT`)
		stepCtx, cancel := context.WithTimeout(ctx, outboxTimeout)
		err := s.outbox.SendBatch(stepCtx, &b).Close()
		cancel()
		if err != nil {
			return wrap("finding endpoints with pending deliveries", err)
		}
		if read < query.limit {
			return nil
		}
	}
}
