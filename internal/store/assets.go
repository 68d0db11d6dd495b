package store

import (
	"bytes"
	"context"
	"fmt"
	"time"

	"github.com/google/uuid"
	"github.com/jackc/pgx/v5"

	"github.com/caphub/caphub/capspec"
)

// Asset is a stored asset.
type Asset struct {
	Path                 capspec.Path
	Version              int64
	ID                   uuid.UUID
	Author, UpdatedBy    string
	CreatedAt, UpdatedAt time.Time
	ContentType          string
	Size                 int64
	// Opaque says that the content is not a JSON object.
	Opaque bool
	// Keys are the writers' own members of the control object.
	Keys capspec.Values
	// Content is nil if it was not read.
	Content []byte
}

const assetColumns = `path, version, id, author, updated_by, created_at, updated_at, content_type, size, opaque, keys`

// scanAsset reads assetColumns and a column of content.
func scanAsset(row pgx.CollectableRow) (*Asset, error) {
	var content []byte
	a, err := scanAssetAnd(row, &content)
	if err != nil {
		return nil, err
	}
	a.Content = content
	return a, nil
}

// scanAssetAnd reads assetColumns, and one more column into last.
func scanAssetAnd(row pgx.CollectableRow, last *[]byte) (*Asset, error) {
	var a Asset
	var path, keys []byte
	err := row.Scan(&path, &a.Version, &a.ID, &a.Author, &a.UpdatedBy, &a.CreatedAt, &a.UpdatedAt,
		&a.ContentType, &a.Size, &a.Opaque, &keys, last)
	if err != nil {
		return nil, err
	}
	if a.Path.UnmarshalText(path) != nil || a.Keys.UnmarshalJSON(keys) != nil {
		return nil, fmt.Errorf("%w: the asset %q", errCorrupt, path)
	}
	return &a, nil
}

// Asset returns the asset at path, or nil. Its content comes along if it is no
// larger than maxContent.
func (t Tree) Asset(ctx context.Context, path capspec.Path, maxContent int64) (*Asset, error) {
	return one(ctx, t, "reading an asset", scanAsset, `
		SELECT `+assetColumns+`, CASE WHEN size <= $3 THEN content END
		FROM assets WHERE owner = $1 AND path = $2 AND id IS NOT NULL`, path.String(), maxContent)
}

// LastVersion returns the last version that path has had, which is 0 if it never held an asset.
func (t Tree) LastVersion(ctx context.Context, path capspec.Path) (int64, error) {
	return one(ctx, t, "reading a path's last version", pgx.RowTo[int64],
		`SELECT version FROM assets WHERE owner = $1 AND path = $2`, path.String())
}

// lockPath keeps other writers from path until the transaction ends. The lock is advisory since there
// may be no row yet. It is a statement of its own, so that the next sees what the lock's last holder wrote.
// It also does what [Tx.shareUsageLock] does, which saves the write a statement.
func (tx *Tx) lockPath(path capspec.Path) {
	tx.sharesUsageLock = true
	tx.queued.Queue(`
		SELECT pg_advisory_xact_lock(hashtextextended($1, 0)), pg_advisory_xact_lock_shared(hashtextextended($2, 0))`,
		tx.key.String()+path.String(), tx.usageLock())
}

// LockedPath is what [Tx.LockAsset] has found at a path.
type LockedPath struct {
	// Asset is nil if there is none.
	Asset *Asset
	// Version is the last that the path has had. It is 0 if the path has no row.
	Version int64
	// filed says that Asset's terms are up to date. Nobody but the lock's holder then
	// changes its row, or its entries in control_keys.
	filed bool
}

// LockAsset keeps other writers from path until the transaction ends, and returns what is there.
func (tx *Tx) LockAsset(ctx context.Context, path capspec.Path) (LockedPath, error) {
	tx.lockPath(path)
	return one(ctx, tx.Tree, "locking an asset", scanLockedPath,
		`SELECT `+assetColumns+`, filed FROM assets WHERE owner = $1 AND path = $2`, path.String())
}

