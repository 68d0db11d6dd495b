package capspec

import (
	"errors"
	"fmt"
	"strings"
	"unicode"
	"unicode/utf8"

	"golang.org/x/text/unicode/norm"
)

const (
	maxPathBytes = 2048
	hubFolder    = ".hub"
)

// Path names one thing below an owner's root. No character in it is special.
// The zero Path is the root, which no request can name.
type Path struct{ text string }

// ParsePath reads a path of the given owner. It drops one leading "./" or "/",
// one trailing "/", and a first segment that is the owner's DID. It refuses what
// other programs would clean up: an empty, "." or ".." segment.
func ParsePath(owner DID, s string) (Path, error) {
	s, err := trimPath(s)
	if err != nil {
		return Path{}, err
	}
	if s, err = dropOwner(owner, s); err != nil {
		return Path{}, err
	}
	if len(s) > maxPathBytes {
		return Path{}, errPathTooLong
	}
	for segment := range strings.SplitSeq(s, "/") {
		if err := checkSegment(segment); err != nil {
			return Path{}, err
		}
	}
	return Path{s}, nil
}

// ParseBase reads a path that others are relative to. It may be the root.
func ParseBase(owner DID, s string) (Path, error) {
	switch strings.TrimSuffix(s, "/") {
	case "", ".", string(owner):
		return Path{}, nil
	}
	return ParsePath(owner, s)
}

// String returns the path, relative to the owner's root.
func (p Path) String() string { return p.text }

// IsRoot reports whether p is the zero Path.
func (p Path) IsRoot() bool { return p.text == "" }

// IsAdministrative reports whether p is ".hub" or lies below it.
func (p Path) IsAdministrative() bool { return within(p.text, hubFolder) }

// InAssetTree reports whether p is where a hub holds assets: "profile", or at or
// below "collections", "stores" or "extensions". Rules can be about any path.
func (p Path) InAssetTree() bool {
	return p.text == "profile" ||
		within(p.text, "collections") || within(p.text, "stores") || within(p.text, "extensions")
}

// MarshalText writes the path.
func (p Path) MarshalText() ([]byte, error) { return []byte(p.text), nil }

// UnmarshalText reads a path that is relative to its owner's root.
func (p *Path) UnmarshalText(text []byte) (err error) {
	*p, err = ParsePath("", string(text))
	return err
}

// within reports whether path is folder or lies below it.
func within(path, folder string) bool {
	rest, ok := strings.CutPrefix(path, folder)
	return ok && (rest == "" || rest[0] == '/')
}

var errPathTooLong = fmt.Errorf("a path may be at most %d bytes long", maxPathBytes)

// trimPath checks the characters of a path or pattern, and returns it in NFC
// without its optional ends.
func trimPath(s string) (string, error) {
	// Generous, since the owner's DID and decomposed characters are still in s.
	if len(s) > 3*maxPathBytes+maxDIDBytes {
		return "", errPathTooLong
	}
	if !isPrintableASCII(s) {
		if err := checkText(s); err != nil {
			return "", err
		}
		s = norm.NFC.String(s)
	}
	s, dotted := strings.CutPrefix(s, "./")
	if !dotted {
		s = strings.TrimPrefix(s, "/")
	}
	if s == "" {
		return "", errors.New(`the path is empty: name something below the root, or write "*" in a spec for everything`)
	}
	return strings.TrimSuffix(s, "/"), nil
}

func isPrintableASCII(s string) bool {
	for i := range len(s) {
		if s[i] < ' ' || s[i] > '~' {
			return false
		}
	}
	return true
}

func checkText(s string) error {
	if !utf8.ValidString(s) {
		return errors.New("the text is not UTF-8")
	}
	if at := strings.IndexFunc(s, unicode.IsControl); at >= 0 {
		r, _ := utf8.DecodeRuneInString(s[at:])
		return fmt.Errorf("the control character %U is not allowed", r)
	}
	return nil
}

// dropOwner turns an absolute reference into a relative one.
func dropOwner(owner DID, s string) (string, error) {
	first, rest, _ := strings.Cut(s, "/")
	if owner != "" && first == string(owner) {
		s = rest
		if s == "" {
			return "", errors.New(`the path names only the owner: add what lies below, or "/*" in a spec for everything`)
		}
		first, _, _ = strings.Cut(s, "/")
	}
	if isDID(first) {
		return "", fmt.Errorf("the path starts with %s, which is not this owner's root: leave the DID out", first)
	}
	return s, nil
}

func checkSegment(segment string) error {
	switch segment {
	case "":
		return errors.New("the path has an empty segment: remove the extra slash")
	case ".", "..":
		return fmt.Errorf("the path has a %q segment: write the path in full", segment)
	}
	return nil
}
