package store

import (
	"context"
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/google/uuid"
	"github.com/jackc/pgx/v5"
	"github.com/stretchr/testify/require"

	"github.com/caphub/caphub/capspec"
	"github.com/caphub/caphub/internal/pgtest"
)

// numbered is SQL for the rows $2 to $3. Each is rare or common, and has an id that sorts as its number.
// The rare ones are among the first hundred, and so the same however many rows follow.
const numbered = `(
	SELECT n, lpad(to_hex(n), 32, '0')::uuid AS id,
		CASE WHEN n <= 100 AND n % 10 = 0 THEN 'rare' ELSE 'common' END AS sort
	FROM generate_series($2::int, $3::int) AS n) AS numbered`

var fillTables = []string{
	`INSERT INTO audit
	SELECT $1, n, '2030-01-01Z'::timestamptz + n * interval '1 s',
		CASE sort WHEN 'rare' THEN 'spec.created' ELSE 'decision.refused' END,
		CASE WHEN n % 20 = 0 THEN sort ELSE 'common' END, CASE WHEN n % 30 > 0 THEN sort ELSE '' END,
		CASE WHEN n % 20 = 0 THEN sort ELSE sort || '/' || n END, md5(sort)::uuid, '{}'
	FROM ` + numbered,
	`INSERT INTO audit_heads VALUES ($1, greatest($2::int, $3::int))
	ON CONFLICT (owner) DO UPDATE SET seq = excluded.seq`,
	`INSERT INTO deliveries (owner, id, cap_id, target, ordinal, subscriber, operation, path, actor, arguments,
		opaque, hops, occurred_at, status)
	SELECT $1, id, md5(sort)::uuid, 'http://127.0.0.1/', 0, '', 1, 'a', '', '{}', false, 0, now(),
		CASE WHEN sort = 'rare' THEN 'failed' WHEN n < 10 THEN 'pending' ELSE 'delivered' END
	FROM ` + numbered,
	`INSERT INTO requests (owner, id, spec, requester, network, message, created_at, expires_at, status)
	SELECT $1, id, '{"did":"*","path":"a"}', '*', '', '', now(),
		now() + CASE WHEN n < 5 THEN interval '1 day' ELSE '-1 day' END,
		CASE sort WHEN 'rare' THEN 'approved' ELSE 'pending' END
	FROM ` + numbered,
	`INSERT INTO specs (owner, cap_id, position, revision, document, prefix, grantee, inline_keys, parent,
		delegator, source)
	SELECT $1, id, n, 1, '{"did":"*","path":"a"}', CASE WHEN n % 20 = 0 THEN sort ELSE sort || '/' || n END,
		CASE WHEN n % 7 > 0 THEN 'did:a:' || sort END,
		CASE WHEN n = 77 THEN '{a,b,did:key:70}' WHEN n % 7 = 0 THEN ARRAY ['did:key:' || n, 'did:key:' || n + 7] END,
		md5(sort)::uuid, 'did:b:' || sort, 'sources/' || CASE sort WHEN 'rare' THEN sort ELSE lpad(n::text, 6, '0') END
	FROM ` + numbered,
}

func fill(t *testing.T, s *Store, owner capspec.DID, from, to int) {
	for _, sql := range fillTables {
		_, err := s.pool.Exec(t.Context(), sql, ownerKey(owner), from, to)
		require.NoError(t, err)
	}
}

func numberedID(n int) uuid.UUID { return uuid.MustParse(fmt.Sprintf("%032x", n)) }

func mustPath(s string) (path capspec.Path) {
	if err := path.UnmarshalText([]byte(s)); err != nil {
		panic(err)
	}
	return path
}

// The ids that fillTables gives to the sorts of row.
var (
	rareID   = uuid.MustParse("a7a189951821c2ebf7bf3167ec3f9fbe")
	commonID = uuid.MustParse("9efab2399c7c560b34de477b9aa0a465")
)

// reading is a read with the number of rows that it must find. Size is the number of rows in each table.
type reading struct {
	name  string
	found int
	read  func(ctx context.Context, tx *Tx, size int) (int, error)
}

const pageSize = 12

func lengthOf[T any](p Page[T], err error) (int, error) { return len(p.Items), err }

