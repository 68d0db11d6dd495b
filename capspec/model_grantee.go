package capspec

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/bluesky-social/indigo/atproto/syntax"

	"github.com/caphub/caphub/internal/jsondoc"
	"github.com/caphub/caphub/internal/keys"
)

// granteeKind is the form of a grantee. Every switch on it names all kinds, and the
// linter holds them to that, so that a new kind cannot be passed over in silence.
type granteeKind uint8

const (
	granteeNone granteeKind = iota
	granteeDID
	granteeDIDPattern
	granteeAuthenticated
	granteeAnyone
	granteeDocument
	granteeHandle
	granteeHandlePattern
	granteePDS
	granteeUser
	granteeGroup
	granteeTeam
	granteeKindCount
)

const (
	didPrefix    = "did:"
	handlePrefix = "handle:"
	pdsPrefix    = "pds:"
	userPrefix   = "user:"
	groupPrefix  = "group:"
	teamPrefix   = "team:"
)

const maxNameBytes = 1024

// Grantee is the "did" of a spec: who it is about.
type Grantee struct {
	kind granteeKind
	text string
	more *granteeDetail // nil for most, which keeps a spec small
}

type granteeDetail struct {
	pattern wildcards
	keys    []DID // of an inline document, or of a did:key or did:jwk that is not written canonically
}

// ParseGrantee reads a grantee in any of the forms that the package comment lists.
func ParseGrantee(s string) (Grantee, error) {
	if url, ok := strings.CutPrefix(s, pdsPrefix); ok {
		origin, err := PDSOrigin(url)
		return Grantee{kind: granteePDS, text: pdsPrefix + origin}, err
	}
	return parseStoredGrantee(s)
}

// parseStoredGrantee also reads the URLs of a PDS that are refused as input.
func parseStoredGrantee(s string) (Grantee, error) {
	if strings.HasPrefix(s, "{") {
		return parseInlineDocument(s)
	}
	prefix, name, _ := strings.Cut(s, ":")
	prefix += ":"
	switch {
	case s == "*":
		return Authenticated(), nil
	case s == "anyone":
		return Anyone(), nil
	case prefix == didPrefix && strings.ContainsAny(s, "*?"):
		return parseDIDPattern(s)
	case prefix == didPrefix:
		did, err := ParseDID(s)
		return did.Grantee(), err
	case prefix == handlePrefix:
		return parseHandleGrantee(name)
	case prefix == pdsPrefix:
		return parseStoredPDS(name)
	case prefix == userPrefix:
		return Grantee{kind: granteeUser, text: s}, checkName(name)
	case prefix == groupPrefix:
		return Grantee{kind: granteeGroup, text: s}, checkName(name)
	case prefix == teamPrefix:
		team, err := ParseTeam(name)
		return team.Grantee(), err
	}
	return Grantee{}, fmt.Errorf(`%.100q is not a grantee: use a DID, a DID pattern, "*", "anyone", a DID document, or handle:, pds:, user:, group: or team: with a name`, s)
}

// Authenticated returns the grantee "*".
func Authenticated() Grantee { return Grantee{kind: granteeAuthenticated, text: "*"} }

// Anyone returns the grantee "anyone".
func Anyone() Grantee { return Grantee{kind: granteeAnyone, text: "anyone"} }

// Grantee returns the grantee that is exactly this DID.
func (d DID) Grantee() Grantee {
	g := Grantee{kind: granteeDID, text: string(d)}
	if key := d.key(); key != "" && key != d {
		g.more = &granteeDetail{keys: []DID{key}}
	}
	return g
}

// key returns the canonical did:key of a DID that is itself a key, or "".
func (d DID) key() DID {
	if !d.isKey() {
		return ""
	}
	key, err := keys.FromDID(string(d))
	if err != nil {
		return ""
	}
	return DID(key.DID())
}

func (d DID) isKey() bool {
	return strings.HasPrefix(string(d), "did:key:") || strings.HasPrefix(string(d), "did:jwk:")
}

func parseDIDPattern(s string) (Grantee, error) {
	if len(s) > maxDIDBytes {
		return Grantee{}, fmt.Errorf("a DID pattern may be at most %d bytes long", maxDIDBytes)
	}
	if err := checkDID(s, "*?"); err != nil && s != "did:*" && s != "did:**" {
		return Grantee{}, fmt.Errorf("%q is not a DID pattern: %w", s, err)
	}
	pattern, err := compileWildcards(s, ":")
	return Grantee{kind: granteeDIDPattern, text: s, more: &granteeDetail{pattern: pattern}}, err
}

