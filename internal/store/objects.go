package store

import (
	"context"
	"fmt"

	"github.com/jackc/pgx/v5"

	"github.com/caphub/caphub/capspec"
)

// Object is the control object of a resource that another service holds.
type Object struct {
	Path capspec.Path
	Keys capspec.Values
}

func scanObject(row pgx.CollectableRow) (*Object, error) {
	var path, keys []byte
	if err := row.Scan(&path, &keys); err != nil {
		return nil, err
	}
	var o Object
	if o.Path.UnmarshalText(path) != nil || o.Keys.UnmarshalJSON(keys) != nil {
		return nil, fmt.Errorf("%w: the object %q", errCorrupt, path)
	}
	return &o, nil
}

// Object returns the object at path, or nil.
func (t Tree) Object(ctx context.Context, path capspec.Path) (*Object, error) {
	return one(ctx, t, "reading an object", scanObject,
		`SELECT path, keys FROM objects WHERE owner = $1 AND path = $2`, path.String())
}

// Objects returns a page of the objects below folder, which may be the root, from after the given path.
func (t Tree) Objects(ctx context.Context, folder capspec.Path, after string, limit int) (Page[*Object], error) {
	var where conditions
	from, to := below(folder.String())
	where.add(true, "path > ?", after)
	where.add(!folder.IsRoot(), "path > ? AND path < ?", from, to)
	return page(ctx, t, "listing objects", limit, scanObject,
		`SELECT path, keys FROM objects WHERE owner = $1`+where.sql+` ORDER BY path`, where.args...)
}

// LockObject keeps other writers from path until the transaction ends, and returns the object there, or nil.
func (tx *Tx) LockObject(ctx context.Context, path capspec.Path) (*Object, error) {
	tx.lockPath(path)
	return tx.Object(ctx, path)
}

// PutObject stores an object, which needs [Tx.LockObject].
func (tx *Tx) PutObject(o *Object) {
	path := o.Path.String()
	keys := valuesText(o.Keys)
	terms := termsOf(path, o.Keys)
	tx.file(objectsTable, path, terms)
	tx.queue(`
		INSERT INTO objects (owner, path, keys, terms, filed) VALUES ($1, $2, $3, $4, $5)
		ON CONFLICT (owner, path) DO UPDATE SET keys = excluded.keys, terms = excluded.terms, filed = excluded.filed`,
		path, keys, termsText(terms), fingerprint(path, keys))
}

// DeleteObject removes an object, which needs [Tx.LockObject].
func (tx *Tx) DeleteObject(path capspec.Path) {
	tx.file(objectsTable, path.String(), nil)
	tx.queue(`DELETE FROM objects WHERE owner = $1 AND path = $2`, path.String())
}
