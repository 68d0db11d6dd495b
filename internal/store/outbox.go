package store

import (
	"context"
	"time"

	"github.com/google/uuid"
	"github.com/jackc/pgx/v5"

	"github.com/caphub/caphub/capspec"
)

// The outbox is the pending rows of the deliveries table. Every time in it is the
// database's: nodes give and get durations, so that their own clocks do not count.

// Endpoint is where some of an owner's deliveries go.
type Endpoint struct {
	Owner  capspec.DID
	Target string
}

// outboxSettings hold for one transaction on the outbox.
//
// The outbox grows and empties faster than PostgreSQL's statistics follow, so the plans
// are pinned: rows are found in the order of one index, and changed by their ctid. The
// high cost of an index entry keeps the planner from walking all of an owner's rows instead.
//
// No commit waits for the disk. If a crash loses a lease or an outcome, the delivery is
// only sent once more.
const outboxSettings = `SELECT
	set_config('synchronous_commit', 'off', true), set_config('lock_timeout', '5s', true),
	set_config('jit', 'off', true), set_config('cpu_index_tuple_cost', '1000', true),
	set_config('enable_seqscan', 'off', true), set_config('enable_bitmapscan', 'off', true),
	set_config('enable_sort', 'off', true), set_config('enable_hashjoin', 'off', true),
	set_config('enable_mergejoin', 'off', true)`

// withIDs is a condition for the deliveries d of the owner $1 that have the ids $2. It
// asks for the first row from each id on, since only the primary key can give that order.
// For an id that does not exist it finds the next row, so the statement must compare ids too.
const withIDs = `d.owner = $1 AND d.ctid = ANY (ARRAY (
	SELECT (SELECT ctid FROM deliveries WHERE owner = $1 AND id >= wanted ORDER BY id LIMIT 1)
	FROM unnest($2::uuid[]) AS wanted))`

// perOwner runs, in one round trip, a transaction for each owner that items are about.
// It calls queue to add the statements for one owner's items.
func perOwner[T any](
	ctx context.Context, pool *pool, items []T,
	owner func(T) capspec.DID, queue func(b *pgx.Batch, key uuid.UUID, items []T),
) error {
	ctx, cancel := context.WithTimeout(ctx, outboxTimeout)
	defer cancel()
	grouped := map[capspec.DID][]T{}
	for _, item := range items {
		grouped[owner(item)] = append(grouped[owner(item)], item)
	}
	var b pgx.Batch
	for did, items := range grouped {
		b.Queue(begin)
		b.Queue(outboxSettings)
		queue(&b, ownerKey(did), items)
		b.Queue(`COMMIT`)
	}
	return pool.SendBatch(ctx, &b).Close()
}

// Claim asks for due deliveries of one endpoint, the earliest first.
type Claim struct {
	Endpoint
	Limit int
	// From leaves out what was due before it. The index keeps the entries of ended
	// deliveries until it is vacuumed, and this saves reading through them.
	From time.Time
	// Newest asks for those that were tried least, the newest first, in place of the earliest.
	Newest bool
	// Claimed is the result.
	Claimed []*Claimed
}

// Claimed is a delivery under a lease, with what an attempt needs.
type Claimed struct {
	Delivery
	DueAt   time.Time
	Secrets Secrets
	// Closed says that the endpoint has answered 410.
	Closed bool
}

const unleased = `(leased_until IS NULL OR leased_until <= now())`

// unleasedOfEndpoint is a condition for the pending deliveries of the owner $1 and the
// target $2 that nobody has claimed. The index holds the target's hash, not the target.
const unleasedOfEndpoint = `owner = $1 AND hashtextextended(target, 0) = hashtextextended($2, 0) AND target = $2
	AND status = 'pending' AND ` + unleased

