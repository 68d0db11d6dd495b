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
	// maxPairs bounds the work of intersecting two lists of stretches.
	maxPairs = 1 << 20
)

// stretch is the rows in a span that have all of some terms, which may be none.
type stretch struct {
	span
	terms []term
}

// reach is where a table's rows of a selection lie.
type reach struct {
	// spans are read whole. They are sorted and apart.
	spans []span
	// keyed are the stretches that have terms.
	keyed []stretch
}

func (s Selection) reachIn(table *keyedTable) reach {
	whole := spanBelow(s.Folder.String())
	if s.Condition == nil {
		return reach{spans: []span{whole}}
	}
	stretches := s.stretches(table, s.Condition)
	probes := 0
	for _, st := range stretches {
		probes += len(st.terms)
	}
	var r reach
	for _, st := range stretches {
		if len(st.terms) == 0 || probes > maxProbes {
			r.spans = append(r.spans, st.span)
		} else {
			r.keyed = append(r.keyed, st)
		}
	}
	r.spans = union(r.spans)
	if slices.Contains(r.spans, whole) {
		r.keyed = nil
	}
	return r
}

// stretches returns stretches that hold every row for which a condition is true.
func (s Selection) stretches(table *keyedTable, c *capspec.Condition) (found []stretch) {
	whole := spanBelow(s.Folder.String())
	switch c.Op {
	case capspec.OpOr:
		for _, operand := range c.Operands {
			found = append(found, s.stretches(table, operand)...)
		}
		return found
	case capspec.OpAnd:
		found = []stretch{{span: whole}}
		for _, operand := range c.Operands {
			found = intersect(found, s.stretches(table, operand))
		}
		return found
	case capspec.OpNot:
		for _, left := range whole.without(certainSpans(c.Operands[0])) {
			found = append(found, stretch{span: left})
		}
		return found
	case capspec.OpPathEquals, capspec.OpPathBelow:
		return []stretch{{span: certainSpans(c)[0]}}
	case capspec.OpPathMatches:
		return []stretch{{span: spanOfPrefix(c.Prefix)}}
	case capspec.OpKeyEquals:
		for _, t := range table.termsFor(c.Key, c.Value) {
			found = append(found, stretch{whole, []term{t}})
		}
		if found != nil && !s.IgnoreKeys {
			return found
		}
	case capspec.OpKeyResembles:
	}
	return []stretch{{span: whole}}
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

// intersect returns stretches that hold every row that is in both lists. If that is too much work, it returns a.
func intersect(a, b []stretch) (both []stretch) {
	if len(a)*len(b) > maxPairs {
		return a
	}
	for _, x := range a {
		for _, y := range b {
			if common := x.intersect(y.span); !common.isEmpty() {
				both = append(both, stretch{common, slices.Concat(x.terms, y.terms)})
			}
		}
		if len(both) > len(a)+len(b)+maxProbes {
			return a
		}
	}
	return both
}
