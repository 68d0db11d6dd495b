package capspec

import (
	"cmp"
	"slices"

	"github.com/caphub/caphub/crudx"
	"github.com/caphub/caphub/internal/jsondoc"
)

// Beyond these bounds, fields are not compared further and both stay denied.
const (
	maxFieldWildcards = 8
	maxCommonFields   = 1000
)

func compareFieldDenies(a, b FieldDeny) int {
	return cmp.Or(cmp.Compare(a.Field, b.Field), cmp.Compare(a.Levels, b.Levels))
}

// mergeFields returns the field denies of all lists, sorted, with each field once.
func mergeFields(lists ...[]FieldDeny) []FieldDeny {
	var all, merged []FieldDeny
	for _, list := range lists {
		all = append(all, list...)
	}
	slices.SortFunc(all, compareFieldDenies)
	for _, f := range all {
		if last := len(merged) - 1; last >= 0 && merged[last].Field == f.Field {
			merged[last].Levels |= f.Levels
		} else {
			merged = append(merged, f)
		}
	}
	return merged
}

// commonFields returns what every one of the merged lists denies. Where pointers
// cannot say that exactly, it errs towards denying more.
func commonFields(lists [][]FieldDeny, op crudx.Set) []FieldDeny {
	if len(lists) == 0 {
		return nil
	}
	// Sorted, so that the order in which specs were found cannot show.
	slices.SortFunc(lists, func(a, b []FieldDeny) int { return slices.CompareFunc(a, b, compareFieldDenies) })
	lists = slices.CompactFunc(lists, slices.Equal)
	common := lists[0]
	for _, list := range lists[1:] {
		if len(common) > maxCommonFields {
			break
		}
		var both []FieldDeny
		for _, a := range common {
			for _, b := range list {
				both = append(both, intersectFields(a, b, op)...)
			}
		}
		common = mergeFields(slices.DeleteFunc(both, func(f FieldDeny) bool { return f.Levels == crudx.None }))
	}
	return common
}

// intersectFields returns what both of two field denies forbid in an operation.
func intersectFields(a, b FieldDeny, op crudx.Set) []FieldDeny {
	tokensA := a.Field.Tokens()
	tokensB := b.Field.Tokens()
	switch {
	case slices.Equal(tokensA, tokensB):
		return []FieldDeny{{min(a.Field, b.Field), a.Levels & b.Levels}}
	case countWildcards(tokensA)+countWildcards(tokensB) > maxFieldWildcards:
		return []FieldDeny{a, b}
	}
	levels := a.Levels & b.Levels
	if op == crudx.Update {
		levels = levelsAtDepth(a, len(tokensB)) & levelsAtDepth(b, len(tokensA))
	}
	switch {
	case coversField(tokensA, tokensB, true):
		return []FieldDeny{{b.Field, levels}}
	case coversField(tokensB, tokensA, true):
		return []FieldDeny{{a.Field, levels}}
	}
	var both []FieldDeny
	for _, pointer := range overlap("", tokensA, tokensB) {
		both = append(both, FieldDeny{Field(pointer), levels})
	}
	return both
}

func countWildcards(tokens []string) (n int) {
	for _, token := range tokens {
		if token == "*" {
			n++
		}
	}
	return n
}

// levelsAtDepth returns what a deny forbids on a field of the given depth that
// lies at or inside its own. Any update inside a field changes that field.
func levelsAtDepth(deny FieldDeny, depth int) crudx.Set {
	if deny.Levels.Has(crudx.Update) && depth > len(deny.Field.Tokens()) {
		return deny.Levels | writeLevels
	}
	return deny.Levels
}

// entersLists reports whether a token that meets a list applies to each element: see [Field].
func entersLists(token string) bool { return token != "*" && !jsondoc.IsIndex(token) }

// coversField reports whether all that inner names lies at or inside what outer
// names. At the top of an asset there is no list to meet.
func coversField(outer, inner []string, top bool) bool {
	switch {
	case len(outer) == 0 || len(inner) == 0:
		return len(outer) == 0
	case outer[0] != "*" && outer[0] != inner[0]:
		return false
	case outer[0] == "*" && entersLists(inner[0]) && !top && !coversField(outer[1:], inner, false):
		// Should the value be a list, outer's "*" stands for an element and inner's name
		// for a member of one. So the rest of outer has to cover all of inner too.
		return false
	}
	return coversField(outer[1:], inner[1:], false)
}

// overlap returns pointers, below the given one, to all that both a and b can name.
func overlap(pointer string, a, b []string) []string {
	if len(a) == 0 || len(b) == 0 {
		for _, token := range slices.Concat(a, b) {
			pointer += jsondoc.Pointer(token)
		}
		return []string{pointer}
	}
	if b[0] == "*" || entersLists(a[0]) {
		a, b = b, a // a now starts with the wider of the two steps
	}
	var found []string
	if a[0] == "*" || a[0] == b[0] {
		found = overlap(pointer+jsondoc.Pointer(b[0]), a[1:], b[1:])
	}
	if pointer != "" && !entersLists(a[0]) && entersLists(b[0]) {
		found = append(found, overlap(pointer+jsondoc.Pointer(a[0]), a[1:], b)...)
	}
	return found
}
