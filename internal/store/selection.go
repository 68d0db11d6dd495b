package store

import (
	"slices"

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
}

const (
	// maxProbes bounds the places in control_keys that one scan reads. A selection with more goes by its paths.
	maxProbes = 500
	// maxPairs bounds the work of intersecting two lists of regions.
	maxPairs = 1 << 20
)

// region is the rows in a span that have all of some terms, which may be none.
type region struct {
	span
	terms []term
}

// reach is where a table's rows of a selection lie.
type reach struct {
	// spans are read whole. They are sorted and apart.
	spans []span
	// keyed are the regions that have terms.
	keyed []region
}

func (s Selection) reachIn(table *keyedTable) reach {
	whole := spanBelow(s.Folder.String())
	if s.Condition == nil {
		return reach{spans: []span{whole}}
	}
	regions := s.regions(table, s.Condition)
	probes := 0
	for _, reg := range regions {
		probes += len(reg.terms)
	}
	var r reach
	for _, reg := range regions {
		if len(reg.terms) == 0 || probes > maxProbes {
			r.spans = append(r.spans, reg.span)
		} else {
			r.keyed = append(r.keyed, reg)
		}
	}
	r.spans = union(r.spans)
	if slices.Contains(r.spans, whole) {
		r.keyed = nil
	}
	return r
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
		return []region{{span: spanOfPrefix(c.Prefix)}}
	case capspec.OpKeyEquals:
		for _, t := range table.termsFor(c.Key, c.Value) {
			found = append(found, region{whole, []term{t}})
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
				both = append(both, region{common, slices.Concat(x.terms, y.terms)})
			}
		}
		if len(both) > len(a)+len(b)+maxProbes {
			return a
		}
	}
	return both
}
