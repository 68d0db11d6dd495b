package capspec

import (
	"cmp"
	"slices"
)

// sortChanges sorts by shape and key.
func sortChanges(changes []change) {
	if slices.ContainsFunc(changes, func(c change) bool { return c.shape != changes[0].shape }) {
		slices.SortFunc(changes, func(a, b change) int { return compareShapes(a.shape, b.shape) })
	}
	for len(changes) > 0 {
		n := countOfFirstShape(changes)
		sortByKey(changes[:n], 0)
		changes = changes[n:]
	}
}

// countOfFirstShape returns how many changes in a row have the shape of the first.
func countOfFirstShape(changes []change) int {
	n := 1
	for n < len(changes) && changes[n].shape == changes[0].shape {
		n++
	}
	return n
}

const (
	digitBits = 8
	digits    = 1 << digitBits
)

// sortByKey sorts changes whose keys agree in their first shift bits. Keys are hashes,
// so a radix sort is several times faster than comparing. It needs no second slice.
func sortByKey(changes []change, shift uint) {
	const many = 48
	if len(changes) < many {
		slices.SortFunc(changes, func(a, b change) int { return cmp.Compare(a.key, b.key) })
		return
	}
	if !slices.ContainsFunc(changes, func(c change) bool { return c.key != changes[0].key }) {
		return
	}
	start := 0
	for _, end := range groupByDigit(changes, shift) {
		if end-start > 1 {
			sortByKey(changes[start:end], shift+digitBits)
		}
		start = end
	}
}

// groupByDigit sorts by the digit of the keys that follows shift bits, and returns where each digit's changes end.
func groupByDigit(changes []change, shift uint) (ends [digits]int) {
	digitOf := func(c *change) uint8 { return uint8(c.key << shift >> (64 - digitBits)) }
	for i := range changes {
		ends[digitOf(&changes[i])]++
	}
	var next [digits]int // the first place of each digit that is not settled
	for digit := 1; digit < digits; digit++ {
		next[digit] = ends[digit-1]
		ends[digit] += ends[digit-1]
	}
	for digit, end := range ends {
		for next[digit] < end {
			c := &changes[next[digit]]
			home := &next[digitOf(c)]
			*c, changes[*home] = changes[*home], *c
			*home++
		}
	}
	return ends
}
