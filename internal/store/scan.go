package store

import (
	"context"
	"slices"

	"github.com/jackc/pgx/v5"

	"github.com/caphub/caphub/capspec"
)

// Scanner reads the rows of a [Selection] in the order of their paths.
//
// Its statements do not depend on statistics. Each subquery has one index that gives its order,
// and a LIMIT that the planner cannot know, so that it never reads a whole span to sort it.
type Scanner[T any] struct {
	tree   Tree
	table  *keyedTable
	folder span
	reach  reach
	scan   pgx.RowToFunc[T]
	pathOf func(T) capspec.Path
}

// Scanned is what one step of a [Scanner] has read. It may have no items and still go on.
type Scanned[T any] struct {
	Items []T
	// Through is the path after which the scan goes on. It is empty at the end.
	Through string
}

// ScanAssets returns a scanner of assets, without their content.
func (t Tree) ScanAssets(s Selection) *Scanner[*Asset] {
	return &Scanner[*Asset]{
		tree: t, table: assetsTable, folder: spanBelow(s.Folder.String()), reach: s.reachIn(assetsTable),
		scan: scanAsset, pathOf: func(a *Asset) capspec.Path { return a.Path },
	}
}

// ScanObjects returns a scanner of objects.
func (t Tree) ScanObjects(s Selection) *Scanner[*Object] {
	return &Scanner[*Object]{
		tree: t, table: objectsTable, folder: spanBelow(s.Folder.String()), reach: s.reachIn(objectsTable),
		scan: scanObject, pathOf: func(o *Object) capspec.Path { return o.Path },
	}
}

// Narrows reports whether the scanner passes over any part of its folder.
func (s *Scanner[T]) Narrows() bool { return !slices.Contains(s.reach.spans, s.folder) }

// Next returns up to limit of the rows after a path.
func (s *Scanner[T]) Next(ctx context.Context, after string, limit int) (Scanned[T], error) {
	window := s.folder
	window.low = max(window.low, justAfter(after))
	listed, err := s.listByMarks(ctx, window, limit)
	if err != nil {
		return Scanned[T]{}, err
	}
	if listed.through != "" {
		window.high = justAfter(listed.through)
	}
	spans := slices.Concat(s.reach.spans, column(listed.paths, spanOfPath))
	spans = union(column(spans, window.intersect))
	if len(spans) == 0 {
		return Scanned[T]{Through: listed.through}, nil
	}
	found, err := page(ctx, s.tree, "listing "+s.table.name, limit, s.scan, `
		SELECT found.* FROM unnest($2::text[], $3::text[]) WITH ORDINALITY AS span (low, high, place),
			LATERAL (`+s.table.inSpan+` LIMIT (SELECT $4::bigint)) AS found
		ORDER BY span.place`,
		column(spans, func(s span) string { return s.low }),
		column(spans, func(s span) string { return s.high }),
		limit+1)
	if err != nil {
		return Scanned[T]{}, err
	}
	if found.More {
		return Scanned[T]{Items: found.Items, Through: s.pathOf(found.Items[len(found.Items)-1]).String()}, nil
	}
	return Scanned[T]{Items: found.Items, Through: listed.through}, nil
}

// maxEntries bounds the entries of indexes that one step of a scan reads.
const maxEntries = 20_000

// pathList is the start of a list of paths.
type pathList struct {
	paths []string
	// through is the path up to which the list is whole. It is empty if all of it is.
	through string
}

// reachesFurther reports whether the list is whole for longer than the other, or as long with fewer paths.
func (l pathList) reachesFurther(other pathList) bool {
	if l.through == other.through {
		return len(l.paths) < len(other.paths)
	}
	return l.through == "" || other.through != "" && l.through > other.through
}

func (l *pathList) add(other pathList) {
	l.paths = append(l.paths, other.paths...)
	if l.reachesFurther(other) {
		l.through = other.through
	}
}

// probe is the entries of one mark within a span.
type probe struct {
	span
	mark
}

// listByMarks returns the first paths in a window that may have the marks of one of the marked regions.
func (s *Scanner[T]) listByMarks(ctx context.Context, window span, limit int) (pathList, error) {
	var probes []probe
	var markCounts []int
	// keyed spans all that is searched by terms. It is empty if nothing is.
	keyed := span{low: window.high, high: window.low}
	for _, reg := range s.reach.marked {
		part := reg.intersect(window)
		if part.isEmpty() {
			continue
		}
		for _, m := range reg.marks {
			probes = append(probes, probe{part, m})
			if !m.isEnding() {
				keyed = span{min(keyed.low, part.low), max(keyed.high, part.high)}
			}
		}
		markCounts = append(markCounts, len(reg.marks))
	}
	if len(probes) == 0 {
		return pathList{}, nil
	}
	probes = append(probes, probe{keyed, mark{term: tooManyKeys}})
	unfiled, lists, err := s.readProbes(ctx, keyed, probes, min(limit+1, maxEntries/len(probes)))
	if err != nil {
		return pathList{}, err
	}
	listed := unfiled
	listed.add(lists[len(lists)-1])
	for _, count := range markCounts {
		// A row must have all marks of its region, so the rarest of them will do.
		rarest := lists[0]
		for _, list := range lists[1:count] {
			if list.reachesFurther(rarest) {
				rarest = list
			}
		}
		listed.add(rarest)
		lists = lists[count:]
	}
	return listed, nil
}

// readProbes returns up to limit paths for each probe, and of the unfiled rows in a span. That
// is one statement, so that a row which is being filed is in one or the other.
func (s *Scanner[T]) readProbes(
	ctx context.Context, keyed span, probes []probe, limit int,
) (unfiled pathList, probed []pathList, err error) {
	lists := make([]pathList, 1+len(probes))
	err = s.tree.each(ctx, "searching control keys and endings", func(row pgx.CollectableRow) error {
		var place int
		var path string
		if err := row.Scan(&place, &path); err != nil {
			return err
		}
		list := &lists[place]
		list.paths = append(list.paths, path)
		if len(list.paths) == limit {
			list.through = slices.Max(list.paths)
		}
		return nil
	}, `
		SELECT 0::bigint, path FROM (
			SELECT path FROM `+s.table.name+`
			WHERE owner = $1 AND path COLLATE "POSIX" >= $2 AND path COLLATE "POSIX" < $3 AND `+s.table.unfiled()+`
			ORDER BY path COLLATE "POSIX" LIMIT (SELECT $4::bigint)) AS unfiled
		UNION ALL
		SELECT probe.place, entry.path
		FROM unnest($5::bigint[], $6::text[], $7::text[], $8::text[])
				WITH ORDINALITY AS probe (term, ending, low, high, place),
			LATERAL ((
				SELECT path FROM control_keys
				WHERE probe.ending = '' AND owner = $1 AND term = probe.term AND path >= probe.low AND path < probe.high
				ORDER BY path LIMIT (SELECT $4::bigint)
			) UNION ALL (
				SELECT path FROM `+s.table.name+`
				WHERE probe.ending <> '' AND owner = $1 AND `+endingSQL+` = probe.ending AND `+s.table.exists+`
					AND path COLLATE "POSIX" >= probe.low AND path COLLATE "POSIX" < probe.high
				ORDER BY path COLLATE "POSIX" LIMIT (SELECT $4::bigint)
			)) AS entry`,
		keyed.low, keyed.high, limit,
		column(probes, func(p probe) term { return p.term }),
		column(probes, func(p probe) string { return p.ending }),
		column(probes, func(p probe) string { return p.low }),
		column(probes, func(p probe) string { return p.high }))
	return lists[0], lists[1:], err
}
