package capspec

import (
	"cmp"
	"hash/maphash"
	"slices"
	"strings"

	"golang.org/x/text/unicode/norm"

	"github.com/caphub/caphub/crudx"
)

// A term is one thing that must be true of a request for a spec to apply, such as that the
// second segment of its path ends in ".pdf". The shape says where to look, and the key is the
// hash of what must be there. So a request costs one probe for each shape in a [group], however
// many specs have it. Equal keys only make candidates: a collision costs time and nothing else.
type term struct {
	shape
	key uint64
}

type shape struct {
	segment uint16 // the segment of the path that the term is about, from 0
	length  uint16 // the bytes of text in it, or the levels of a levelsTerm
	kind    termKind
	flags   termFlags
}

type termKind uint8

const (
	noTerm termKind = iota // ends the terms of a spec

	// The literal text at the start, at the end and in the middle of a DID or handle pattern.
	nameHead
	nameTail
	nameInner

	rootTerm // the pattern starts with a wildcard
	leadTerm // the path up to and with the segment
	// The whole of a segment, and the literal text at its start, at its end and in its middle.
	segmentWhole
	segmentHead
	segmentTail
	segmentInner
	lastSegment // the path ends with the segment
	someSegment // the path has the segment, and perhaps more
	levelsTerm

	// An argument filter is two terms, so that a search can tell which arguments it was not given.
	argumentName
	argumentValue

	objectKey
	changingKey // a key that an update sets by itself
	versionKey  // one of those, which a create can also report as [Missing]
)

type termFlags uint8

const (
	// inherited marks a term of a spec that a delegation comes from.
	inherited termFlags = 1 << iota
	// firstObjectFilter marks the term at which an unknown object would stop the evaluator.
	firstObjectFilter
	// escapable marks the arguments of a deny with object filters. [evaluation.updateEscapes] ignores them.
	escapable
)

// order sorts shapes by their segment first.
func (s shape) order() uint64 {
	return uint64(s.segment)<<32 | uint64(s.length)<<16 | uint64(s.kind)<<8 | uint64(s.flags)
}

func compareShapes(a, b shape) int { return cmp.Compare(a.order(), b.order()) }

// maxTerms bounds the terms that are taken from one pattern or one set of filters,
// and so the depth of the index. Specs that differ only beyond it are tried in turn.
const maxTerms = 16

// termList gathers the terms of specs.
type termList struct {
	seed  maphash.Seed
	terms []term
	flags termFlags // of the terms that are added next
	// filtered says that the spec has had its [firstObjectFilter], or needs none.
	filtered bool
}

// addSpec adds the terms of a spec in one bucket of ix, and then a noTerm.
func (l *termList) addSpec(ix *Index, in bucket, spec *Spec) {
	l.flags = 0
	l.filtered = !in.isForDecisions()
	if in.hasPatterns() {
		l.addRuns(nameHead, 0, literalRuns(spec.Grantee.pattern()))
	}
	switch {
	case in == idBucket || in == parentBucket:
	case in.denies():
		l.addPath(&spec.Path)
		if !spec.ObjectFilters.IsZero() {
			l.flags = escapable
		}
		l.addFilters(spec)
	case in == callbackBucket:
		l.addPath(&spec.Path)
		l.addFilters(spec)
	case !spec.isDelegation() || in.isForAccounts():
		l.addReach(spec)
		l.addFilters(spec)
	case in == allowBucket:
		// Most queries leave the filters open, so all paths come before them.
		l.addChain(ix, spec, l.addReach)
		l.addChain(ix, spec, l.addFilters)
	default:
		// This is the evaluator's order, so a spec that a term rules out would have reported
		// nothing as missing, unless an object filter came before that term.
		l.addChain(ix, spec, func(link *Spec) {
			l.addReach(link)
			l.addFilters(link)
		})
	}
	l.terms = append(l.terms, term{})
}

// addChain calls add for a delegation and the specs above it.
func (l *termList) addChain(ix *Index, spec *Spec, add func(*Spec)) {
	l.flags = 0
	for link := range ix.chain(spec) {
		if link != nil {
			add(link)
		}
		l.flags = inherited
	}
}

// passesOnTheSameTerms reports whether two versions of a spec give its delegations the
// same terms. Either may be nil.
func passesOnTheSameTerms(a, b *Spec) bool {
	return a != nil && b != nil &&
		a.Delegable == b.Delegable &&
		a.Grantee.kind == b.Grantee.kind &&
		a.Parent == b.Parent &&
		a.Allow == b.Allow &&
		a.Path.text == b.Path.text &&
		slices.Equal(a.ArgumentFilters.members, b.ArgumentFilters.members) &&
		slices.Equal(a.ObjectFilters.members, b.ObjectFilters.members)
}

func (l *termList) add(s shape, key uint64) {
	s.flags |= l.flags
	l.terms = append(l.terms, term{s, key})
}

// addReach adds the path and the levels of an allow.
func (l *termList) addReach(spec *Spec) {
	l.addPath(&spec.Path)
	l.add(shape{kind: levelsTerm, length: uint16(spec.Allow)}, 0)
}