func readings() []reading {
	audit := func(f AuditFilter) func(context.Context, *Tx, int) (int, error) {
		return func(ctx context.Context, tx *Tx, _ int) (int, error) {
			return lengthOf(tx.AuditTrail(ctx, f, 0, pageSize))
		}
	}
	deliveries := func(f DeliveryFilter) func(context.Context, *Tx, int) (int, error) {
		return func(ctx context.Context, tx *Tx, _ int) (int, error) {
			return lengthOf(tx.Deliveries(ctx, f, uuid.Nil, pageSize))
		}
	}
	requests := func(status RequestStatus) func(context.Context, *Tx, int) (int, error) {
		return func(ctx context.Context, tx *Tx, _ int) (int, error) {
			return lengthOf(tx.Requests(ctx, status, uuid.Nil, pageSize))
		}
	}
	specs := func(f SpecFilter) func(context.Context, *Tx, int) (int, error) {
		return func(ctx context.Context, tx *Tx, _ int) (int, error) { return lengthOf(tx.Specs(ctx, f, 0, pageSize)) }
	}
	second := func(n int) time.Time { return time.Date(2030, 1, 1, 0, 0, n, 0, time.UTC) }
	return []reading{
		{"audit", pageSize, audit(AuditFilter{})},
		{"audit by a rare spec", 10, audit(AuditFilter{CapID: rareID})},
		{"audit by a common spec", pageSize, audit(AuditFilter{CapID: commonID})},
		{"audit by a rare name", 8, audit(AuditFilter{Who: "rare"})},
		{"audit by a common name", pageSize, audit(AuditFilter{Who: "common", OldestFirst: true})},
		{"audit by a rare path", 10, audit(AuditFilter{Under: mustPath("rare")})},
		{"audit by a common path", pageSize, audit(AuditFilter{Under: mustPath("common")})},
		{"audit by a rare kind", 10, audit(AuditFilter{Kind: "spec.created"})},
		{"audit by a rare family", 10, audit(AuditFilter{Kind: "spec"})},
		{"audit by a common family", pageSize, audit(AuditFilter{Kind: "decision"})},
		{"audit within a time", 5, audit(AuditFilter{Since: second(50), Until: second(55)})},
		{"audit until an early time", 9, audit(AuditFilter{Until: second(10)})},
		{"audit since an early time", pageSize, audit(AuditFilter{Since: second(10)})},
		{"audit by a common name and a rare kind", 5, audit(AuditFilter{Who: "common", Kind: "spec"})},
		{"a late page of the audit", pageSize, func(ctx context.Context, tx *Tx, _ int) (int, error) {
			return lengthOf(tx.AuditTrail(ctx, AuditFilter{Kind: "decision"}, 50, pageSize))
		}},
		{"the end of the audit", 0, func(ctx context.Context, tx *Tx, size int) (int, error) {
			f := AuditFilter{Under: mustPath("common"), OldestFirst: true}
			return lengthOf(tx.AuditTrail(ctx, f, int64(size), pageSize))
		}},
		{"trimming nothing", 0, func(ctx context.Context, tx *Tx, size int) (int, error) {
			return 0, tx.TrimDecisions(ctx, int64(size))
		}},
		{"deliveries", pageSize, deliveries(DeliveryFilter{})},
		{"one delivery", 1, deliveries(DeliveryFilter{ID: numberedID(50)})},
		{"failed deliveries", 10, deliveries(DeliveryFilter{Status: DeliveryFailed})},
		{"pending deliveries", 9, deliveries(DeliveryFilter{Status: DeliveryPending})},
		{"delivered ones", pageSize, deliveries(DeliveryFilter{Status: DeliveryDelivered})},
		{"deliveries of a spec", 10, deliveries(DeliveryFilter{CapID: rareID})},
		{"failed deliveries of a spec", 0, deliveries(DeliveryFilter{CapID: commonID, Status: DeliveryFailed})},
		{"pending requests", 4, requests(RequestPending)},
		{"approved requests", 10, requests(RequestApproved)},
		{"rejected requests", 0, requests(RequestRejected)},
		{"expired requests", pageSize, requests(RequestExpired)},
		{"counting requests", 4, func(ctx context.Context, tx *Tx, _ int) (int, error) {
			pending, err := tx.LockRequests(ctx, &AccessRequest{Spec: &capspec.Spec{}}, "")
			return pending.OfOwner, err
		}},
		{"specs", pageSize, specs(SpecFilter{})},
		{"specs by a rare grantee", 9, specs(SpecFilter{Grantee: "did:a:rare"})},
		{"specs by a common grantee", pageSize, specs(SpecFilter{Grantee: "did:a:common"})},
		{"specs by a rare path", 10, specs(SpecFilter{Under: mustPath("rare")})},
		{"specs by a common path", pageSize, specs(SpecFilter{Under: mustPath("common")})},
		{"specs of a holder", 9, specs(SpecFilter{Holder: &capspec.Caller{DID: "did:a:rare"}})},
		{"specs of a delegator", pageSize, specs(SpecFilter{Holder: &capspec.Caller{DID: "did:b:common"}})},
		{"specs of a key", 3, specs(SpecFilter{Holder: &capspec.Caller{DID: "did:key:70", Key: "did:key:70"}})},
		{"sources", pageSize, func(ctx context.Context, tx *Tx, _ int) (int, error) {
			return lengthOf(tx.Sources(ctx, "sources", "", pageSize))
		}},
		{"the specs of sources", 11, func(ctx context.Context, tx *Tx, _ int) (int, error) {
			ids, err := tx.DerivedIDs(ctx, "sources/rare", "sources/000001")
			return len(ids), err
		}},
		{"descendants", 10, func(ctx context.Context, tx *Tx, _ int) (int, error) {
			ids, err := tx.Descendants(ctx, []uuid.UUID{rareID})
			return len(ids), err
		}},
	}
}