func parseInlineDocument(s string) (Grantee, error) {
	document, err := jsondoc.Read([]byte(s))
	if err != nil {
		return Grantee{}, err
	}
	found, err := keys.Inline(document)
	if err != nil {
		return Grantee{}, err
	}
	more := &granteeDetail{}
	for _, key := range found {
		more.keys = append(more.keys, DID(key.DID()))
	}
	slices.Sort(more.keys)
	more.keys = slices.Compact(more.keys)
	return Grantee{kind: granteeDocument, text: string(document.Compact()), more: more}, nil
}

func parseHandleGrantee(name string) (Grantee, error) {
	if !strings.ContainsAny(name, "*?") {
		handle, err := parseHandle(name)
		return Grantee{kind: granteeHandle, text: handlePrefix + handle}, err
	}
	foreign := func(r rune) bool { return r > 'z' || !isAlphanumeric(byte(r)) && !strings.ContainsRune(".-*?", r) }
	if len(name) > 253 || strings.ContainsFunc(name, foreign) || slices.Contains(strings.Split(name, "."), "") {
		return Grantee{}, fmt.Errorf(`%.100q is not a handle pattern: use letters, digits, hyphens and wildcards between dots, as in "*.example.com"`, name)
	}
	name = strings.ToLower(name)
	// A handle has no slash, so the whole of it is one segment.
	pattern, err := compileWildcards(name, "/")
	return Grantee{kind: granteeHandlePattern, text: handlePrefix + name, more: &granteeDetail{pattern: pattern}}, err
}

func parseHandle(s string) (string, error) {
	handle, err := syntax.ParseHandle(s)
	if err != nil {
		return "", fmt.Errorf(`%.100q is not a handle: write a domain name such as "alice.example.com"`, s)
	}
	return handle.Normalize().String(), nil
}

func checkName(name string) error {
	switch {
	case name == "" || len(name) > maxNameBytes:
		return fmt.Errorf("the name of a user or group must be 1 to %d bytes long", maxNameBytes)
	case name == "*":
		return errors.New(`users and groups take no pattern: write "*" alone for every authenticated caller`)
	}
	return checkText(name)
}

// String returns the grantee as [ParseGrantee] reads it.
func (g Grantee) String() string { return g.text }

// DID returns the DID of a grantee that is exactly one, and "" for any other.
func (g Grantee) DID() DID {
	if g.kind != granteeDID {
		return ""
	}
	return DID(g.text)
}

// Keys returns the keys, as did:key, of an inline document, a did:key or a did:jwk.
func (g Grantee) Keys() []DID {
	switch {
	case g.more != nil:
		return g.more.keys
	case g.DID().isKey():
		return []DID{g.DID()}
	}
	return nil
}

// Names reports whether the grantee is exactly the caller: its DID, its OIDC user
// or a document with its key, rather than a pattern, a group, a team or everyone.
func (g Grantee) Names(caller Caller) bool {
	switch g.kind {
	case granteeDID, granteeDocument, granteeUser:
		return g.Covers(caller)
	case granteeNone, granteeDIDPattern, granteeAuthenticated, granteeAnyone,
		granteeHandle, granteeHandlePattern, granteePDS, granteeGroup, granteeTeam:
	}
	return false
}

// Covers reports whether an allow for the grantee is one for the caller, as far
// as can be told without looking up its account or its teams.
func (g Grantee) Covers(caller Caller) bool {
	p := newPrincipal(&caller)
	return p.matchesAllow(&g)
}

// IsEveryone reports whether the grantee is "*" or "anyone".
func (g Grantee) IsEveryone() bool { return g.kind == granteeAuthenticated || g.kind == granteeAnyone }

// name returns what follows the grantee's prefix.
func (g *Grantee) name() string { return g.text[strings.IndexByte(g.text, ':')+1:] }

func (g Grantee) json() jsondoc.Value {
	if g.kind == granteeDocument {
		return jsondoc.Value(g.text)
	}
	return jsondoc.Quote(g.text)
}

// MarshalJSON writes a string, or the object of an inline document.
func (g Grantee) MarshalJSON() ([]byte, error) { return g.json(), nil }

// UnmarshalJSON reads a string, or the object of an inline document.
func (g *Grantee) UnmarshalJSON(data []byte) (err error) {
	*g, err = parseStoredGrantee(jsondoc.Value(data).Text())
	return err
}
