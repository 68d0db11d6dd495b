package capspec

import (
	"slices"
	"strings"

	"github.com/caphub/caphub/crudx"
	"github.com/caphub/caphub/internal/jsondoc"
)

// Effective returns a delegation as far as the specs above it let it go, or nil if
// that is nowhere. Any other spec is returned as it is. The result is for showing:
// an object filter may be a list of values that must all be there, and what one
// pattern cannot say of the path is in [Spec.Within].
func (ix *Index) Effective(spec *Spec) *Spec {
	if !spec.isDelegation() {
		return spec
	}
	effective := *spec
	var within []string
	for link := range ix.chain(spec) {
		if link == nil || link.inert != nil || !effective.narrowTo(link) {
			return nil
		}
		path, exact, overlaps := effective.Path.intersect(link.Path)
		if !overlaps || path.Prefix().IsAdministrative() {
			return nil
		}
		effective.Path = path
		if !exact {
			within = append(within, link.Path.String())
		}
	}
	if within != nil {
		effective.inert = &inertSpec{within: within}
	}
	return &effective
}

// Within returns the further patterns that a path must match, for a spec from [Index.Effective].
func (s *Spec) Within() (patterns []string) {
	if s.inert == nil {
		return nil
	}
	return slices.Clone(s.inert.within)
}

// narrowTo takes over the restrictions of another spec, apart from its path, and
// reports whether anything is still allowed.
func (s *Spec) narrowTo(other *Spec) bool {
	s.Allow &= other.Allow
	if !other.Outlasts(s) {
		s.ExpiresAt = other.ExpiresAt
	}
	s.NotBefore = other.FirstChance(s.NotBefore)
	if bound := other.Ext.MinSize; bound != nil && (s.Ext.MinSize == nil || *bound > *s.Ext.MinSize) {
		s.Ext.MinSize = bound
	}
	if bound := other.Ext.MaxSize; bound != nil && (s.Ext.MaxSize == nil || *bound < *s.Ext.MaxSize) {
		s.Ext.MaxSize = bound
	}
	for name, value := range other.ObjectFilters.All() {
		s.ObjectFilters = s.ObjectFilters.With(name, s.ObjectFilters.Get(name).including(value))
	}
	for name, value := range other.ArgumentFilters.All() {
		if own := s.ArgumentFilters.Get(name); !own.IsZero() && !own.equals(value) {
			return false // an argument has one value
		}
		s.ArgumentFilters = s.ArgumentFilters.With(name, value)
	}
	return s.Allow != crudx.None && !s.Expired(s.NotBefore)
}

// including returns a value that equals or holds the scalar, beside all that v does.
func (v Value) including(scalar Value) Value {
	switch {
	case v.IsZero():
		return scalar
	case v.equals(scalar) || v.holds(scalar.equals):
		return v
	}
	items := string(v.json())
	if v.kind == jsondoc.Array {
		items = items[1 : len(items)-1]
	}
	return Value{jsondoc.Array, "[" + items + "," + string(scalar.json()) + "]"}
}

// intersect returns a pattern for the paths that both match. Where two segments
// with wildcards differ it keeps p's, and is not exact.
func (p Pattern) intersect(other Pattern) (both Pattern, exact, overlaps bool) {
	ours := p.fixedSegments()
	theirs := other.fixedSegments()
	deep := p.deep && other.deep
	switch {
	case len(ours) < len(theirs) && p.deep:
		ours = append(ours, theirs[len(ours):]...)
	case len(ours) > len(theirs) && other.deep:
	case len(ours) != len(theirs) || p.deep != other.deep:
		return p, false, false
	}
	exact = true
	for i, segment := range theirs {
		switch {
		case segmentCovers(segment, ours[i]):
		case segmentCovers(ours[i], segment):
			ours[i] = segment
		case isLiteralSegment(ours[i]) || isLiteralSegment(segment):
			return p, false, false
		default:
			exact = false
		}
	}
	if deep {
		ours = append(ours, "*")
	}
	both, err := ParsePattern("", Path{}, strings.Join(ours, "/"))
	if err != nil { // too long, or too many wildcards
		return p, false, true
	}
	return both, exact, true
}

// fixedSegments returns the pattern's segments as they are written, but for a last "*".
func (p Pattern) fixedSegments() []string {
	segments := strings.Split(p.text, "/")
	if p.deep {
		return slices.Clip(segments[:len(segments)-1])
	}
	return segments
}

func isLiteralSegment(text string) bool {
	compiled, _ := compileSegment(text, new(int)) // it comes from a pattern
	return compiled.glob == nil
}

// segmentCovers reports whether one segment of a pattern plainly matches all that another does.
func segmentCovers(outer, inner string) bool {
	wide, _ := compileSegment(outer, new(int))
	narrow, _ := compileSegment(inner, new(int))
	return outer == "*" || outer == inner || narrow.glob == nil && wide.match(narrow.head)
}
