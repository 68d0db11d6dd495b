package store

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/google/uuid"
	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgtype"

	"github.com/caphub/caphub/capspec"
)

// An owner is erased in three steps, each of which takes only short transactions:
//
//  1. [Tree.BeginErasure] ends all rules at once. From then on [Tx.RefuseIfErased] stops every write.
//  2. The caller waits until no node has a lease on those rules.
//  3. [Tree.FinishErasure] deletes the rows, and last the one in owners.
//
// After a failure the steps can be taken again, by any node, and also by several at once.

// Erasure tells one erasure of an owner from a later one.
type Erasure uuid.UUID

// BeginErasure ends the owner's rules, once the writes under way have ended.
// If an erasure has begun already, it returns that one.
func (t Tree) BeginErasure(ctx context.Context) (Erasure, error) {
	var id uuid.UUID
	err := t.Transact(ctx, func(ctx context.Context, tx *Tx) (err error) {
		id, err = one(ctx, tx.Tree, "ending the rules", pgx.RowTo[uuid.UUID], `
			INSERT INTO owners AS old (owner, did, erasure) VALUES ($1, $2, $3)
			ON CONFLICT (owner) DO UPDATE
			SET revision = 0, revision_stamp = excluded.revision_stamp,
				erasure = coalesce(old.erasure, excluded.erasure)
			RETURNING erasure`, t.did, uuid.New())
		if err != nil {
			return err
		}
		// Without them no node takes its rules for a start, and no write takes them for alive.
		tx.queue(`DELETE FROM revisions WHERE owner = $1`)
		tx.awaitWriters()
		return nil
	})
	return Erasure(id), wrap("beginning an erasure", err)
}

// awaitWriters waits for the transactions that have locked a path or passed [Tx.RefuseIfErased], and
// holds up the next ones. It comes after the lock on the row in owners, as in a change of rules.
func (tx *Tx) awaitWriters() {
	tx.queued.Queue(`SELECT pg_advisory_xact_lock(hashtextextended($1, 0))`, tx.usageLock())
}

// IsBeingErased reports whether an erasure has begun and is not finished.
func (t Tree) IsBeingErased(ctx context.Context) (bool, error) {
	ctx, cancel := context.WithTimeout(ctx, quickTimeout)
	defer cancel()
	return one(ctx, t, "looking for an erasure", pgx.RowTo[bool],
		`SELECT erasure IS NOT NULL FROM owners WHERE owner = $1`)
}

// erasuresSought bounds [Store.UnfinishedErasures].
const erasuresSought = 1000

// UnfinishedErasures returns erasures that have begun, by their owners.
func (s *Store) UnfinishedErasures(ctx context.Context) (map[capspec.DID]Erasure, error) {
	ctx, cancel := context.WithTimeout(ctx, queryTimeout)
	defer cancel()
	// The rows have the error.
	rows, _ := s.pool.Query(ctx, `SELECT did, erasure FROM owners WHERE erasure IS NOT NULL LIMIT $1`, erasuresSought)
	found := map[capspec.DID]Erasure{}
	var owner capspec.DID
	var id uuid.UUID
	_, err := pgx.ForEachRow(rows, []any{&owner, &id}, func() error {
		found[owner] = Erasure(id)
		return nil
	})
	return found, wrap("finding unfinished erasures", err)
}

var errErasureOver = errors.New("someone else has finished the erasure")

// FinishErasure deletes every row of the owner. No node may have a lease on its rules any more:
// an owner without a row counts as one whose last change every node knows.
func (t Tree) FinishErasure(ctx context.Context, erasure Erasure) error {
	err := t.eraseRows(ctx, erasure)
	if errors.Is(err, errErasureOver) {
		return nil
	}
	return wrap("erasing an owner's rows", err)
}

func (t Tree) eraseRows(ctx context.Context, erasure Erasure) error {
	tables, err := t.store.erasedTables(ctx)
	if err != nil {
		return err
	}
	for _, table := range tables {
		if err := t.eraseTable(ctx, erasure, table); err != nil {
			return err
		}
	}
	return t.during(ctx, erasure, func(_ context.Context, tx *Tx) error {
		// A write that has read an asset before it was deleted must fail, and not store it again.
		tx.awaitWriters()
		tx.queue(`DELETE FROM owners WHERE owner = $1`)
		return nil
	})
}

// during runs fn in a transaction while an erasure lasts. After it, the rows are those of a new start.
func (t Tree) during(ctx context.Context, erasure Erasure, fn func(context.Context, *Tx) error) error {
	return t.Transact(ctx, func(ctx context.Context, tx *Tx) error {
		current, err := one(ctx, tx.Tree, "locking an erasure", pgx.RowTo[uuid.NullUUID],
			`SELECT erasure FROM owners WHERE owner = $1 FOR UPDATE`)
		if err != nil {
			return err
		}
		if !current.Valid || Erasure(current.UUID) != erasure {
			return errErasureOver
		}
		return fn(ctx, tx)
	})
}