func (s shape) levels() crudx.Set { return crudx.Set(s.length) }

func (l *termList) addPath(p *Pattern) {
	limit := len(l.terms) + maxTerms
	var lead uint16
	if p.lead == "" {
		l.add(shape{kind: rootTerm}, 0)
	} else {
		lead = uint16(strings.Count(p.lead, "/") + 1)
		l.add(shape{kind: leadTerm, segment: lead - 1}, maphash.String(l.seed, p.lead))
	}
	written := pathCursor{path: p.text}
	for i := range p.rest {
		at := lead + uint16(i)
		if p.rest[i].glob == nil {
			l.add(shape{kind: segmentWhole, segment: at}, maphash.String(l.seed, p.rest[i].head))
		} else if written.seek(at) && written.segment() != "*" {
			l.addRuns(segmentHead, at, literalRuns(written.segment()))
		}
	}
	l.terms = l.terms[:min(len(l.terms), limit)]
	fixed := lead + uint16(len(p.rest))
	if p.deep {
		l.add(shape{kind: someSegment, segment: fixed}, 0)
	} else if fixed > 0 {
		l.add(shape{kind: lastSegment, segment: fixed - 1}, 0)
	}
}

// addRuns adds the literal runs of a glob. Head is nameHead or segmentHead.
func (l *termList) addRuns(head termKind, segment uint16, runs []string) {
	add := func(kind termKind, run string) {
		if run != "" {
			l.add(shape{kind: kind, segment: segment, length: uint16(len(run))}, maphash.String(l.seed, run))
		}
	}
	tail, inner := segmentTail, segmentInner
	if head == nameHead {
		tail, inner = nameTail, nameInner
	}
	last := len(runs) - 1
	add(head, runs[0])
	add(tail, runs[last])
	for i := 1; i < last; i++ {
		add(inner, runs[i])
	}
}

// literalRuns returns the text before, between and after the wildcards of a glob, as [compileSegment] reads it.
func literalRuns(glob string) []string {
	if !strings.Contains(glob, `\`) {
		return strings.Split(strings.ReplaceAll(glob, "?", "*"), "*")
	}
	var runs []string
	var run []byte
	for i := 0; i < len(glob); i++ {
		switch glob[i] {
		case '*', '?':
			runs = append(runs, norm.NFC.String(string(run)))
			run = run[:0]
		case '\\':
			i++
			run = append(run, glob[i])
		default:
			run = append(run, glob[i])
		}
	}
	return append(runs, norm.NFC.String(string(run)))
}

// pattern returns the text of a DID or handle pattern.
func (g *Grantee) pattern() string { return strings.TrimPrefix(g.text, handlePrefix) }

func (l *termList) addFilters(spec *Spec) {
	arguments := spec.ArgumentFilters.members
	for _, filter := range arguments[:min(len(arguments), maxTerms)] {
		name := maphash.String(l.seed, filter.name)
		l.add(shape{kind: argumentName}, name)
		l.add(shape{kind: argumentValue}, valueKey(l.seed, name, filter.value))
	}
	l.flags &^= escapable
	for i, filter := range spec.ObjectFilters.members {
		s := shape{kind: kindOfKey(filter.name)}
		if i >= maxTerms && s.kind != versionKey {
			continue
		}
		if !l.filtered {
			s.flags = firstObjectFilter
			l.filtered = true
		}
		l.add(s, valueKey(l.seed, maphash.String(l.seed, filter.name), filter.value))
	}
}

func kindOfKey(name string) termKind {
	switch name {
	case "version":
		return versionKey
	case "updated_by", "updated_at", "size", "content_type":
		return changingKey
	}
	return objectKey
}

// valueKey hashes a value with the hash of its name. Values that resemble each other
// have the same key, so that of a number comes from its significant digits alone.
func valueKey(seed maphash.Seed, name uint64, v Value) uint64 {
	text := v.text
	if mayBeNumber := strings.TrimLeft(text, "0123456789+-.eE") == ""; mayBeNumber {
		if exponent := strings.IndexAny(text, "eE"); exponent >= 0 {
			text = text[:exponent]
		}
		text = strings.Trim(strings.Replace(text, ".", "", 1), "-0")
	}
	const odd = 0x9E3779B97F4A7C15
	return name*odd + maphash.String(seed, text)
}

// pathCursor goes forward through the segments of a path.
type pathCursor struct {
	path       string
	passed     uint16 // the number of segments up to end
	start, end int
}

// seek moves on to a segment, and reports whether the path has it.
func (c *pathCursor) seek(segment uint16) bool {
	for c.passed <= segment {
		if c.passed > 0 {
			if c.isLast() {
				return false
			}
			c.start = c.end + 1
		}
		c.end = len(c.path)
		if length := strings.IndexByte(c.path[c.start:], '/'); length >= 0 {
			c.end = c.start + length
		}
		c.passed++
	}
	return true
}

func (c *pathCursor) segment() string { return c.path[c.start:c.end] }

func (c *pathCursor) isLast() bool { return c.end == len(c.path) }
