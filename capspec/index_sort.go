package capspec

import (
	"cmp"
	"maps"
	"math/bits"
	"slices"
)

// sortChanges sorts by shape and key. Keys are hashes, so many changes of one shape are
// first dealt out by the top bits of theirs, which is several times faster than comparing.
func sortChanges(changes []change) {
	const many = 512
	switch {
	case len(changes) < many:
		slices.SortFunc(changes, compareChanges)
		return
	case slices.IsSortedFunc(changes, compareChanges):
		return
	}
	topBits := bits.Len(uint(len(changes))) - 3
	ends := make([]int32, 1<<topBits+1)
	for i := range changes {
		ends[changes[i].key>>(64-topBits)+1]++
	}
	for i := range ends[1:] {
		ends[i+1] += ends[i]
	}
	dealt := make([]change, len(changes))
	for _, c := range changes {
		end := &ends[c.key>>(64-topBits)]
		dealt[*end] = c
		*end++
	}
	start := int32(0)
	for _, end := range ends {
		slices.SortFunc(dealt[start:end], compareChanges)
		start = end
	}
	gatherByShape(changes, dealt)
}

// gatherByShape copies changes in the order of their shapes, and keeps the order within each.
func gatherByShape(to, from []change) {
	if !slices.ContainsFunc(from, func(c change) bool { return c.shape != from[0].shape }) {
		copy(to, from)
		return
	}
	places := map[uint64]int{}
	for i := range from {
		places[from[i].order()]++
	}
	start := 0
	for _, order := range slices.Sorted(maps.Keys(places)) {
		count := places[order]
		places[order] = start
		start += count
	}
	for _, c := range from {
		to[places[c.order()]] = c
		places[c.order()]++
	}
}

func compareChanges(a, b change) int {
	if a.shape != b.shape {
		return compareShapes(a.shape, b.shape)
	}
	return cmp.Compare(a.key, b.key)
}
