package capspec

import (
	"slices"
	"strings"
)

// What the parts of an index take, in bytes. TestFootprintIsCloseToTheHeap holds them to the truth.
const (
	indexBytes    = 2048
	specBytes     = 450 // the struct, and the rounding of its strings
	memberBytes   = 64  // of a filter or the like, beside its text
	wildcardBytes = 160
	keyBytes      = 96
	filingBytes   = 72 // a leaf or a place in a pile, and a share of the forks above
	termBytes     = 30 // a share of the group that a term can make
	pileBytes     = 48
)

// Footprint estimates the bytes of memory that the index keeps alive.
func (ix *Index) Footprint() int { return indexBytes + ix.bytes }

// footprint estimates the memory of the spec itself.
func (s *Spec) footprint() int {
	members := s.ObjectFilters.Len() + s.ArgumentFilters.Len() + s.Ext.Other.Len()
	for _, callback := range s.Ext.Callbacks {
		members += 2 + callback.Headers.Len()
	}
	if s.inert != nil {
		members += s.inert.unknown.Len() + len(s.inert.within)
	}
	bytes := specBytes + int(s.jsonBytes)*5/4 + members*memberBytes + s.Path.footprint(s.Path.text)
	if more := s.Grantee.more; more != nil {
		bytes += keyBytes*(1+len(more.keys)) + more.pattern.footprint(s.Grantee.text)
	}
	return bytes
}

// footprint estimates the memory of what was compiled from text.
func (w *wildcards) footprint(text string) int {
	bytes := len(w.rest) * memberBytes
	hasGlob := slices.ContainsFunc(w.rest, func(s segment) bool { return s.glob != nil && s.glob != anySegment })
	switch {
	case hasGlob: // The library keeps the text several times over.
		bytes += 3*len(text) + wildcardBytes*(1+strings.Count(text, "*")+strings.Count(text, "?"))
	case !strings.HasPrefix(text, w.lead):
		bytes += len(w.lead)
	}
	return bytes
}

// filingFootprint estimates the memory that a spec with the given terms takes in one bucket.
func filingFootprint(terms []term) int {
	const usual = 3 // Most specs are told apart by the first of these.
	bytes := filingBytes + termBytes*max(0, len(terms)-usual)
	for _, t := range terms {
		if t.flags&firstObjectFilter != 0 {
			bytes += pileBytes
		}
	}
	return bytes
}