// workOf returns the buffers and the rows that fn reads of the hub's tables and indexes.
func workOf(ctx context.Context, t *testing.T, tx *Tx, fn func()) int {
	soFar := func() int {
		n, err := one(ctx, tx.Tree, "reading statistics", pgx.RowTo[int], `
			SELECT sum(pg_stat_get_xact_blocks_fetched(oid) + pg_stat_get_xact_tuples_returned(oid))::bigint
			FROM pg_class WHERE oid >= 16384 AND $1::uuid IS NOT NULL`)
		require.NoError(t, err)
		return n
	}
	before := soFar()
	fn()
	return soFar() - before
}

// measure returns the work of each reading, with plans that are made for its arguments and with plans for any.
func measure(t *testing.T, s *Store, owner capspec.DID, size int) map[string]int {
	work := map[string]int{}
	require.NoError(t, s.Tree(owner).Transact(t.Context(), func(ctx context.Context, tx *Tx) error {
		for _, plans := range []string{"force_custom_plan", "force_generic_plan"} {
			tx.queued.Queue("SET LOCAL plan_cache_mode = " + plans)
			for _, r := range readings() {
				work[r.name+", "+plans] = workOf(ctx, t, tx, func() {
					found, err := r.read(ctx, tx, size)
					require.NoError(t, err, r.name)
					require.Equal(t, r.found, found, r.name)
				})
			}
		}
		return nil
	}))
	return work
}

func TestAListReadsNoMoreAmongTenTimesTheRows(t *testing.T) {
	pgtest.SkipOnCitus(t, "the coordinator does not count what its workers read")
	const small, large = 400, 4000
	const owner, other = "did:example:new", "did:example:old"
	for _, statistics := range []string{"none", "of another owner", "fresh"} {
		t.Run(statistics, func(t *testing.T) {
			t.Parallel()
			s := mustOpen(t, pgtest.URL(t))
			exec := func(sql string) {
				_, err := s.pool.Exec(t.Context(), sql)
				require.NoError(t, err)
			}
			for _, table := range []string{"audit", "deliveries", "requests", "specs"} {
				exec(`ALTER TABLE ` + table + ` SET (autovacuum_enabled = false)`)
			}
			const analyze = `ANALYZE audit, deliveries, requests, specs`
			if statistics == "of another owner" {
				fill(t, s, other, 1, small)
				exec(analyze)
			}
			growAndMeasure := func(from, to int) map[string]int {
				fill(t, s, owner, from, to)
				if statistics == "fresh" {
					exec(analyze)
				}
				return measure(t, s, owner, to)
			}
			before := growAndMeasure(1, small)
			for name, after := range growAndMeasure(small+1, large) {
				if after > 2*before[name]+10 {
					t.Errorf("%s: read %d buffers and rows, and then %d", name, before[name], after)
				}
			}
		})
	}
}

