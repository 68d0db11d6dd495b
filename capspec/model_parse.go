package capspec

import (
	"errors"
	"fmt"
	"strings"
	"time"
	"unicode"
	"unicode/utf8"

	"github.com/google/uuid"

	"github.com/caphub/caphub/crudx"
	"github.com/caphub/caphub/internal/jsondoc"
	"github.com/caphub/caphub/internal/problem"
)

const (
	maxSpecBytes = 64 << 10
	// A spec grows once it is stored: it gets an id, its base joins its path, and its
	// events are spelt out. So that it can be sent again, one with an id has more room.
	maxRuleBytes = maxSpecBytes + 8<<10
	// maxShownBytes also has room for what the hub says of who stored it, and when.
	maxShownBytes = maxRuleBytes + 8<<10
	maxSpecs      = 10_000
	// maxLabel is in characters.
	maxLabel = 200
)

// ParseSpec reads one spec as a user sends it to the given owner's hub. Its path
// is relative to base, or to the spec's own "base", which must then agree.
func ParseSpec(owner DID, base Path, data []byte) (*Spec, error) {
	v, err := jsondoc.Read(data)
	if err != nil {
		return nil, problem.Recode(err, problem.RepeatedMember, problem.Invalid)
	}
	return parseInput(owner, base, v)
}

// ParseSpecs is like [ParseSpec] for one spec or an array of up to 10,000, and
// reports which of the two it was.
func ParseSpecs(owner DID, base Path, data []byte) (specs []*Spec, isArray bool, err error) {
	v, err := jsondoc.ReadWrapper(data)
	if err != nil {
		return nil, false, problem.Recode(err, problem.RepeatedMember, problem.Invalid)
	}
	if v.Kind() != jsondoc.Array {
		spec, err := ParseSpec(owner, base, v)
		return []*Spec{spec}, false, err
	}
	specs, err = jsondoc.Each(v, maxSpecs, "specs", func(v jsondoc.Value) (*Spec, error) {
		return ParseSpec(owner, base, v)
	})
	return specs, true, err
}

func parseInput(owner DID, base Path, v jsondoc.Value) (*Spec, error) {
	long := len(v) > maxSpecBytes
	if long && (v.Member("cap_id") == nil || len(v) > maxShownBytes) {
		return nil, errSpecTooLong(v)
	}
	if err := validateSchema(v); err != nil {
		return nil, err
	}
	if v.Member("source") != nil {
		return nil, problem.Invalidf("/source", `the spec is derived from a crew record or a rules file: change it there, or leave "source" and "cap_id" out to store a copy`)
	}
	s := &Spec{}
	if err := s.read(owner, base, v, true); err != nil {
		return nil, err
	}
	if long && len(s.rule()) > maxRuleBytes {
		return nil, errSpecTooLong(v)
	}
	if v.Member("allow") == nil && v.Member("deny") == nil && len(s.Ext.Callbacks) == 0 {
		return nil, problem.Invalidf("/allow", `the spec does nothing: give it "allow", "deny" or "ext.callbacks"`)
	}
	if utf8.RuneCountInString(s.Label) > maxLabel || strings.ContainsFunc(s.Label, breaksLine) {
		return nil, problem.Invalidf("/label", "a label is one line of up to %d characters, without control characters", maxLabel)
	}
	if err := s.checkCombination(v.Member("deny") != nil); err != nil {
		return s, err
	}
	return s, s.checkUsable()
}

func errSpecTooLong(v jsondoc.Value) error {
	return problem.New(problem.TooLarge, "the spec is %d bytes long, and the limit is 64 KiB", len(v))
}

// checkCombination refuses members that are each valid, but not together.
func (s *Spec) checkCombination(hasDeny bool) error {
	subscribes := len(s.Ext.Callbacks) > 0
	switch {
	case s.Path.field != "" && (!hasDeny || s.Allow != crudx.None || subscribes):
		return problem.Invalidf("/path", `a field is allowed only in a spec that just denies: allow the whole asset in another spec, or write "\#" for the character`)
	case !s.NotBefore.IsZero() && s.Expired(s.NotBefore):
		return problem.Invalidf("/not_before", `"not_before" is not before "expires_at", so the spec would never hold`)
	case s.Delegable && s.Grantee.kind != granteeDID:
		return problem.Invalidf("/delegable", `only a grantee that is an exact DID can delegate: name one, or leave "delegable" out`)
	case !s.isDelegation() && s.IssuerKey != "":
		return problem.Invalidf("/issuer_key", `only a delegation has an "issuer_key": leave it out`)
	case !s.isDelegation():
		return nil
	case s.Deny != crudx.None:
		return problem.Invalidf("/deny", `a delegation cannot deny: narrow its "path" or "allow" instead`)
	case subscribes:
		return problem.Invalidf("/ext/callbacks", "a delegation cannot hold callbacks: ask the owner for a subscription")
	case s.Path.Prefix().IsAdministrative():
		return problem.Invalidf("/path", `a delegation never reaches ".hub": an admin must grant that directly`)
	}
	return nil
}