// The parts of a claim. $3 is [Claim.From], $4 is [Claim.Limit] and $5 the lease.
const (
	dueRows = `deliveries
		WHERE ` + unleasedOfEndpoint + ` AND next_attempt_at BETWEEN $3 AND now()
			AND NOT EXISTS (SELECT FROM paused_endpoints WHERE owner = $1 AND target = $2 AND paused_until > now())`
	leaseRows = `UPDATE deliveries d SET leased_until = now() + $5::interval
		WHERE owner = $1 AND ctid = ANY (ARRAY (`
	returnLeased = `))
	RETURNING ` + deliveryColumns + `, next_attempt_at,
		(SELECT ARRAY [` + secretColumns + `] FROM specs s WHERE s.owner = $1 AND s.cap_id = d.cap_id),
		(SELECT true FROM closed_endpoints c
			WHERE c.owner = $1 AND c.cap_id = d.cap_id AND c.target = d.target) IS NOT NULL`

	claimEarliest = leaseRows + `SELECT ctid FROM ` + dueRows + `
		ORDER BY next_attempt_at LIMIT $4 FOR UPDATE SKIP LOCKED` + returnLeased
	// The rows that fell due last include retries, so claimNewest reads 200 of them to find
	// the least tried. It locks only those that it takes.
	claimNewest = leaseRows + `SELECT ctid FROM deliveries WHERE owner = $1 AND ctid = ANY (ARRAY (
		SELECT ctid FROM (SELECT ctid, tries, id FROM ` + dueRows + ` ORDER BY next_attempt_at DESC LIMIT 200) AS latest
		ORDER BY tries, id DESC LIMIT $4)) FOR UPDATE SKIP LOCKED` + returnLeased
)

// Claim leases deliveries for each of the claims. No other claim gets them until
// the lease ends or [Store.Record] gives them back.
func (s *Store) Claim(ctx context.Context, claims []*Claim, lease time.Duration) error {
	return claimOn(ctx, s.outbox, claims, lease)
}

// ClaimPulled is like [Store.Claim] for a caller's request, which must not take the connections of webhooks.
func (s *Store) ClaimPulled(ctx context.Context, claim *Claim, lease time.Duration) error {
	return claimOn(ctx, s.pool, []*Claim{claim}, lease)
}

func claimOn(ctx context.Context, pool *pool, claims []*Claim, lease time.Duration) error {
	owner := func(c *Claim) capspec.DID { return c.Owner }
	err := perOwner(ctx, pool, claims, owner, func(b *pgx.Batch, key uuid.UUID, claims []*Claim) {
		for _, c := range claims {
			sql := claimEarliest
			if c.Newest {
				sql = claimNewest
			}
			b.Queue(sql, key, c.Target, c.From, c.Limit, lease).Query(func(rows pgx.Rows) (err error) {
				c.Claimed, err = pgx.CollectRows(rows, scanClaimed)
				return err
			})
		}
	})
	return wrap("claiming deliveries", err)
}

func scanClaimed(row pgx.CollectableRow) (*Claimed, error) {
	var c Claimed
	var secrets [][]byte
	err := c.scan(row, &c.DueAt, &secrets, &c.Closed)
	if len(secrets) == 2 {
		c.Secrets = Secrets{Current: secrets[0], Old: secrets[1]}
	}
	return &c, err
}

// Acknowledge marks the deliveries with the given ids as delivered. It ignores any that
// is not a pending pull of the spec.
func (t Tree) Acknowledge(ctx context.Context, capID uuid.UUID, ids []uuid.UUID) error {
	if len(ids) == 0 {
		return nil
	}
	owner := func(uuid.UUID) capspec.DID { return t.did }
	err := perOwner(ctx, t.store.pool, ids, owner, func(b *pgx.Batch, key uuid.UUID, ids []uuid.UUID) {
		b.Queue(`UPDATE deliveries d SET status = 'delivered', next_attempt_at = NULL, leased_until = NULL
			WHERE `+withIDs+` AND id = ANY ($2) AND target = $3 AND next_attempt_at IS NOT NULL`,
			key, ids, PullTarget(capID))
	})
	return wrap("acknowledging deliveries", err)
}

// Backlog is the pending deliveries of one kind, of all owners.
type Backlog struct {
	Pull   bool
	Count  int64
	Oldest time.Time
}

// Backlogs returns the backlog of webhooks and that of pulls, each if there is one.
// It reads every pending row.
func (s *Store) Backlogs(ctx context.Context) ([]Backlog, error) {
	ctx, cancel := context.WithTimeout(ctx, queryTimeout)
	defer cancel()
	rows, err := s.pool.Query(ctx, `
		SELECT target LIKE 'pull:%', count(*), min(occurred_at) FROM deliveries WHERE status = 'pending' GROUP BY 1`)
	if err != nil {
		return nil, wrap("counting pending deliveries", err)
	}
	backlogs, err := pgx.CollectRows(rows, pgx.RowToStructByPos[Backlog])
	return backlogs, wrap("counting pending deliveries", err)
}