func TestThePagesOfTheTrailHoldExactlyWhatItsFilterLetsThrough(t *testing.T) {
	t.Parallel()
	tree := mustOpen(t, pgtest.URL(t)).Tree("did:example:alice")
	// Both are longer than an index entry may be, and do not compress.
	var long strings.Builder
	for long.Len() < 8000 {
		long.WriteString(uuid.NewString())
	}
	longName, longFolder := long.String(), long.String()[:1500]
	names := []string{"", "kim", longName, longName + "x", "lee"}
	paths := []string{"", "a", "a/b", "a0", "a-b", longFolder, longFolder + "/" + longName, longFolder + "x/b", "a/c"}
	kinds := []string{"spec.created", "spec.deleted", "decision.refused", "decision.refused"}
	start := time.Date(2030, 1, 1, 0, 0, 0, 0, time.UTC)
	entries := make([]AuditEntry, 150)
	for i := range entries {
		entries[i] = AuditEntry{
			Kind: kinds[i%len(kinds)], Actor: names[i%len(names)], Subject: names[i/3%len(names)],
			Path: paths[i%len(paths)], CapID: numberedID(i % 7),
			At: start.Add(time.Duration(i-i%5*3) * time.Second), // not in the order of the trail
		}
	}
	require.NoError(t, tree.Transact(t.Context(), func(ctx context.Context, tx *Tx) error {
		return tx.Audit(ctx, entries...)
	}))

	passes := func(f AuditFilter, e AuditEntry) bool {
		return strings.HasPrefix(e.Kind, f.Kind) &&
			(f.Who == "" || f.Who == e.Actor || f.Who == e.Subject) &&
			(f.Under.IsRoot() || strings.HasPrefix(e.Path+"/", f.Under.String()+"/")) &&
			(f.CapID == uuid.Nil || f.CapID == e.CapID) &&
			!e.At.Before(f.Since) && (f.Until.IsZero() || e.At.Before(f.Until))
	}
	for i, f := range []AuditFilter{
		{Kind: "spec"}, {Kind: "spec.deleted"}, {Who: "kim"}, {Who: longName}, {CapID: numberedID(3)},
		{Under: mustPath("a")}, {Under: mustPath("a/b")}, {Under: mustPath(longFolder)},
		{Since: start.Add(100 * time.Second)}, {Until: start.Add(20 * time.Second)},
		{Who: "lee", Kind: "decision", Under: mustPath("a"), Since: start.Add(10 * time.Second)},
	} {
		var want []int64
		for at, e := range entries {
			if passes(f, e) {
				want = append(want, int64(at+1))
			}
		}
		require.NotEmpty(t, want, "filter %d", i)
		for _, f.OldestFirst = range []bool{true, false} {
			var got []int64
			for after, more := int64(0), true; more; {
				p, err := tree.AuditTrail(t.Context(), f, after, 5)
				require.NoError(t, err)
				for _, e := range p.Items {
					got = append(got, e.Seq)
					after = e.Seq
				}
				more = p.More
			}
			require.Equal(t, want, got, "filter %d", i)
			slices.Reverse(want)
		}
	}
}

func TestTrimmingDeletesOnlyDecisionsBeforeTheLatestEntries(t *testing.T) {
	t.Parallel()
	s := mustOpen(t, pgtest.URL(t))
	const owner = "did:example:alice"
	fill(t, s, owner, 1, 40)
	require.NoError(t, s.Tree(owner).Transact(t.Context(), func(ctx context.Context, tx *Tx) error {
		return tx.TrimDecisions(ctx, 3)
	}))
	left, err := s.Tree(owner).AuditTrail(t.Context(), AuditFilter{OldestFirst: true}, 0, 100)
	require.NoError(t, err)
	require.Equal(t, []int64{10, 20, 30, 38, 39, 40}, column(left.Items, func(e AuditEntry) int64 { return e.Seq }))
}

func TestOneMoreDelegationIsCountedWithoutReadingTheOthers(t *testing.T) {
	pgtest.SkipOnCitus(t, "the coordinator does not count what its workers read")
	t.Parallel()
	const delegations = 500
	tree := mustOpen(t, pgtest.URL(t)).Tree("did:example:alice")
	change := func(fn func(context.Context, *Tx)) {
		require.NoError(t, tree.Transact(t.Context(), func(ctx context.Context, tx *Tx) error {
			_, err := tx.LockRules(ctx)
			require.NoError(t, err)
			fn(ctx, tx)
			return nil
		}))
	}
	path := mustPath("a").Below()
	write := func(n int, parent uuid.UUID, remove ...uuid.UUID) uuid.UUID {
		specs := make([]*capspec.Spec, n)
		for i := range specs {
			specs[i] = &capspec.Spec{ID: uuid.New(), Grantee: capspec.Anyone(), Path: path, Parent: parent}
		}
		change(func(ctx context.Context, tx *Tx) {
			_, err := tx.WriteSpecs(ctx, specs, remove)
			require.NoError(t, err)
		})
		return specs[0].ID
	}
	root := write(1, uuid.Nil)
	hasMore := func(limit int) (more bool, work int) {
		change(func(ctx context.Context, tx *Tx) {
			work = workOf(ctx, t, tx, func() {
				var err error
				more, err = tx.HasMoreDelegations(ctx, root, limit)
				require.NoError(t, err)
			})
		})
		return more, work
	}
	requireExactly := func(n int) (work int) {
		more, work := hasMore(n)
		require.False(t, more)
		more, _ = hasMore(n - 1)
		require.True(t, more)
		return work
	}

	leaf := write(delegations-1, write(1, root))
	require.Less(t, requireExactly(delegations), 30)

	write(delegations, uuid.Nil, leaf) // After so many other specs they must be counted, but only once.
	more, _ := hasMore(delegations)
	require.False(t, more)
	write(1, root)
	require.Less(t, requireExactly(delegations), 30)
}
