package capspec

import (
	"time"

	"github.com/google/uuid"

	"github.com/caphub/caphub/crudx"
	"github.com/caphub/caphub/internal/jsondoc"
)

// specMember is one member of a spec's JSON.
type specMember struct {
	name string
	// read sets the spec's field from the member. It is nil for "path" and "base",
	// which [Spec.readPath] reads together.
	read func(s *Spec, v jsondoc.Value) error
	// write returns the member, or nil to leave it out. Paths are relative to base.
	write func(s *Spec, base Path) jsondoc.Value

	// restricts says that a spec allows less with the member than without. Such a
	// member is refused inside "ext", where it would be kept and do nothing.
	restricts bool
	// salvaged says that [ReadStored] keeps it of a spec that cannot be read as a
	// whole. That spec is inert, so it allows nothing, also through delegations. Without
	// this flag a member that restricts is lost there, and a deny then reaches further.
	salvaged bool
	// bookkeeping says that two specs which differ only in it are the same rule.
	bookkeeping bool
	// setByHub keeps it from being offered in place of a misspelt member.
	setByHub bool
	// ignoredOnInput lets a user send a spec back as the hub showed it.
	ignoredOnInput bool
}

// specMembers is the one list of a spec's members, in the order in which they are
// written. An entity tag is a digest of that JSON, so the order must not change.
// CONTRIBUTING.md says what else a new member needs.
var specMembers = []specMember{
	{
		name: "cap_id", bookkeeping: true,
		read:  func(s *Spec, v jsondoc.Value) error { return peekText(&s.ID, v, parseSpecID) },
		write: func(s *Spec, _ Path) jsondoc.Value { return quoteIfAny(formatID(s.ID)) },
	},
	{
		name: "did", salvaged: true,
		read:  func(s *Spec, v jsondoc.Value) error { return s.Grantee.UnmarshalJSON(v) },
		write: func(s *Spec, _ Path) jsondoc.Value { return s.Grantee.json() },
	},
	{name: "path", salvaged: true, write: (*Spec).writePath},
	{name: "base", write: (*Spec).writeBase},
	{
		name:  "allow",
		read:  func(s *Spec, v jsondoc.Value) error { return readLevels(&s.Allow, v) },
		write: (*Spec).writeAllow,
	},
	{
		name: "deny", restricts: true, salvaged: true,
		read:  func(s *Spec, v jsondoc.Value) error { return readLevels(&s.Deny, v) },
		write: (*Spec).writeDeny,
	},
	{
		name: "object_filters", restricts: true, salvaged: true,
		read:  func(s *Spec, v jsondoc.Value) error { return readFilters(&s.ObjectFilters, v) },
		write: func(s *Spec, _ Path) jsondoc.Value { return s.ObjectFilters.jsonIfAny() },
	},
	{
		name: "argument_filters", restricts: true, salvaged: true,
		read:  func(s *Spec, v jsondoc.Value) error { return readFilters(&s.ArgumentFilters, v) },
		write: func(s *Spec, _ Path) jsondoc.Value { return s.ArgumentFilters.jsonIfAny() },
	},
	{
		name:  "ext",
		read:  func(s *Spec, v jsondoc.Value) error { return s.Ext.read(v) },
		write: func(s *Spec, _ Path) jsondoc.Value { return s.Ext.json() },
	},
	{
		name: "not_before", restricts: true, salvaged: true,
		read:  func(s *Spec, v jsondoc.Value) error { return peekText(&s.NotBefore, v, ParseTime) },
		write: func(s *Spec, _ Path) jsondoc.Value { return quoteIfAny(formatTime(s.NotBefore)) },
	},
	{
		name: "expires_at", restricts: true, salvaged: true,
		read:  func(s *Spec, v jsondoc.Value) error { return peekText(&s.ExpiresAt, v, ParseTime) },
		write: func(s *Spec, _ Path) jsondoc.Value { return quoteIfAny(formatTime(s.ExpiresAt)) },
	},
	{
		name: "delegable", salvaged: true,
		read:  func(s *Spec, v jsondoc.Value) error { return set(&s.Delegable, string(v) == "true") },
		write: func(s *Spec, _ Path) jsondoc.Value { return trueIf(s.Delegable) },
	},
	{
		name: "parent", salvaged: true,
		read:  func(s *Spec, v jsondoc.Value) error { return peekText(&s.Parent, v, parseSpecID) },
		write: func(s *Spec, _ Path) jsondoc.Value { return quoteIfAny(formatID(s.Parent)) },
	},
	{
		name: "label", salvaged: true, bookkeeping: true,
		read:  func(s *Spec, v jsondoc.Value) error { return readText(&s.Label, v, jsondoc.AnyText) },
		write: func(s *Spec, _ Path) jsondoc.Value { return quoteIfAny(s.Label) },
	},
	{
		name: "created_at", salvaged: true, bookkeeping: true, setByHub: true, ignoredOnInput: true,
		read:  func(s *Spec, v jsondoc.Value) error { return peekText(&s.CreatedAt, v, ParseTime) },
		write: func(s *Spec, _ Path) jsondoc.Value { return quoteIfAny(formatTime(s.CreatedAt)) },
	},
	{
		name: "issuer", salvaged: true, bookkeeping: true, setByHub: true, ignoredOnInput: true,
		read:  func(s *Spec, v jsondoc.Value) error { return set(&s.Issuer, v.SharedText()) },
		write: func(s *Spec, _ Path) jsondoc.Value { return quoteIfAny(s.Issuer) },
	},
	{
		name: "issuer_key", bookkeeping: true, setByHub: true, // An export brings it to another hub.
		read:  func(s *Spec, v jsondoc.Value) error { return readText(&s.IssuerKey, v, parseKey) },
		write: func(s *Spec, _ Path) jsondoc.Value { return quoteIfAny(string(s.IssuerKey)) },
	},
	{
		name: "spares", setByHub: true,
		read:  func(s *Spec, v jsondoc.Value) error { return s.Spares.UnmarshalText([]byte(v.Text())) },
		write: func(s *Spec, _ Path) jsondoc.Value { return quoteIfAny(s.Spares.text) },
	},
	{
		name: "source", salvaged: true, bookkeeping: true, setByHub: true,
		read:  func(s *Spec, v jsondoc.Value) error { return set(&s.Source, v.Text()) },
		write: func(s *Spec, _ Path) jsondoc.Value { return quoteIfAny(s.Source) },
	},
	{
		name: "unreadable", setByHub: true,
		read:  (*Spec).readUnreadable,
		write: func(s *Spec, _ Path) jsondoc.Value { return quoteIfAny(s.Unreadable()) },
	},
	{name: "within", setByHub: true, read: (*Spec).readWithin, write: (*Spec).writeWithin},
}

