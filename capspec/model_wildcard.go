package capspec

import (
	"errors"
	"fmt"
	"strings"

	"github.com/gobwas/glob"
	"golang.org/x/text/unicode/norm"
)

const maxWildcards = 32

// specialInPattern are the characters that do not stand for themselves.
const specialInPattern = `*?\`

// wildcards is a compiled pattern over segments. Each segment is matched by
// itself, which keeps the glob library away from its slow cases.
type wildcards struct {
	lead string    // the leading literal segments, joined
	rest []segment // the segments from the first wildcard on
	deep bool      // a last "*" follows them
	// trailingSlash says that a [Pattern] was typed with a slash at its end, which is dropped.
	// Here it takes no room, which keeps a [Spec] in a smaller size class of the allocator.
	trailingSlash bool
}

type segment struct {
	head string        // the text before the first wildcard, or all of a literal
	glob *glob.Pattern // nil for a literal
}

// anySegment is shared because a lone "*" is by far the most common glob.
var anySegment = glob.MustCompile("*")

// compileWildcards needs a separator of one byte.
func compileWildcards(text, separator string) (wildcards, error) {
	var w wildcards
	count := 0
	end := strings.LastIndex(text, separator)
	if last := text[end+1:]; last == "*" || last == "**" {
		w.deep = true
		text = text[:max(end, 0)]
		count = 1
	}
	if !strings.ContainsAny(text, specialInPattern) { // Most patterns are a path or a folder.
		w.lead = text
		return w, nil
	}
	var lead []string
	for part := range strings.SplitSeq(text, separator) {
		s, err := compileSegment(part, &count)
		if err != nil {
			return wildcards{}, err
		}
		if s.glob == nil && w.rest == nil {
			lead = append(lead, s.head)
		} else {
			w.rest = append(w.rest, s)
		}
	}
	w.lead = strings.Join(lead, separator)
	if strings.HasPrefix(text, w.lead) {
		w.lead = text[:len(w.lead)] // share the memory
	}
	return w, nil
}

// compileSegment adds the wildcards that it meets to count.
func compileSegment(text string, count *int) (segment, error) {
	if !strings.ContainsAny(text, specialInPattern) {
		return segment{head: text}, nil
	}
	var s segment
	var source, run strings.Builder
	endRun := func() {
		literal := norm.NFC.String(run.String()) // an escape may have parted a letter from its accent
		if source.Len() == 0 {
			s.head = literal
		}
		source.WriteString(glob.QuoteMeta(literal))
		run.Reset()
	}
	for i := 0; i < len(text); i++ {
		switch c := text[i]; c {
		case '\\':
			i++
			if i == len(text) {
				return s, errors.New(`a segment ends in "\": write "\\" for a backslash; a slash cannot be escaped`)
			}
			run.WriteByte(text[i])
		case '*', '?':
			if strings.HasPrefix(text[i:], "**") {
				return s, errors.New(`"**" is allowed only as the whole last segment: use "*" within a segment`)
			}
			*count++
			if *count > maxWildcards {
				return s, fmt.Errorf("a pattern may have at most %d wildcards", maxWildcards)
			}
			endRun()
			source.WriteByte(c)
		default:
			run.WriteByte(c)
		}
	}
	literal := source.Len() == 0
	endRun()
	var err error
	switch {
	case literal:
	case text == "*":
		s.glob = anySegment
	default:
		s.glob, err = glob.Compile(source.String())
	}
	return s, err
}

func (w *wildcards) match(s string, separator byte) bool {
	more := true // s holds at least one more segment
	if w.lead != "" {
		rest, ok := strings.CutPrefix(s, w.lead)
		more = rest != ""
		if !ok || more && rest[0] != separator {
			return false
		}
		s = rest[min(1, len(rest)):]
	}
	for i := range w.rest {
		if !more {
			return false
		}
		part := s
		end := strings.IndexByte(s, separator)
		more = end >= 0
		if more {
			part, s = s[:end], s[end+1:]
		}
		if !w.rest[i].match(part) {
			return false
		}
	}
	return more == w.deep
}

func (s *segment) match(text string) bool {
	if s.glob == nil {
		return text == s.head
	}
	return s.glob.Match(text)
}
