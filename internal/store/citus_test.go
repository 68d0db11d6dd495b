package store

import (
	"bytes"
	"context"
	"fmt"
	"log/slog"
	"testing"
	"time"

	"github.com/google/uuid"
	"github.com/stretchr/testify/require"

	"github.com/caphub/caphub/capspec"
	"github.com/caphub/caphub/internal/pgtest"
)

func numberedOwner(n int) capspec.DID { return capspec.DID(fmt.Sprint("did:example:", n)) }

// ownerOn returns an owner whose shard is on one of [pgtest.WorkerURLs], and the shard's id.
func ownerOn(t *testing.T, s *Store, worker int) (capspec.DID, int64) {
	for n := range 100 {
		var group int
		var shard int64
		require.NoError(t, s.pool.QueryRow(t.Context(), `
			SELECT groupid, shardid FROM pg_dist_placement
			WHERE shardid = (SELECT get_shard_id_for_distribution_column('owners', $1::uuid))`,
			ownerKey(numberedOwner(n))).Scan(&group, &shard))
		if group == worker+1 {
			return numberedOwner(n), shard
		}
	}
	require.FailNow(t, "the worker has no shard")
	return "", 0
}

func TestAWorkersDefaultsDoNotCount(t *testing.T) {
	t.Parallel()
	url, ctx := pgtest.CitusURL(t), t.Context()
	for _, worker := range pgtest.WorkerURLs(t, url) {
		administer(t, worker, `SET citus.enable_ddl_propagation = off`,
			`ALTER DATABASE DB SET synchronous_commit = off`,
			`ALTER DATABASE DB SET default_transaction_isolation = 'serializable'`)
	}
	// The workers evaluate these.
	const durable = `current_setting('synchronous_commit') = 'on'
		AND current_setting('transaction_isolation') = 'read committed'`
	for _, table := range []string{"owners", "handoffs", "hold_syncs"} {
		administer(t, url, `ALTER TABLE `+table+` ADD CONSTRAINT durable CHECK (`+durable+`)`)
	}
	administer(t, url, `ALTER TABLE revisions ADD CONSTRAINT limited CHECK (current_setting('lock_timeout') <> '0'
		AND current_setting('idle_in_transaction_session_timeout') = '2min')`)

	var log bytes.Buffer
	s, err := Open(ctx, url, slog.New(slog.NewTextHandler(&log, nil)))
	require.NoError(t, err)
	defer s.Close()
	require.Contains(t, log.String(), "a Citus worker runs with fsync off")
	require.NotContains(t, log.String(), "clock")
	tree := s.Tree("did:example:alice")
	require.NoError(t, storeGrant(t, tree, "profile"))
	require.NoError(t, tree.PutHandoff(ctx, []byte("id"), "sealed", time.Minute))
	_, err = tree.BeginSync(ctx, "hold")
	require.NoError(t, err)
	require.NoError(t, s.CheckWritable(ctx))
}

func TestALostWorkerIsAnOutageForItsOwnersAlone(t *testing.T) {
	t.Parallel()
	url, ctx := pgtest.CitusURL(t), t.Context()
	s := mustOpen(t, url)
	lost, _ := ownerOn(t, s, 0)
	served, _ := ownerOn(t, s, 1)
	for _, owner := range []capspec.DID{lost, served} {
		require.NoError(t, storeGrant(t, s.Tree(owner), "kept"))
	}
	before, err := s.Version(ctx, lost)
	require.NoError(t, err)

	var restore func()
	err = s.Tree(lost).Transact(ctx, func(ctx context.Context, tx *Tx) error {
		_, err := tx.exec(ctx, "writing", `UPDATE owners SET revision = revision + 1 WHERE owner = $1`)
		require.NoError(t, err)
		restore = pgtest.LoseWorker(t, url, 0)
		return nil
	})
	require.Equal(t, Unreachable, OutageOf(err), "a commit that did not reach the worker: %v", err)

	for range 2 { // The first meets a connection that is broken, and the second none.
		_, err = s.Version(ctx, lost)
		require.Equal(t, Unreachable, OutageOf(err), err)
		_, err = s.Tree(lost).Changes(ctx, Version{})
		require.Equal(t, Unreachable, OutageOf(err), err)
		err = storeGrant(t, s.Tree(lost), "refused")
		require.Equal(t, Unreachable, OutageOf(err), err)
	}
	_, err = s.readVersions([]capspec.DID{lost, served})
	require.ErrorIs(t, err, errSharedRead)
	require.Equal(t, Unreachable, OutageOf(s.CheckWritable(ctx)))
	require.NoError(t, storeGrant(t, s.Tree(served), "more"))
	version, err := s.Version(ctx, served)
	require.NoError(t, err)
	require.EqualValues(t, 2, version.Revision)

	restore()
	versions, err := s.readVersions([]capspec.DID{lost, "did:example:stranger", served})
	require.NoError(t, err)
	require.Equal(t, []Version{before, {}, version}, versions)
}