// erasedTable is a table that has rows of owners.
type erasedTable struct {
	Name string
	// Key has the columns of its primary key that follow "owner".
	Key []string
}

// erasedFirst are the tables whose rows make the hub write to others: a schedule starts a sync, the
// outcome of a delivery pauses its endpoint, and an asset or an object is filed in control_keys.
var erasedFirst = []string{"hold_syncs", "deliveries", "assets", "objects"}

// selectErasedTables finds them among the names $1, and gives those in $2 first.
const selectErasedTables = `
	SELECT name, ARRAY (
		SELECT quote_ident(attname) FROM pg_index, unnest(indkey::int2[]) WITH ORDINALITY AS key (number, place)
			JOIN pg_attribute ON attrelid = to_regclass(name) AND attnum = key.number
		WHERE indrelid = to_regclass(name) AND indisprimary AND attname <> 'owner' ORDER BY key.place)
	FROM unnest($1::text[]) AS name
	WHERE name <> 'owners'
		AND EXISTS (SELECT FROM pg_attribute WHERE attrelid = to_regclass(name) AND attname = 'owner')
	ORDER BY array_position($2::text[], name), name`

// erasedTables returns all but owners. It asks the catalog, so that a new table needs no word here.
func (s *Store) erasedTables(ctx context.Context) ([]erasedTable, error) {
	names, err := migratedTables()
	if err != nil {
		return nil, err
	}
	ctx, cancel := context.WithTimeout(ctx, queryTimeout)
	defer cancel()
	rows, _ := s.pool.Query(ctx, selectErasedTables, names, erasedFirst) // The rows have the error.
	return pgx.CollectRows(rows, pgx.RowToStructByPos[erasedTable])
}

// One transaction deletes so many rows at most, or about so much of assets' content.
const erasedAtOnce, erasedBytesAtOnce = 2000, 64 << 20

func (t Tree) eraseTable(ctx context.Context, erasure Erasure, table erasedTable) error {
	for last := (erasedChunk{more: true}); last.more; {
		err := t.during(ctx, erasure, func(ctx context.Context, tx *Tx) (err error) {
			// These pin the plans. The commit need not wait for the disk, since the erasure's last one does.
			tx.queued.Queue(outboxSettings)
			last, err = tx.lockChunk(ctx, table, last.lastKey)
			if err != nil {
				return err
			}
			if len(last.rows) > 0 {
				tx.queue(`DELETE FROM `+table.Name+` WHERE owner = $1 AND ctid = ANY ($2::tid[])`, last.rows)
			}
			return nil
		})
		if err != nil {
			return err
		}
	}
	return nil
}

// erasedChunk is the rows that one transaction deletes.
type erasedChunk struct {
	rows []pgtype.TID
	// lastKey has the last row's values of [erasedTable.Key].
	lastKey []any
	// more says that other rows may follow.
	more bool
}

// lockChunk locks a table's next rows after a key, which is empty at first. From the
// start of the index, each chunk would step over the entries of all that were deleted before it.
func (tx *Tx) lockChunk(ctx context.Context, table erasedTable, after []any) (chunk erasedChunk, err error) {
	size := "0::bigint"
	if table.Name == assetsTable.name {
		size = "coalesce(size, 0)"
	}
	key := strings.Join(table.Key, ", ")
	var where conditions
	placeholders := strings.Join(slices.Repeat([]string{"?"}, len(after)), ", ")
	where.add(len(after) > 0, "("+key+") > ("+placeholders+")", after...)
	order := strings.Join(append([]string{"owner"}, table.Key...), ", ")
	sql := fmt.Sprintf(`SELECT ctid, %s, %s FROM %s WHERE owner = $1%s ORDER BY %s LIMIT %d FOR UPDATE`,
		size, order, table.Name, where.sql, order, erasedAtOnce)

	var bytes int64
	err = tx.each(ctx, "finding rows to erase in "+table.Name, func(row pgx.CollectableRow) error {
		values, err := row.Values()
		if err != nil {
			return err
		}
		chunk.rows = append(chunk.rows, values[0].(pgtype.TID))
		bytes += values[1].(int64)
		chunk.lastKey = values[3:]
		chunk.more = len(chunk.rows) == erasedAtOnce || bytes >= erasedBytesAtOnce
		if chunk.more {
			return errEnough
		}
		return nil
	}, sql, where.args...)
	return chunk, err
}
