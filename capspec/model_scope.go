package capspec

import (
	"cmp"
	"errors"

	"github.com/caphub/caphub/crudx"
	"github.com/caphub/caphub/internal/jsondoc"
	"github.com/caphub/caphub/internal/problem"
)

// maxScopeEntries bounds what each decision for a narrowed token tries in turn.
const maxScopeEntries = 100

// Scope narrows a token, as its claim "hub_scope". A request must fall within one
// entry, even the owner's. The scope allows nothing by itself, and an empty one admits nothing.
type Scope []ScopeEntry

// ScopeEntry is some levels on some paths.
type ScopeEntry struct {
	// Path is matched as that of an allow, so no wildcard reaches ".hub".
	Path  Pattern
	Allow crudx.Set
	// Owner, unless it is empty, is the one owner whose data is meant.
	Owner DID
}

// ParseScope reads a list of entries such as {"path": "collections/a/*", "allow": "R"}.
func ParseScope(data []byte) (Scope, error) {
	v, err := jsondoc.Read(data)
	if err != nil {
		return nil, err
	}
	return jsondoc.Each(v, maxScopeEntries, "entries", parseScopeEntry)
}

func parseScopeEntry(v jsondoc.Value) (entry ScopeEntry, err error) {
	err = cmp.Or(v.Only("path", "allow", "owner"), jsondoc.Optional(v, "owner", &entry.Owner, ParseDID))
	if err != nil {
		return entry, err
	}
	parsePath := func(s string) (Pattern, error) { return ParseScopePath(entry.Owner, s) }
	if err := jsondoc.Required(v, "path", &entry.Path, parsePath); err != nil {
		return entry, err
	}
	levels := v.Member("allow")
	if levels == nil || levels.Kind() == jsondoc.Null {
		return entry, problem.Invalidf("/allow", `"allow" is missing`)
	}
	return entry, problem.At("/allow", readLevels(&entry.Allow, levels))
}

// ParseScopePath reads the pattern of an entry whose owner may be empty.
func ParseScopePath(owner DID, s string) (Pattern, error) {
	pattern, err := ParsePattern(owner, Path{}, s)
	if err == nil && pattern.field != "" {
		return Pattern{}, errors.New(`a scope is about whole assets: leave the field out, or write "\#" for the character`)
	}
	return pattern, err
}

// MarshalJSON writes what [ParseScope] reads.
func (s Scope) MarshalJSON() ([]byte, error) { return jsondoc.List(s, ScopeEntry.json), nil }

func (entry ScopeEntry) json() jsondoc.Value {
	var out jsondoc.Builder
	out.Add("path", jsondoc.Quote(entry.Path.String()))
	out.Add("allow", jsondoc.Quote(entry.Allow.String()))
	out.AddText("owner", string(entry.Owner))
	return out.Value()
}

// Footprint estimates the bytes of memory that the scope keeps alive.
func (s Scope) Footprint() (bytes int) {
	for i := range s {
		path := &s[i].Path
		bytes += specBytes + len(path.text) + len(s[i].Owner) + path.footprint(path.text)
	}
	return bytes
}

// isFor reports whether the entry is about an operation on an owner's data.
func (entry *ScopeEntry) isFor(owner DID, op crudx.Set) bool {
	return entry.Allow.Has(op) && (entry.Owner == "" || entry.Owner == owner)
}

// WithinScope reports whether the caller's token is good for an operation on one of an owner's paths.
func (c *Caller) WithinScope(owner DID, op crudx.Set, path Path) bool {
	if c.Scope == nil {
		return true
	}
	for i := range *c.Scope {
		if entry := &(*c.Scope)[i]; entry.isFor(owner, op) && entry.Path.Match(path) {
			return true
		}
	}
	return false
}