func TestAShardThatIsGoneIsAnOutageAndNotAnOwnerWithoutRules(t *testing.T) {
	t.Parallel()
	url := pgtest.CitusURL(t)
	s := mustOpen(t, url)
	owner, shard := ownerOn(t, s, 0)
	administer(t, pgtest.WorkerURLs(t, url)[0],
		`SET citus.enable_manual_changes_to_shards = on`, fmt.Sprint(`DROP TABLE owners_`, shard))
	_, err := s.Version(t.Context(), owner)
	require.Equal(t, Busy, OutageOf(err), err)
	_, err = s.Tree(owner).Changes(t.Context(), Version{})
	require.Equal(t, Busy, OutageOf(err), err)
}

// This runs on plain PostgreSQL too.
func TestHousekeepingReachesEveryOwnerOneAtATime(t *testing.T) {
	t.Parallel()
	const owners = 8
	url, ctx := pgtest.URL(t), t.Context()
	if pgtest.OnCitus() {
		pgtest.RequireSingleShards(t, url)
	}
	s := mustOpen(t, url)
	var endpoints []Endpoint
	for n := range owners {
		tree := s.Tree(numberedOwner(n))
		require.NoError(t, tree.Transact(ctx, func(ctx context.Context, tx *Tx) error {
			_, err := tx.LockRules(ctx)
			require.NoError(t, err)
			notice := &Notice{Event: Event{Path: newAsset(t, "").Path}}
			// One backlog is longer than a statement of the sweep reads.
			for target, backlog := range map[string]int{"long": shardedHeads.limit + n, "short": 2} {
				endpoints = append(endpoints, Endpoint{tree.did, target})
				for range backlog {
					notice.Recipients = append(notice.Recipients,
						Recipient{ID: uuid.New(), Target: target, Subscriber: []byte{}})
				}
			}
			return tx.Enqueue(ctx, notice)
		}))
		require.NoError(t, tree.SetSchedule(ctx, "hold", time.Hour, ""))
		require.NoError(t, tree.PutHandoff(ctx, []byte("old"), "", time.Minute))
		require.NoError(t, tree.PutHandoff(ctx, []byte("new"), "", 2*time.Hour))
	}

	var found []Endpoint
	require.NoError(t, s.Heads(ctx, func(h Head) { found = append(found, h.Endpoint) }))
	require.ElementsMatch(t, endpoints, found)
	claims := column(found, func(e Endpoint) *Claim { return &Claim{Endpoint: e, Limit: 1} })
	require.NoError(t, s.Claim(ctx, claims, time.Minute))
	require.NoError(t, s.Record(ctx, column(claims, func(c *Claim) *Outcome {
		return &Outcome{Endpoint: c.Endpoint, ID: c.Claimed[0].ID, Status: DeliveryDelivered}
	})))
	const ended = `SELECT target FROM deliveries WHERE status = 'delivered'`
	require.Len(t, queryStrings(t, s, ended), len(endpoints))
	require.NoError(t, s.PruneDeliveries(ctx, time.Now()))
	require.Empty(t, queryStrings(t, s, ended))
	require.NoError(t, s.PruneHandoffs(ctx, time.Now().Add(time.Hour)))
	require.Len(t, queryStrings(t, s, `SELECT sealed FROM handoffs`), owners)

	claimed := map[capspec.DID]bool{}
	for range owners + 1 {
		owner, _, err := s.ClaimSync(ctx)
		require.NoError(t, err)
		claimed[owner] = true
	}
	require.Len(t, claimed, owners+1, "each owner once, and then none")
}
