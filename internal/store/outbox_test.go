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

// storePending adds deliveries for a spec's pull callback.
func storePending(t *testing.T, s *Store, owner capspec.DID, spec uuid.UUID, rows, tries int) {
	_, err := s.pool.Exec(t.Context(), `
		INSERT INTO deliveries (owner, id, cap_id, target, ordinal, subscriber, operation, path, actor, arguments, opaque, hops, occurred_at, tries)
		SELECT $1, gen_random_uuid(), $2, $3, 0, '', 1, 'a', '', '{}', false, 0, now(), $5 FROM generate_series(1, $4)`,
		ownerKey(owner), spec, PullTarget(spec), rows, tries)
	require.NoError(t, err)
}

func TestAClaimOfTheNewestPrefersWhatWasNeverTried(t *testing.T) {
	s, err := Open(t.Context(), pgtest.URL(t), slog.New(slog.DiscardHandler))
	require.NoError(t, err)
	defer s.Close()
	spec := uuid.New()
	claim := &Claim{Endpoint: Endpoint{"did:example:a", PullTarget(spec)}, Limit: 1, Newest: true}
	storePending(t, s, claim.Owner, spec, 1, 0)
	storePending(t, s, claim.Owner, spec, 10, 1)
	for _, tries := range []int{0, 1} {
		require.NoError(t, s.Claim(t.Context(), []*Claim{claim}, time.Minute))
		require.Len(t, claim.Claimed, 1)
		require.Equal(t, tries, claim.Claimed[0].Tries)
	}
}

func TestTheOutboxReadsOnlyItsRowsWhateverTheStatisticsSay(t *testing.T) {
	pgtest.SkipOnCitus(t, "it reads the statistics of one server")
	const backlog, rounds, batch = 10_000, 8, 20
	const owner, other = capspec.DID("did:example:new"), capspec.DID("did:example:old")
	for name, analyzed := range map[string]int{"empty": 0, "of another owner": backlog} {
		t.Run(name, func(t *testing.T) {
			url, spec := pgtest.URL(t), uuid.New()
			s, err := Open(t.Context(), url, slog.New(slog.DiscardHandler))
			require.NoError(t, err)
			exec := func(sql string) {
				_, err := s.pool.Exec(t.Context(), sql)
				require.NoError(t, err)
			}
			exec(`ALTER TABLE deliveries SET (autovacuum_enabled = false)`)
			storePending(t, s, other, spec, analyzed, 0)
			exec(`ANALYZE deliveries`)
			storePending(t, s, owner, spec, backlog, 0)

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
