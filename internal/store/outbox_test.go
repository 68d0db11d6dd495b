package store

import (
	"log/slog"
	"testing"
	"time"

	"github.com/google/uuid"
	"github.com/stretchr/testify/require"

	"github.com/caphub/caphub/capspec"
	"github.com/caphub/caphub/internal/pgtest"
)

func TestTheOutboxReadsOnlyItsRowsWhateverTheStatisticsSay(t *testing.T) {
	const backlog, rounds, batch = 10_000, 8, 20
	const owner, other = capspec.DID("did:example:new"), capspec.DID("did:example:old")
	for name, analyzed := range map[string]int{"empty": 0, "of another owner": backlog} {
		t.Run(name, func(t *testing.T) {
			url, spec := pgtest.URL(t), uuid.New()
			s, err := Open(t.Context(), url, slog.New(slog.DiscardHandler))
			require.NoError(t, err)
			exec := func(sql string, args ...any) {
				_, err := s.pool.Exec(t.Context(), sql, args...)
				require.NoError(t, err)
			}
			fill := func(did capspec.DID, rows int) {
				exec(`INSERT INTO deliveries (owner, id, cap_id, target, ordinal, subscriber, operation, path, actor, arguments, opaque, hops, occurred_at)
					SELECT $1, gen_random_uuid(), $2, $3, 0, '', 1, 'a', '', '{}', false, 0, now() FROM generate_series(1, $4)`, ownerKey(did), spec, PullTarget(spec), rows)
			}
			exec(`ALTER TABLE deliveries SET (autovacuum_enabled = false)`)
			fill(other, analyzed)
			exec(`ANALYZE deliveries`)
			fill(owner, backlog)

			// Enough rounds for PostgreSQL to go over to plans that it keeps.
			for round := range rounds {
				claim := &Claim{Endpoint: Endpoint{owner, PullTarget(spec)}, Limit: 2 * batch, Newest: round%2 == 0}
				require.NoError(t, s.Claim(t.Context(), []*Claim{claim}, time.Minute))
				require.NoError(t, s.Record(t.Context(), column(claim.Claimed[:batch], func(c *Claimed) *Outcome {
					return &Outcome{Endpoint: claim.Endpoint, ID: c.ID, Status: DeliveryDelivered}
				})))
				acknowledged := column(claim.Claimed[batch:], func(c *Claimed) uuid.UUID { return c.ID })
				require.NoError(t, s.Tree(owner).Acknowledge(t.Context(), spec, append(acknowledged, uuid.New())))
				require.NoError(t, s.Heads(t.Context(), func(Head) {}))
			}
			s.Close() // a connection reports what it has done as it ends

			s, err = Open(t.Context(), url, slog.New(slog.DiscardHandler))
			require.NoError(t, err)
			defer s.Close()
			const updates = 2 * rounds * 2 * batch // a lease and an end for each
			var updated, read int
			require.Eventually(t, func() bool {
				return s.pool.QueryRow(t.Context(), `
					SELECT n_tup_upd, seq_tup_read + (SELECT sum(idx_tup_read) FROM pg_stat_user_indexes WHERE relname = 'deliveries')
					FROM pg_stat_user_tables WHERE relname = 'deliveries'`).Scan(&updated, &read) == nil && updated >= updates
			}, time.Minute, 20*time.Millisecond)
			require.Equal(t, updates, updated)
			require.Less(t, read, backlog/2)
		})
	}
}
