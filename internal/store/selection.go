package store

import (
	"cmp"
	"slices"
	"strings"

	"github.com/caphub/caphub/capspec"
)

// Selection is the assets or objects below a folder that are worth reading. It holds all that
// meet its condition, and may hold others, so each must still be decided.
type Selection struct {
	Folder capspec.Path
	// Condition is that of a plan for the folder. Nil selects everything.
	Condition *capspec.Condition
	// IgnoreKeys says that the condition's tests of keys are not about the stored ones.
	IgnoreKeys bool
	// Where are keys that a row must also have, as an allow's object filters compare.
	Where capspec.Values
}

const (
	// maxProbes bounds the places in indexes that one scan reads. A selection with more goes by its paths.
	maxProbes = 500
	// maxPairs bounds the work of intersecting two lists of regions.
	maxPairs = 1 << 20
)

// mark is something that an index finds rows by: the ending of their paths, or if that is empty, a term.
type mark struct {
	ending string
	term   term
}

func (m mark) isEnding() bool { return m.ending != "" }

// region is the rows in a span that have all of some marks, which may be none.
type region struct {
	span
	marks []mark
}

// reach is where a table's rows of a selection lie.
type reach struct {
	// spans are read whole. They are sorted and apart.
	spans []span
	// marked are the regions that have marks.
	marked []region
}

func (s Selection) reachIn(table *keyedTable) reach {
	whole := spanBelow(s.Folder.String())
	regions := []region{{span: whole}}
	if s.Condition != nil {
		regions = distinct(s.regions(table, s.Condition))
	}
	if countMarks(regions) > maxProbes {
		regions = distinct(column(regions, region.withoutEndings))
	}
	regions = s.narrowByWhere(table, regions)
	tooMany := countMarks(regions) > maxProbes
	var r reach
	for _, reg := range regions {
		if len(reg.marks) == 0 || tooMany {
			r.spans = append(r.spans, reg.span)
		} else {
			r.marked = append(r.marked, reg)
		}
	}
	r.spans = union(r.spans)
	if slices.Contains(r.spans, whole) {
		r.marked = nil
	}
	return r
}

// narrowByWhere returns regions that hold those rows of the planned ones which have the keys in Where.
func (s Selection) narrowByWhere(table *keyedTable, planned []region) []region {
	everyKey := &capspec.Condition{Op: capspec.OpAnd}
	for name, value := range s.Where.All() {
		isEqual := &capspec.Condition{Op: capspec.OpKeyEquals, Key: name, Value: value}
		everyKey.Operands = append(everyKey.Operands, isEqual)
	}
	sought := s.regions(table, everyKey)
	if countMarks(sought) == 0 {
		return planned
	}
	var paths, wider []region
	for _, reg := range planned {
		if reg.span == spanOfPath(reg.low) { // To read one row costs no more than to look for it.
			paths = append(paths, region{span: reg.span})
		} else {
			wider = append(wider, reg)
		}
	}
	both := intersect(sought, wider)
	// The plan gives way, or a caller with many specs would have all that it may read gone through.
	if countMarks(both) > maxProbes {
		both = sought
	}
	return append(paths, both...)
}

// distinct returns each region once. Patterns that differ only in their middle have the same one.
func distinct(regions []region) []region {
	slices.SortFunc(regions, compareRegions)
	return slices.CompactFunc(regions, func(a, b region) bool { return compareRegions(a, b) == 0 })
}

func compareRegions(a, b region) int {
	byMarks := slices.CompareFunc(a.marks, b.marks, func(a, b mark) int {
		return cmp.Or(strings.Compare(a.ending, b.ending), cmp.Compare(a.term, b.term))
	})
	return cmp.Or(byMarks, strings.Compare(a.low, b.low), strings.Compare(a.high, b.high))
}

func countMarks(regions []region) (count int) {
	for _, reg := range regions {
		count += len(reg.marks)
	}
	return count
}

func (r region) withoutEndings() region {
	return region{r.span, slices.DeleteFunc(slices.Clone(r.marks), mark.isEnding)}
}

// regions returns regions that hold every row for which a condition is true.
func (s Selection) regions(table *keyedTable, c *capspec.Condition) (found []region) {
	whole := spanBelow(s.Folder.String())
	switch c.Op {
	case capspec.OpOr:
		for _, operand := range c.Operands {
			found = append(found, s.regions(table, operand)...)
		}
		return found
	case capspec.OpAnd:
		found = []region{{span: whole}}
		for _, operand := range c.Operands {
			found = intersect(found, s.regions(table, operand))
		}
		return found
	case capspec.OpNot:
		for _, left := range whole.without(certainSpans(c.Operands[0])) {
			found = append(found, region{span: left})
		}
		return found
	case capspec.OpPathEquals, capspec.OpPathBelow:
		return []region{{span: certainSpans(c)[0]}}
	case capspec.OpPathMatches:
		matching := region{span: spanOfPrefix(c.Prefix)}
		if ending := endingOf(c.Suffix); ending != "" {
			matching.marks = []mark{{ending: ending}}
		}
		return []region{matching}
	case capspec.OpKeyEquals:
		for _, t := range table.termsFor(c.Key, c.Value) {
			found = append(found, region{whole, []mark{{term: t}}})
		}
		if found != nil && !s.IgnoreKeys {
			return found
		}
	case capspec.OpKeyResembles:
	}
	return []region{{span: whole}}
}

// certainSpans returns spans in which a condition is true for every row.
func certainSpans(c *capspec.Condition) (spans []span) {
	switch c.Op {
	case capspec.OpOr:
		for _, operand := range c.Operands {
			spans = append(spans, certainSpans(operand)...)
		}
	case capspec.OpPathEquals:
		spans = []span{spanOfPath(c.Path.String())}
	case capspec.OpPathBelow:
		spans = []span{spanBelow(c.Path.String())}
	case capspec.OpAnd, capspec.OpNot, capspec.OpPathMatches, capspec.OpKeyEquals, capspec.OpKeyResembles:
	}
	return spans
}

// intersect returns regions that hold every row that is in both lists. If that is too much work, it returns a.
func intersect(a, b []region) (both []region) {
	if len(a)*len(b) > maxPairs {
		return a
	}
	for _, x := range a {
		for _, y := range b {
			if common := x.intersect(y.span); !common.isEmpty() {
				both = append(both, region{common, slices.Concat(x.marks, y.marks)})
			}
		}
		if len(both) > len(a)+len(b)+maxProbes {
			return a
		}
	}
	return both
}
