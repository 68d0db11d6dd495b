package store

import (
	"context"
	"errors"
	"fmt"
	"strings"

	"github.com/google/uuid"
	"github.com/jackc/pgx/v5"

	"github.com/caphub/caphub/capspec"
)

// querier is a pool or a transaction.
type querier interface {
	// execute runs a statement, and returns the rows that it affected.
	execute(ctx context.Context, sql string, args []any) (int64, error)
	// query calls scan for each row.
	query(ctx context.Context, scan scanFunc, sql string, args []any) error
}

// autocommit runs each statement as a transaction of its own.
type autocommit struct{ pool *pool }

func (a autocommit) execute(ctx context.Context, sql string, args []any) (int64, error) {
	tag, err := a.pool.Exec(ctx, sql, args...)
	return tag.RowsAffected(), err
}

func (a autocommit) query(ctx context.Context, scan scanFunc, sql string, args []any) error {
	rows, err := a.pool.Query(ctx, sql, args...)
	if err != nil {
		return err
	}
	return eachRow(rows, scan)
}

// Tree reads and writes the data of one owner. Each statement commits by itself,
// unless the Tree is that of a [Tx].
type Tree struct {
	store *Store
	db    querier
	did   capspec.DID
	key   uuid.UUID
	// decidedBy is the version of the rules that allowed what is written.
	decidedBy Version
}

// DecidedBy returns the tree for writes that the rules of a version have allowed: see [Tree.Write].
func (t Tree) DecidedBy(rules Version) Tree {
	t.decidedBy = rules
	return t
}

// Tree returns the data of an owner.
func (s *Store) Tree(owner capspec.DID) Tree {
	return Tree{store: s, db: autocommit{s.pool}, did: owner, key: ownerKey(owner)}
}

// exec runs a statement whose $1 is the owner, and returns the rows that it affected.
// Here and below, op names the operation in an error.
func (t Tree) exec(ctx context.Context, op, sql string, args ...any) (int64, error) {
	ctx, cancel := context.WithTimeout(ctx, queryTimeout)
	defer cancel()
	affected, err := writing(ctx, t, func(ctx context.Context, t Tree) (affected int64, err error) {
		err = t.InTurn(ctx, func() (err error) {
			affected, err = t.db.execute(ctx, sql, append([]any{t.key}, args...))
			return err
		})
		return affected, err
	})
	return affected, wrap(op, err)
}

// writing runs a statement that changes something. Behind a pooler it must not commit by itself: see [Tx.commit].
func writing[T any](ctx context.Context, t Tree, write func(context.Context, Tree) (T, error)) (result T, err error) {
	if _, commitsByItself := t.db.(autocommit); !commitsByItself || !t.store.target.pooled {
		return write(ctx, t)
	}
	err = t.Transact(ctx, func(ctx context.Context, tx *Tx) (err error) {
		result, err = write(ctx, tx.Tree)
		return err
	})
	return result, err
}

// oneWritten is like [one] for a statement that changes something.
func oneWritten[T any](
	ctx context.Context, t Tree, op string, scan pgx.RowToFunc[T], sql string, args ...any,
) (T, error) {
	return writing(ctx, t, func(ctx context.Context, t Tree) (T, error) { return one(ctx, t, op, scan, sql, args...) })
}

// scanFunc reads one row. It returns errEnough to end the query early, without an error.
type scanFunc func(pgx.CollectableRow) error

var errEnough = errors.New("enough rows")

// each runs a query whose $1 is the owner, and calls scan for each row.
func (t Tree) each(ctx context.Context, op string, scan scanFunc, sql string, args ...any) error {
	ctx, cancel := context.WithTimeout(ctx, queryTimeout)
	defer cancel()
	err := t.InTurn(ctx, func() error { return t.db.query(ctx, scan, sql, append([]any{t.key}, args...)) })
	return wrap(op, err)
}

// eachRow calls scan for each of the rows, and closes them.
func eachRow(rows pgx.Rows, scan scanFunc) error {
	defer rows.Close()
	for rows.Next() {
		err := scan(rows)
		if errors.Is(err, errEnough) {
			return nil
		}
		if err != nil {
			return rowError{err}
		}
	}
	return rows.Err()
}

// all returns the rows of a query whose $1 is the owner.
func all[T any](ctx context.Context, t Tree, op string, scan pgx.RowToFunc[T], sql string, args ...any) ([]T, error) {
	var items []T
	err := t.each(ctx, op, func(row pgx.CollectableRow) error {
		item, err := scan(row)
		items = append(items, item)
		return err
	}, sql, args...)
	return items, err
}

// one is like all for a query of one row at most. Without a row, it returns the zero T.
func one[T any](ctx context.Context, t Tree, op string, scan pgx.RowToFunc[T], sql string, args ...any) (T, error) {
	var zero T
	items, err := all(ctx, t, op, scan, sql, args...)
	if err != nil {
		return zero, err
	}
	if len(items) == 0 {
		return zero, nil
	}
	return items[0], nil
}

// MaxPageBytes ends a page of large rows early.
const MaxPageBytes = 4 << 20

// Page is part of a list.
type Page[T any] struct {
	Items []T
	// More says that the list goes on after the last item.
	More bool
}

// page returns up to limit rows of a query whose $1 is the owner. It adds the LIMIT clause.
func page[T any](
	ctx context.Context, t Tree, op string, limit int, scan pgx.RowToFunc[T], sql string, args ...any,
) (Page[T], error) {
	args = append(args, limit+1) // the extra row tells whether there are more
	sql = fmt.Sprintf("%s LIMIT $%d", sql, len(args)+1)
	var p Page[T]
	bytes := 0
	err := t.each(ctx, op, func(row pgx.CollectableRow) error {
		if len(p.Items) == limit || bytes > MaxPageBytes {
			p.More = true
			return errEnough
		}
		for _, column := range row.RawValues() {
			bytes += len(column)
		}
		item, err := scan(row)
		p.Items = append(p.Items, item)
		return err
	}, sql, args...)
	return p, err
}

// conditions builds a WHERE clause from only the filters that were given, so
// that each combination gets a plan of its own.
type conditions struct {
	sql  string
	args arguments
}

// add appends a condition if when is true. Each "?" in it stands for the next of args.
func (c *conditions) add(when bool, condition string, args ...any) {
	if when {
		c.sql += " AND (" + c.args.bind(condition, args...) + ")"
	}
}

// arguments are those of a statement, from $2 on.
type arguments []any

// bind adds values, and returns sql with each "?" standing for the next of them.
func (a *arguments) bind(sql string, values ...any) string {
	for _, value := range values {
		*a = append(*a, value)
		sql = strings.Replace(sql, "?", fmt.Sprintf("$%d", len(*a)+1), 1)
	}
	return sql
}

// below returns the bounds, in byte order, of the texts that start with prefix and a
// slash. The upper one is exclusive: "0" is the byte after "/".
func below(prefix string) (from, to string) { return prefix + "/", prefix + "0" }

// orNull returns nil for a zero value.
func orNull[T comparable](v T) *T {
	var zero T
	if v == zero {
		return nil
	}
	return &v
}

// column returns one value of each item, as an argument for unnest.
func column[T, V any](items []T, value func(T) V) []V {
	values := make([]V, len(items))
	for i, item := range items {
		values[i] = value(item)
	}
	return values
}
