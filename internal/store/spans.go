package store

import (
	"slices"
	"strings"
	"unicode/utf8"
)

// span is the paths from low up to high, in byte order. High itself is not among them.
type span struct{ low, high string }

// justAfter returns the first text that sorts after path. No text in PostgreSQL holds a NUL.
func justAfter(path string) string { return path + "\x01" }

func spanOfPath(path string) span { return span{path, justAfter(path)} }

func spanBelow(folder string) span {
	low, high := below(folder)
	return span{low, high}
}

// spanOfPrefix returns the paths that start with a text, which must hold a slash.
func spanOfPrefix(prefix string) span {
	start := strings.TrimRight(prefix, string(utf8.MaxRune))
	last, size := utf8.DecodeLastRuneInString(start)
	next := last + 1
	for !utf8.ValidRune(next) { // The surrogates are no characters.
		next++
	}
	return span{prefix, start[:len(start)-size] + string(next)}
}

func (s span) isEmpty() bool { return s.low >= s.high }

func (s span) intersect(other span) span { return span{max(s.low, other.low), min(s.high, other.high)} }

// union returns the same paths as spans that are sorted, apart from each other, and not empty.
func union(spans []span) []span {
	spans = slices.DeleteFunc(slices.Clone(spans), span.isEmpty)
	slices.SortFunc(spans, func(a, b span) int { return strings.Compare(a.low, b.low) })
	var merged []span
	for _, s := range spans {
		if last := len(merged) - 1; last >= 0 && s.low <= merged[last].high {
			merged[last].high = max(merged[last].high, s.high)
		} else {
			merged = append(merged, s)
		}
	}
	return merged
}

// without returns what is left of s when the holes are taken out. They must lie within it.
func (s span) without(holes []span) []span {
	var left []span
	for _, hole := range union(holes) {
		left = append(left, span{s.low, hole.low})
		s.low = hole.high
	}
	return union(append(left, s))
}
