package store

import (
	"context"
	"fmt"
	"slices"
	"strings"

	"github.com/jackc/pgx/v5"
)

// Statistics are often missing or are of other owners, and a prepared statement keeps a plan
// that was made for other values. So the planner does not choose the index of a list. A
// statement asks for an order that only one index has, and these settings forbid sorting
// where it can be avoided. A sort that remains looks so costly that it would be compiled.
const (
	indexOrderOn = `SELECT set_config('enable_sort', 'off', true), set_config('enable_seqscan', 'off', true),
		set_config('jit', 'off', true)`
	indexOrderOff = `SELECT set_config('enable_sort', NULL, true), set_config('enable_seqscan', NULL, true),
		set_config('jit', NULL, true)`
)

// inIndexOrder runs fn with a Tree whose statements each use the index that has their order.
// Calls do not nest.
func inIndexOrder[T any](ctx context.Context, t Tree, fn func(context.Context, Tree) (T, error)) (result T, err error) {
	run := func(ctx context.Context, tx *Tx) (err error) {
		tx.queued.Queue(indexOrderOn)
		result, err = fn(ctx, tx.Tree)
		tx.queued.Queue(indexOrderOff)
		return err
	}
	if tx, ok := t.db.(*Tx); ok {
		err = run(ctx, tx)
	} else {
		err = t.Transact(ctx, run)
	}
	return result, err
}

// list is a filtered list of an owner's rows, which is read a page at a time.
type list struct {
	// table has the alias d in columns.
	table, columns string
	// place is the unique column that orders the list, and after its value in the last row
	// of the page before, or nil.
	place      string
	descending bool
	after      any
	// where alone decides which rows are in the list. The routes only say where to look for them.
	where  conditions
	routes []route
	// whole is the condition of the index on place, if it has one.
	whole string
}

// route is a way to find a list's rows: stretches that together hold all of them.
type route []stretch

// stretch is a run of neighbouring entries in an index that starts with the owner.
type stretch struct {
	// key is what follows the owner in the index, and indexed the index's condition, if it has one.
	key, indexed string
	// value is SQL for the one key of the stretch, and args has its one argument. The list's
	// place must follow the key in the index, so the rows come in the order of the list.
	value string
	// bounds, in place of value, is a condition on args for a range of keys. Its rows must be sorted.
	bounds string
	args   []any
}

// keyed returns the stretch in which a column has one value.
func keyed(column string, value any, indexed string) stretch {
	return stretch{key: column, value: "?", args: []any{value}, indexed: indexed}
}

// hashed is like keyed for an index that holds the hash of a text.
func hashed(text, value, indexed string) stretch {
	return stretch{
		key: "hashtextextended(" + text + ", 0)", value: "hashtextextended(?, 0)",
		args: []any{value}, indexed: indexed,
	}
}

func (s stretch) needsSorting() bool { return s.bounds != "" }

func (r route) isOrdered() bool { return !slices.ContainsFunc(r, stretch.needsSorting) }

// addRoute offers the stretches as a route, if when is true.
func (l *list) addRoute(when bool, stretches ...stretch) {
	if when {
		l.routes = append(l.routes, stretches)
	}
}

// readPage returns up to limit rows of a list.
func readPage[T any](
	ctx context.Context, t Tree, op string, l list, limit int, scan pgx.RowToFunc[T],
) (Page[T], error) {
	return inIndexOrder(ctx, t, func(ctx context.Context, t Tree) (Page[T], error) {
		return readPageInOrder(ctx, t, op, l, limit, scan)
	})
}

// readPageInOrder is [readPage] within [inIndexOrder].
func readPageInOrder[T any](
	ctx context.Context, t Tree, op string, l list, limit int, scan pgx.RowToFunc[T],
) (Page[T], error) {
	l.where.add(l.after != nil, l.place+l.onward()+"?", l.after)
	if !slices.ContainsFunc(l.routes, route.isOrdered) {
		l.addRoute(true, stretch{indexed: l.whole}) // all of the owner's rows
	}
	shortest, err := l.shortestRoute(ctx, t, op, limit)
	if err != nil {
		return Page[T]{}, err
	}
	sql, args := l.selectPage(shortest, limit)
	return page(ctx, t, op, limit, scan, sql, args...)
}

