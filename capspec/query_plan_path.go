package capspec

import (
	"regexp"
	"strings"

	"golang.org/x/text/unicode/norm"
)

// matching returns the condition under which a pattern matches a path below the folder, as it does in a deny.
func (cs conditions) matching(pattern *Pattern, folder Path) *Condition {
	if pattern.rest == nil {
		return cs.matchingLead(&pattern.wildcards, folder)
	}
	depth := strings.Count(folder.text, "/") + 1
	if len(pattern.fixedSegments()) <= depth { // It can tell no two paths below the folder apart.
		return constant(pattern.matchInDeny(Path{folder.text + "/x"}))
	}
	segments := strings.Split(pattern.text, "/")
	start, _ := compileWildcards(strings.Join(segments[:depth], "/"), "/") // It comes from a pattern.
	if !start.match(folder.text, '/') {
		return never
	}
	// The folder takes the place of the segments that match it, which leaves a longer prefix to search by.
	text := folder.Literal().text + "/" + strings.Join(segments[depth:], "/")
	narrowed := Pattern{text: text}
	narrowed.wildcards, _ = compileWildcards(text, "/")
	if narrowed.rest == nil {
		return cs.matchingLead(&narrowed.wildcards, folder)
	}
	regex, suffix := narrowed.regex()
	return cs.test(Condition{
		Op:     OpPathMatches,
		Prefix: narrowed.lead + "/" + narrowed.rest[0].head,
		Regex:  regex,
		Suffix: suffix,
	})
}

// matchingLead is [conditions.matching] for a pattern with no wildcard but a last "*".
func (cs conditions) matchingLead(w *wildcards, folder Path) *Condition {
	switch {
	case w.lead == "" || within(folder.text, w.lead):
		return constant(w.deep)
	case !within(w.lead, folder.text):
		return never
	case w.deep:
		return cs.test(Condition{Op: OpPathBelow, Path: Path{w.lead}})
	}
	return cs.test(Condition{Op: OpPathEquals, Path: Path{w.lead}})
}

func constant(holds bool) *Condition {
	if holds {
		return always
	}
	return never
}

// regex returns a regular expression for the paths that the pattern matches in a deny,
// and the text in which they all end.
func (p Pattern) regex() (regex, suffix string) {
	text := strings.Join(p.fixedSegments(), "/")
	var out, run strings.Builder
	endRun := func(next string) {
		out.WriteString(regexp.QuoteMeta(norm.NFC.String(run.String()))) // as in compileSegment
		out.WriteString(next)
		run.Reset()
	}
	for i := 0; i < len(text); i++ {
		switch text[i] {
		case '*':
			endRun("[^/]*")
		case '?':
			endRun("[^/]")
		case '\\':
			i++
			run.WriteByte(text[i])
		default:
			run.WriteByte(text[i])
		}
	}
	if p.deep {
		endRun("/.+")
	}
	suffix = norm.NFC.String(run.String())
	endRun("$")
	return "^" + out.String(), suffix
}
