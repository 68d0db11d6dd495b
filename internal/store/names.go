package store

import (
	"context"
	"crypto/sha256"

	"github.com/jackc/pgx/v5"

	"github.com/caphub/caphub/capspec"
	"github.com/caphub/caphub/internal/names"
)

// Name is what an owner's admins call a DID.
type Name struct {
	DID  capspec.DID
	Name string
}

// foldedName returns what the column "folded" holds. It is a stored format.
func foldedName(name string) []byte {
	digest := sha256.Sum256([]byte(names.Fold(name)))
	return digest[:]
}

// NameOf returns the name of a DID, or the zero Name.
func (t Tree) NameOf(ctx context.Context, did capspec.DID) (Name, error) {
	return one(ctx, t, "reading a name", pgx.RowToStructByPos[Name],
		`SELECT did, name FROM names WHERE owner = $1 AND did = $2`, did)
}

// Named returns the DID that has a name or one like it, or the zero Name.
func (t Tree) Named(ctx context.Context, name string) (Name, error) {
	return one(ctx, t, "finding a name", pgx.RowToStructByPos[Name],
		`SELECT did, name FROM names WHERE owner = $1 AND folded = $2`, foldedName(name))
}

// Names returns a page of the names, by DID.
func (t Tree) Names(ctx context.Context, after string, limit int) (Page[Name], error) {
	return inIndexOrder(ctx, t, func(ctx context.Context, t Tree) (Page[Name], error) {
		return page(ctx, t, "listing names", limit, pgx.RowToStructByPos[Name],
			`SELECT did, name FROM names WHERE owner = $1 AND did > $2 ORDER BY did`, after)
	})
}

// PutName stores a name, which no other DID may have. It needs [Tx.LockRules].
func (tx *Tx) PutName(n Name) {
	tx.queue(`
		INSERT INTO names (owner, did, name, folded) VALUES ($1, $2, $3, $4)
		ON CONFLICT (owner, did) DO UPDATE SET name = excluded.name, folded = excluded.folded`,
		n.DID, n.Name, foldedName(n.Name))
}

// CountNames returns how many DIDs have a name.
func (t Tree) CountNames(ctx context.Context) (int, error) {
	return one(ctx, t, "counting names", pgx.RowTo[int], `SELECT count(*) FROM names WHERE owner = $1`)
}

// DeleteName takes a DID's name away.
func (tx *Tx) DeleteName(did capspec.DID) {
	tx.queue(`DELETE FROM names WHERE owner = $1 AND did = $2`, did)
}
