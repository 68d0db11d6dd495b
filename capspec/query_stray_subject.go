package capspec

import (
	"maps"
	"slices"
)

// StraySubject returns an argument of the envelope that looks as if it were meant
// to name a subject, or "". One that a spec filters on is taken as meant.
func (ix *Index) StraySubject(e *Envelope) string {
	if e.Subject != nil {
		return ""
	}
	for _, argument := range e.Arguments.members {
		if looksLikeSubject(argument.name) && ix.subjectFilters[argument.name] == 0 {
			return argument.name
		}
	}
	return ""
}

// countSubjectFilters counts in or out the spec's filters on arguments that look like a subject.
func (ix *Index) countSubjectFilters(spec *Spec, delta int) {
	for _, filter := range spec.ArgumentFilters.members {
		if !looksLikeSubject(filter.name) {
			continue
		}
		if !ix.ownsSubjectFilters {
			own := map[string]int{}
			maps.Copy(own, ix.subjectFilters)
			ix.subjectFilters = own
			ix.ownsSubjectFilters = true
		}
		ix.subjectFilters[filter.name] += delta
		if ix.subjectFilters[filter.name] == 0 {
			delete(ix.subjectFilters, filter.name)
		}
	}
}

var subjectNames = []string{"user", "did", "sub", "principal", "handle", "groups", "subj", "subjectid", "subjectdid"}

func looksLikeSubject(name string) bool {
	if len(name) > len("subject_did") {
		return false
	}
	name = foldName(name)
	return slices.Contains(subjectNames, name) || oneSlipApart(name, "subject")
}

// oneSlipApart reports whether two words differ at most by one letter that is
// added, dropped or changed, or by two that have changed places.
func oneSlipApart(a, b string) bool {
	same := sharedBytes(a, b)
	a, b = a[same:], b[same:]
	if len(a) < len(b) {
		a, b = b, a
	}
	switch {
	case len(a) != len(b):
		return a[1:] == b
	case len(a) < 2:
		return true
	}
	swapped := a[0] == b[1] && a[1] == b[0] && a[2:] == b[2:]
	return a[1:] == b[1:] || swapped
}
