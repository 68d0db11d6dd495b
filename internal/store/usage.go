package store

import (
	"context"

	"github.com/google/uuid"
	"github.com/jackc/pgx/v5"

	"github.com/caphub/caphub/capspec"
)

// An owner's usage is what its assets and objects take up. It is kept only for owners that
// [Tree.CountUsage] has been called for. Every write reports its growth all the same, since
// another node may have called that. For any other owner the report changes no row and waits for nothing.

// What a row counts for, beside what is in it. selectUncounted must agree with the functions below.
const (
	// rowBytes stands for a row's header and its entries in indexes.
	rowBytes = 128
	// minNamesBytes is the least that an asset's author, last writer and type count for together.
	// So another writer or type does not usually make an asset grow.
	minNamesBytes = 384
)

// rowUsage returns what the row at a path counts for, beside its other columns.
func rowUsage(path capspec.Path) int64 { return rowBytes + int64(len(path.String())) }

// Usage returns what an asset counts for. It is 0 for nil. The row that a deleted asset leaves
// counts for nothing, or whoever may create could use up the owner's limit for good.
func (a *Asset) Usage() int64 {
	if a == nil {
		return 0
	}
	names := max(len(a.Author)+len(a.UpdatedBy)+len(a.ContentType), minNamesBytes)
	return rowUsage(a.Path) + a.Size + int64(len(valuesText(a.Keys))+names)
}

// usageOfNew returns what assets at new paths count for.
func usageOfNew(assets []*Asset) (bytes int64) {
	for _, asset := range assets {
		bytes += asset.Usage()
	}
	return bytes
}

// Usage returns what an object counts for. It is 0 for nil.
func (o *Object) Usage() int64 {
	if o == nil {
		return 0
	}
	return rowUsage(o.Path) + int64(len(valuesText(o.Keys)))
}

// usageLock names the advisory lock that orders the writes which find no usage before the start of a count.
// It also orders all writes before or after the start and the end of an erasure.
func (t Tree) usageLock() string { return "usage " + t.key.String() }

// shareUsageLock keeps a count from starting until the transaction ends. It is a statement
// of its own, so that a later one sees a row that the lock's last holder made.
func (tx *Tx) shareUsageLock() {
	if tx.sharesUsageLock {
		return
	}
	tx.sharesUsageLock = true
	tx.queued.Queue(`SELECT pg_advisory_xact_lock_shared(hashtextextended($1, 0))`, tx.usageLock())
}

// AwaitLoad makes a write that does not lock the rules wait for an archive that is being loaded.
// It comes first: with a row already locked, the write and the load would wait for each other.
func (tx *Tx) AwaitLoad() { tx.shareUsageLock() }

// GrowUsage adds to the owner's usage, if that is kept. It takes no round trip, and needs [Tx.LockAsset]
// or [Tx.LockObject]. It must come after any [Tx.GrowStore], so that all writers take their locks in one order.
func (tx *Tx) GrowUsage(bytes int64) {
	if bytes != 0 {
		tx.queue(`UPDATE owner_usage SET bytes = bytes + $2 WHERE owner = $1`, bytes)
	}
}

// GrowCountedUsage is like [Tx.GrowUsage], and returns the new total. The owner's other writers wait
// until the transaction ends. If counted is false, nothing was added: the transaction must be
// rolled back, and can be tried again after [Tree.CountUsage].
func (tx *Tx) GrowCountedUsage(ctx context.Context, bytes int64) (total int64, counted bool, err error) {
	err = tx.each(ctx, "adding to an owner's usage", func(row pgx.CollectableRow) error {
		counted = true
		return row.Scan(&total)
	}, `UPDATE owner_usage SET bytes = bytes + $2 WHERE owner = $1 AND counted RETURNING bytes`, bytes)
	return total, counted, err
}

// selectUncounted is one statement, so that it sees one state of the database. Each write
// commits together with its growth, so no write changes the difference that this finds.
const selectUncounted = `
	SELECT stamp, ((
		SELECT coalesce(sum($2::bigint + octet_length(path) + size + octet_length(keys) +
			greatest(octet_length(author) + octet_length(updated_by) + octet_length(content_type), $3::bigint)), 0)
		FROM assets WHERE owner = $1 AND id IS NOT NULL
	) + (
		SELECT coalesce(sum($2::bigint + octet_length(path) + octet_length(keys)), 0) FROM objects WHERE owner = $1
	) - bytes)::bigint
	FROM owner_usage WHERE owner = $1 AND NOT counted`

// CountUsage starts to keep the owner's usage, unless it is kept already. It waits for the writes under
// way. It then reads every asset's row, though not its content, and holds up no writer meanwhile.
func (t Tree) CountUsage(ctx context.Context) error {
	const op = "counting an owner's usage"
	// Once this has committed, every write has either ended or will add its growth to the row.
	err := t.Write(ctx, func(_ context.Context, tx *Tx) error {
		tx.awaitWriters()
		tx.queue(`INSERT INTO owner_usage (owner, stamp) VALUES ($1, $2) ON CONFLICT DO NOTHING`, uuid.New())
		return nil
	})
	if err != nil {
		return wrap(op, err)
	}
	ctx, cancel := context.WithTimeout(ctx, loadTimeout)
	defer cancel()
	var stamp uuid.UUID
	var uncounted int64
	scan := func(row pgx.CollectableRow) error { return row.Scan(&stamp, &uncounted) }
	count := func() error { return t.db.query(ctx, scan, selectUncounted, []any{t.key, rowBytes, minNamesBytes}) }
	if err := t.InTurn(ctx, count); err != nil {
		return wrap(op, err)
	}
	_, err = t.exec(ctx, op, `
		UPDATE owner_usage SET bytes = bytes + $3, counted = true
		WHERE owner = $1 AND stamp = $2 AND NOT counted`, stamp, uncounted)
	return err
}

// ForgetUsage stops keeping the usage of all owners. A node that needs it counts it anew.
func (s *Store) ForgetUsage(ctx context.Context) error {
	const op = "forgetting the owners' usage"
	owners, err := s.ownerKeys(ctx, `SELECT owner FROM owner_usage`)
	if err != nil {
		return wrap(op, err)
	}
	for _, owner := range owners {
		deleteCtx, cancel := context.WithTimeout(ctx, queryTimeout)
		_, err := s.pool.Exec(deleteCtx, `DELETE FROM owner_usage WHERE owner = $1`, owner)
		cancel()
		if err != nil {
			return wrap(op, err)
		}
	}
	return nil
}

// ReserveUsed returns what [Tx.SetReserveUsed] has last set, or 0. It needs [Tx.LockRules].
func (tx *Tx) ReserveUsed(ctx context.Context) (int, error) {
	return one(ctx, tx.Tree, "reading the reserve for rules", pgx.RowTo[int],
		`SELECT reserve_used FROM owners WHERE owner = $1`)
}

// SetReserveUsed records by how many bytes the rules have grown beyond their limit. It needs [Tx.LockRules].
func (tx *Tx) SetReserveUsed(bytes int) {
	tx.queue(`UPDATE owners SET reserve_used = $2 WHERE owner = $1`, bytes)
}