// scanLockedPath reads assetColumns and the column "filed".
func scanLockedPath(row pgx.CollectableRow) (locked LockedPath, err error) {
	const idColumn, keysColumn = 2, 10
	raw := row.RawValues()
	if raw[idColumn] == nil { // the asset was deleted, and only its version is left
		err := row.Scan(nil, &locked.Version, nil, nil, nil, nil, nil, nil, nil, nil, nil, nil)
		return locked, err
	}
	var filed []byte
	a, err := scanAssetAnd(row, &filed)
	if err != nil {
		return locked, err
	}
	isFiled := bytes.Equal(filed, assetFingerprint(a, string(raw[keysColumn])))
	return LockedPath{Asset: a, Version: a.Version, filed: isFiled}, nil
}

const (
	insertAsset = `
		INSERT INTO assets (owner, ` + assetColumns + `, content, terms, filed)
		VALUES ($1, $2, $3, $4, $5, $6, $7, $8, $9, $10, $11, $12, coalesce($13, ''::bytea), $14, $15)`
	upsertAsset = insertAsset + `
		ON CONFLICT (owner, path) DO UPDATE SET
			version = excluded.version, id = excluded.id, author = excluded.author, updated_by = excluded.updated_by,
			created_at = excluded.created_at, updated_at = excluded.updated_at, content_type = excluded.content_type,
			size = excluded.size, opaque = excluded.opaque, keys = excluded.keys, content = excluded.content,
			terms = excluded.terms, filed = excluded.filed`
	// updateContent leaves alone all that the row's terms are made from.
	updateContent = `
		UPDATE assets SET version = $3, id = $4, created_at = $5, updated_at = $6, size = $7, opaque = $8,
			content = coalesce($9, ''::bytea)
		WHERE owner = $1 AND path = $2`
)

// PutAsset stores an asset, which needs [Tx.LockAsset].
func (tx *Tx) PutAsset(a *Asset) {
	terms := assetTerms(a)
	tx.file(assetsTable, a.Path.String(), terms)
	tx.queueAsset(upsertAsset, a, terms)
}

// PutAssetOver is like [Tx.PutAsset], and spares the work that what was found at the path makes needless.
func (tx *Tx) PutAssetOver(found LockedPath, a *Asset) {
	switch {
	case found.Version == 0:
		terms := assetTerms(a)
		tx.addEntries(a.Path.String(), terms)
		tx.queueAsset(insertAsset, a, terms)
	case found.filed && filedAlike(found.Asset, a):
		tx.queue(updateContent, a.Path.String(), a.Version, a.ID, a.CreatedAt, a.UpdatedAt, a.Size, a.Opaque, a.Content)
	default:
		tx.PutAsset(a)
	}
}

// queueAsset queues insertAsset or upsertAsset.
func (tx *Tx) queueAsset(sql string, a *Asset, terms []term) {
	keys := valuesText(a.Keys)
	tx.queue(sql, a.Path.String(), a.Version, a.ID, a.Author, a.UpdatedBy, a.CreatedAt, a.UpdatedAt,
		a.ContentType, a.Size, a.Opaque, keys, a.Content, termsText(terms), assetFingerprint(a, keys))
}

// DeleteAsset removes an asset, which needs [Tx.LockAsset], and keeps the version of its deletion.
func (tx *Tx) DeleteAsset(path capspec.Path, version int64) {
	tx.file(assetsTable, path.String(), nil)
	tx.queue(`
		UPDATE assets SET version = $3, id = NULL, author = NULL, updated_by = NULL, created_at = NULL,
			updated_at = NULL, content_type = NULL, size = NULL, opaque = NULL, keys = NULL, content = NULL,
			terms = NULL, filed = NULL
		WHERE owner = $1 AND path = $2`, path.String(), version)
}

// GrowStore adds to the bytes that are counted for the assets below stores/NAME, and
// returns the new total. Other writers to that store wait until the transaction ends.
func (tx *Tx) GrowStore(ctx context.Context, name string, bytes int64) (int64, error) {
	return one(ctx, tx.Tree, "counting a store's bytes", pgx.RowTo[int64], `
		INSERT INTO store_usage AS old VALUES ($1, $2, $3)
		ON CONFLICT (owner, name) DO UPDATE SET bytes = old.bytes + $3 RETURNING bytes`, name, bytes)
}
