package pgtest

import (
	"context"
	"errors"
	"sync"
	"testing"
	"time"

	"github.com/google/uuid"
	"github.com/jackc/pgx/v5"
)

// Transfer is how Citus moves a shard.
type Transfer string

const (
	// Logical copies the shard while it is written to, and holds writes up only for the switch.
	Logical Transfer = "force_logical"
	// Blocking holds writes up for the whole copy.
	Blocking Transfer = "block_writes"
)

// logicalMoves take turns, since the names of their replication slots are the same in every database.
var logicalMoves = make(chan struct{}, 1)

// moveTimeout allows for the open transactions of other tests, which a logical move waits for.
const moveTimeout = 5 * time.Minute

// moveShard moves the shards of the owner $1 to the other worker.
const moveShard = `
	SELECT citus_move_shard_placement(shardid, here.nodeid, there.nodeid, $2::text::citus.shard_transfer_mode)
	FROM pg_dist_placement JOIN pg_dist_node here USING (groupid)
		JOIN pg_dist_node there ON there.groupid NOT IN (0, here.groupid)
	WHERE shardid = (SELECT get_shard_id_for_distribution_column('owners', $1::text::uuid))`

// MoveShard moves the data of one of the owners who have rules to the other worker.
// If there is none, it moves any shard. A move that has begun is finished, even if ctx ends.
func MoveShard(ctx context.Context, url string, transfer Transfer) error {
	if transfer == Logical {
		select {
		case logicalMoves <- struct{}{}:
			defer func() { <-logicalMoves }()
		case <-ctx.Done():
			return ctx.Err()
		}
	}
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), moveTimeout)
	defer cancel()
	conn, err := pgx.Connect(ctx, url)
	if err != nil {
		return err
	}
	defer conn.Close(ctx)
	owner := uuid.NewString()
	err = conn.QueryRow(ctx, `SELECT owner::text FROM owners ORDER BY random() LIMIT 1`).Scan(&owner)
	if err != nil && !errors.Is(err, pgx.ErrNoRows) {
		return err
	}
	if _, err := conn.Exec(ctx, moveShard, owner, string(transfer)); err != nil {
		return err
	}
	// The old copy is dropped at once, so that a late reader meets that.
	_, err = conn.Exec(ctx, `CALL citus_cleanup_orphaned_resources()`)
	return err
}

// keepMoving moves shards until the test ends, in turn with the tests that run beside it.
func keepMoving(tb testing.TB, url string) {
	var mover sync.WaitGroup
	mover.Go(func() {
		moves := 0
		for tb.Context().Err() == nil {
			err := MoveShard(tb.Context(), url, Logical)
			if errors.Is(err, context.Canceled) {
				break
			}
			if err != nil {
				tb.Errorf("pgtest: cannot move a shard: %v", err)
				return
			}
			moves++
		}
		tb.Logf("pgtest: shard moves: %d", moves)
	})
	tb.Cleanup(mover.Wait)
}