// UnmarshalJSON reads a spec as the hub writes it, with the members that the hub
// sets. For a spec from a user, [ParseSpec] checks more.
func (s *Spec) UnmarshalJSON(data []byte) error {
	v, err := jsondoc.Read(data)
	if err != nil {
		return err
	}
	*s = Spec{}
	if err := s.read("", Path{}, v, false); err != nil {
		return err
	}
	s.packText()
	return nil
}

// packText moves the two texts that every decision reads into one allocation,
// which saves a cache miss among many specs.
func (s *Spec) packText() {
	both := s.Grantee.text + s.Path.text
	split := len(s.Grantee.text)
	s.Grantee.text = both[:split]
	s.Path.text = both[split:]
	if strings.HasPrefix(s.Path.text, s.Path.lead) {
		s.Path.lead = s.Path.text[:len(s.Path.lead)]
	}
}

// read reads a spec in one pass over its members. IsInput says that a user sent it.
func (s *Spec) read(owner DID, base Path, v jsondoc.Value, isInput bool) error {
	s.jsonBytes = uint32(len(v))
	var pathMember, baseMember jsondoc.Value
	for name, value := range v.Members() {
		switch member := findSpecMember(name); {
		case member == nil:
			inert := s.makeInert()
			inert.unknown = inert.unknown.With(string(name), valueOf(value))
		case member.name == "path":
			pathMember = value
		case member.name == "base":
			baseMember = value
		case isInput && member.ignoredOnInput:
		default:
			if err := member.read(s, value); err != nil {
				return problem.At(jsondoc.Pointer(member.name), err)
			}
		}
	}
	return s.readPath(owner, base, pathMember, baseMember)
}

// readPath reads "path", which is relative to "base" if the spec has one, and else to base.
func (s *Spec) readPath(owner DID, base Path, pathMember, baseMember jsondoc.Value) error {
	if baseMember != nil {
		stated, err := jsondoc.Parse(baseMember, func(text string) (Path, error) { return ParseBase(owner, text) })
		if err != nil {
			return problem.At("/base", err)
		}
		if !base.IsRoot() && stated != base {
			return problem.Invalidf("/base", "the spec is relative to %q but the request to %q: leave one of them out", stated, base)
		}
		base = stated
	}
	parse := func(text string) (Pattern, error) { return ParsePattern(owner, base, text) }
	return problem.At("/path", readText(&s.Path, pathMember, parse))
}

// ParseID reads a UUID in its usual form of 36 characters, in any letter case.
func ParseID(s string) (uuid.UUID, error) {
	id, err := uuid.Parse(s)
	if err != nil || len(s) != len("00000000-0000-0000-0000-000000000000") {
		return uuid.Nil, fmt.Errorf("%.100q is not a UUID: write it as 8-4-4-4-12 hexadecimal digits", s)
	}
	return id, nil
}

func parseSpecID(s string) (uuid.UUID, error) {
	id, err := ParseID(s)
	if err == nil && id == uuid.Nil {
		err = errors.New("the nil UUID names no spec: leave the member out")
	}
	return id, err
}

// parseKey reads a did:key or a did:jwk, and returns its key as a did:key.
func parseKey(s string) (DID, error) {
	key := DID(s).key()
	if key == "" {
		return "", fmt.Errorf("%.100q is not a key: write it as a did:key, or leave the member out", s)
	}
	return key, nil
}

// ParseTime reads an RFC 3339 time, which may have a space or lower-case letters
// for its "T" and "Z". A time without an offset is refused, not guessed at.
func ParseTime(s string) (time.Time, error) {
	t, err := time.Parse(time.RFC3339, strings.Replace(strings.ToUpper(s), " ", "T", 1))
	if err != nil {
		return time.Time{}, fmt.Errorf(`%.100q is not an RFC 3339 time: write it with its offset, as in "2030-01-31T12:00:00Z"`, s)
	}
	// The first instant of year 1 is Go's zero time, which would read as "never".
	t = t.UTC()
	if t.Year() < 2 || t.Year() > 9999 {
		return time.Time{}, fmt.Errorf("the year of %q is out of range: give a real time, or leave the member out", s)
	}
	return t, nil
}

func breaksLine(r rune) bool { return unicode.In(r, unicode.Cc, unicode.Zl, unicode.Zp) }
