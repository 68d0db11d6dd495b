package capspec

import (
	"cmp"
	"errors"
	"strings"

	"golang.org/x/text/unicode/norm"
)

// Pattern is the "path" of a spec: the paths that it covers, relative to the
// owner's root, and perhaps one field of them.
type Pattern struct {
	wildcards
	text  string // as it was written, without the field
	field Field
}

// ParsePattern reads a pattern of the given owner. Below a base that is not the
// root, s is relative to it even if it starts with a DID, and "." is the base.
func ParsePattern(owner DID, base Path, s string) (Pattern, error) {
	text, fragment, hasField := cutField(s)
	var p Pattern
	var err error
	if hasField {
		if p.field, err = parseField(fragment); err != nil {
			return Pattern{}, err
		}
	}
	if p.text, err = rootRelative(owner, base, text); err != nil {
		return Pattern{}, err
	}
	if len(p.text)+len(fragment) > maxPathBytes {
		return Pattern{}, errPathTooLong
	}
	for segment := range strings.SplitSeq(p.text, "/") {
		if err := checkSegment(strings.ReplaceAll(segment, `\.`, ".")); err != nil {
			return Pattern{}, err
		}
	}
	if p.wildcards, err = compileWildcards(p.text, "/"); err != nil {
		return Pattern{}, err
	}
	p.trailingSlash = strings.HasSuffix(text, "/")
	// With its escapes taken out, the first segment may turn out to be a DID.
	if _, err := dropOwner("", p.lead); err != nil {
		return Pattern{}, err
	}
	return p, nil
}

func rootRelative(owner DID, base Path, text string) (string, error) {
	if !base.IsRoot() && (text == "." || text == "./") {
		return base.Literal().text, nil
	}
	if text == "." {
		return "", errors.New(`"." names the base, and there is none: write "*" for everything`)
	}
	text, err := trimPath(text)
	if err != nil {
		return "", err
	}
	if base.IsRoot() {
		return dropOwner(owner, text)
	}
	return base.Literal().text + "/" + text, nil
}

// cutField splits s at its first "#" that is not escaped.
func cutField(s string) (text, field string, found bool) {
	for i := 0; i < len(s); i++ {
		switch s[i] {
		case '\\':
			i++
		case '#':
			return s[:i], s[i+1:], true
		}
	}
	return s, "", false
}

var patternEscaper = strings.NewReplacer(`\`, `\\`, `*`, `\*`, `?`, `\?`, `#`, `\#`)

// Literal returns the pattern that matches p and nothing else.
func (p Path) Literal() Pattern {
	return Pattern{text: patternEscaper.Replace(p.text), wildcards: wildcards{lead: p.text}}
}

// Below returns the pattern that matches everything below p, but not p itself.
func (p Path) Below() Pattern {
	below := p.Literal()
	below.text = strings.TrimPrefix(below.text+"/*", "/")
	below.deep = true
	return below
}

// Match reports whether the pattern covers path, as it does in an allow: no
// wildcard reaches ".hub".
func (p *Pattern) Match(path Path) bool {
	return (p.lead != "" || !path.IsAdministrative()) && p.matchInDeny(path)
}

func (p *Pattern) matchInDeny(path Path) bool { return p.match(path.text, '/') }

// Prefix returns the segments before the first wildcard. Everything that the
// pattern matches is that path or lies below it.
func (p Pattern) Prefix() Path { return Path{p.lead} }

// Example returns a path that the pattern matches, with the wildcards filled in
// by text that only wildcards can match.
func (p Pattern) Example() Path {
	var path strings.Builder
	for i := 0; i < len(p.text); i++ {
		if c := p.text[i : i+1]; c != `\` {
			path.WriteString(anonymize(c))
			continue
		}
		i++ // The escaped character stands for itself.
		if i < len(p.text) {
			path.WriteByte(p.text[i])
		}
	}
	return Path{norm.NFC.String(path.String())}
}

// Field returns the field after the "#", which is empty if there is none.
func (p Pattern) Field() Field { return p.field }

// String returns the pattern, relative to the owner's root.
func (p Pattern) String() string { return p.withField(p.text) }

// liesIn reports whether the pattern lies at or below a base other than the root.
func (p Pattern) liesIn(base Path) bool { return !base.IsRoot() && within(p.lead, base.text) }

// relativeTo writes the pattern as it reads below base, if it lies there.
func (p Pattern) relativeTo(base Path) string {
	if !p.liesIn(base) {
		return p.String()
	}
	text := p.text
	for range strings.Count(base.text, "/") + 1 {
		_, text, _ = strings.Cut(text, "/")
	}
	return p.withField(cmp.Or(text, "."))
}

func (p Pattern) withField(text string) string {
	if p.field == "" {
		return text
	}
	return text + "#" + string(p.field)
}

// Contains reports whether p plainly matches every path that other does. It may
// say no for two different patterns that happen to agree.
func (p Pattern) Contains(other Pattern) bool {
	switch {
	case p.text == other.text:
		return true
	case other.rest == nil && !other.deep:
		return p.Match(other.Prefix())
	case p.rest != nil || !p.deep:
		return false
	case p.lead == "":
		return !other.Prefix().IsAdministrative()
	}
	return within(other.lead, p.lead)
}