// shortestRoute tries each route for a number of rows, which it raises until one yields
// the page. So the cost is a small multiple of that of the best route. A folder with few
// entries is then found by its path, and one with many by going through the list.
func (l *list) shortestRoute(ctx context.Context, t Tree, op string, limit int) (route, error) {
	if len(l.routes) == 1 {
		return l.routes[0], nil
	}
	for budget := 4 * (limit + 1); ; budget *= 4 {
		for _, r := range l.routes {
			sql, args := l.selectSuffices(r, limit, budget)
			suffices, err := one(ctx, t, op, pgx.RowTo[bool], sql, args...)
			if err != nil {
				return nil, err
			}
			if suffices {
				return r, nil
			}
		}
	}
}

// selectSuffices asks whether each stretch of a route ends, or fills a page, within budget rows.
func (l *list) selectSuffices(r route, limit, budget int) (string, []any) {
	args := slices.Clone(l.where.args)
	tests := column(r, func(s stretch) string {
		rows := l.selectStretch(s, "true", &args) + args.bind(" LIMIT ?", budget)
		ends := args.bind("count(*) < ?", budget)
		enough := limit
		if s.needsSorting() {
			enough = budget // Its first rows are not those of the page, so no number of them is enough.
		}
		fills := "count(*) FILTER (WHERE " + l.filter() + ") > " + args.bind("?", enough)
		return fmt.Sprintf("(SELECT %s OR %s FROM (%s) AS d)", ends, fills, rows)
	})
	return "SELECT " + strings.Join(tests, " AND "), args
}

// selectPage lacks the LIMIT clause, which [page] adds.
func (l *list) selectPage(r route, limit int) (string, []any) {
	args := slices.Clone(l.where.args)
	parts := column(r, func(s stretch) string {
		sql := l.selectStretch(s, l.filter(), &args)
		if !s.needsSorting() {
			sql += args.bind(" LIMIT ?", limit+1)
		}
		return "(" + sql + ")"
	})
	return fmt.Sprintf("SELECT DISTINCT ON (%[1]s) %[2]s FROM (%[3]s) AS d ORDER BY %[1]s%[4]s",
		l.place, l.columns, strings.Join(parts, " UNION ALL "), l.direction()), args
}

// selectStretch selects the rows of a stretch that pass a filter, in the order of its index.
func (l *list) selectStretch(s stretch, filter string, args *arguments) string {
	where := []string{"owner = $1", filter}
	if s.indexed != "" {
		where = append(where, s.indexed)
	}
	var order []string
	if s.key != "" {
		order = append(order, s.key+l.direction())
	}
	if s.needsSorting() {
		where = append(where, args.bind(s.bounds, s.args...))
	} else {
		where = append(where, l.seek(s, args))
		order = append(order, l.place+l.direction())
	}
	sql := "SELECT * FROM " + l.table + " WHERE " + strings.Join(where, " AND ")
	if len(order) > 0 {
		sql += " ORDER BY " + strings.Join(order, ", ")
	}
	return sql
}

// seek returns the condition for the rows of an ordered stretch that follow the page before.
// It never says "key = value": PostgreSQL would drop the key from the order, which other
// indexes then have too.
func (l *list) seek(s stretch, args *arguments) string {
	switch {
	case s.key == "" && l.after == nil:
		return "true"
	case s.key == "":
		return l.place + l.onward() + args.bind("?", l.after)
	}
	value := args.bind(s.value, s.args...)
	if l.after == nil {
		return fmt.Sprintf("%[1]s BETWEEN %[2]s AND %[2]s", s.key, value)
	}
	end := " <= "
	if l.descending {
		end = " >= "
	}
	start := fmt.Sprintf("(%s, %s)%s(%s, %s)", s.key, l.place, l.onward(), value, args.bind("?", l.after))
	return start + " AND " + s.key + end + value
}

// filter returns the list's conditions in a form that the planner does not look into.
func (l *list) filter() string { return "(true" + l.where.sql + ") IS TRUE" }

// onward returns the operator by which a later place in the list compares to an earlier one.
func (l *list) onward() string {
	if l.descending {
		return " < "
	}
	return " > "
}

func (l *list) direction() string {
	if l.descending {
		return " DESC"
	}
	return ""
}

// cursor returns the place that a page starts after, or nil for a zero one.
func cursor[T comparable](after T) any {
	var zero T
	if after == zero {
		return nil
	}
	return after
}