// findSpecMember returns nil for a name that this version does not know.
func findSpecMember(name []byte) *specMember {
	for i := range specMembers {
		if specMembers[i].name == string(name) {
			return &specMembers[i]
		}
	}
	return nil
}

// usersSpecMembers returns the names of the members that users write.
func usersSpecMembers() (names []string) {
	for _, member := range specMembers {
		if !member.setByHub {
			names = append(names, member.name)
		}
	}
	return names
}

// readText parses a member that must be a string.
func readText[T any](field *T, v jsondoc.Value, parse func(string) (T, error)) (err error) {
	*field, err = jsondoc.Parse(v, parse)
	return err
}

// peekText is [readText] for a field that holds no text. See [jsondoc.Peek].
func peekText[T uuid.UUID | time.Time | crudx.Set](field *T, v jsondoc.Value, parse func(string) (T, error)) error {
	value, err := jsondoc.Peek(v, parse)
	*field = value
	return err
}

// set reads a member that cannot be wrong.
func set[T any](field *T, value T) error {
	*field = value
	return nil
}

// readLevels spares a string, which is known to be valid, the way through encoding/json.
func readLevels(levels *crudx.Set, v jsondoc.Value) error {
	if v.Kind() == jsondoc.String {
		return peekText(levels, v, crudx.Parse)
	}
	return levels.UnmarshalJSON(v)
}

func readFilters(filters *Values, v jsondoc.Value) error {
	*filters = valuesOf(v)
	return v.Expect(jsondoc.Object)
}

// readUnreadable and readWithin keep an empty value as an unknown member. It would not be
// written back otherwise, and the spec would no longer be inert once it is read again.
func (s *Spec) readUnreadable(v jsondoc.Value) error {
	inert := s.makeInert()
	inert.unreadable = v.Text()
	if inert.unreadable == "" {
		inert.unknown = inert.unknown.With("unreadable", valueOf(v))
	}
	return nil
}

func (s *Spec) readWithin(v jsondoc.Value) error {
	inert := s.makeInert()
	for _, pattern := range v.Elements() {
		inert.within = append(inert.within, pattern.Text())
	}
	if inert.within == nil {
		inert.unknown = inert.unknown.With("within", valueOf(v))
	}
	return nil
}

func quoteIfAny(text string) jsondoc.Value {
	if text == "" {
		return nil
	}
	return jsondoc.Quote(text)
}

func trueIf(condition bool) jsondoc.Value {
	if !condition {
		return nil
	}
	return jsondoc.Value("true")
}

func (s *Spec) writePath(base Path) jsondoc.Value {
	return jsondoc.Quote(s.Path.relativeTo(base))
}

func (s *Spec) writeBase(base Path) jsondoc.Value {
	if !s.Path.liesIn(base) {
		return nil
	}
	return jsondoc.Quote(base.text)
}

// hasNoEffect reports whether the spec neither allows, denies nor subscribes. To
// read back it still needs empty levels: in "deny" for a field, and else in "allow".
func (s *Spec) hasNoEffect() bool { return s.Allow|s.Deny == crudx.None && len(s.Ext.Callbacks) == 0 }

func (s *Spec) writeAllow(Path) jsondoc.Value {
	if s.Allow != crudx.None || s.hasNoEffect() && s.Path.field == "" {
		return jsondoc.Quote(s.Allow.String())
	}
	return nil
}

func (s *Spec) writeDeny(Path) jsondoc.Value {
	if s.Deny != crudx.None || s.hasNoEffect() && s.Path.field != "" {
		return jsondoc.Quote(s.Deny.String())
	}
	return nil
}

func (s *Spec) writeWithin(Path) jsondoc.Value {
	if len(s.Within()) == 0 {
		return nil
	}
	return jsondoc.List(s.Within(), jsondoc.Quote)
}
