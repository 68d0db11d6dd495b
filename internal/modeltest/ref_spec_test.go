package modeltest

import (
	"encoding/json"
	"path"
	"slices"
	"strings"
)

// operation is one letter of CRUDX.
type operation string

const (
	create  operation = "C"
	read    operation = "R"
	update  operation = "U"
	remove  operation = "D"
	execute operation = "X"
)

var (
	operations     = []operation{create, read, update, remove, execute}
	operationNames = map[operation]string{create: "create", read: "read", update: "update", remove: "delete", execute: "execute"}
)

// levels is a set of operations, such as "CR" or "CR---".
type levels string

func (l levels) has(op operation) bool { return strings.Contains(string(l), string(op)) }

func (l levels) within(other levels) bool {
	return !slices.ContainsFunc(operations, func(op operation) bool { return l.has(op) && !other.has(op) })
}

// The only times in use, in order. All are far from now, so that no answer depends on the clock.
const (
	longAgo   = "2000-01-01T00:00:00Z"
	past      = "2001-01-01T00:00:00Z"
	nextStart = "2997-01-01T00:00:00Z"
	nextEnd   = "2998-01-01T00:00:00Z"
	future    = "2999-01-01T00:00:00Z"
)

// firstEnd returns the earlier of two expiry times. An empty one never comes.
func firstEnd(a, b string) string {
	if a == "" || b == "" {
		return a + b
	}
	return min(a, b)
}

// lastEnd returns the later of two expiry times.
func lastEnd(a, b string) string {
	if a == "" || b == "" {
		return ""
	}
	return max(a, b)
}

// spec is a spec as it is sent, with what the reference remembers about it.
type spec struct {
	ID        string  `json:"cap_id,omitempty"`
	Grantee   grantee `json:"did"`
	Path      string  `json:"path"`
	Allow     levels  `json:"allow,omitempty"`
	Deny      levels  `json:"deny,omitempty"`
	Object    keys    `json:"object_filters,omitempty"`
	Arguments keys    `json:"argument_filters,omitempty"`
	NotBefore string  `json:"not_before,omitempty"`
	ExpiresAt string  `json:"expires_at,omitempty"`
	Ext       ext     `json:"ext,omitzero"`
	Delegable bool    `json:"delegable,omitempty"`
	Parent    string  `json:"parent,omitempty"`
	Label     string  `json:"label,omitempty"`

	source       string  // the source that was applied, if any
	sparesOwners bool    // it stands for a bar that was made without X
	issuer       *person // who passed it on, if it is a delegation
	team         string  // it is a member's copy of a spec for this team
}

type ext struct {
	MinSize   *int       `json:"min_size,omitempty"`
	MaxSize   *int       `json:"max_size,omitempty"`
	Callbacks []callback `json:"callbacks,omitempty"`
}

type callback struct {
	Events []string `json:"events"`
	URI    string   `json:"uri"`
}

func (s *spec) expired() bool { return s.ExpiresAt == past }

func (s *spec) notYetValid() bool { return s.NotBefore == nextStart }

func (s *spec) inForce() bool { return !s.expired() && !s.notYetValid() }

func (s *spec) field() pointer {
	_, field, _ := strings.Cut(s.Path, "#")
	return pointer(field)
}

// reaches reports whether the spec's pattern matches. Only in a deny does a wildcard match .hub.
func (s *spec) reaches(target string) bool {
	pattern, _, _ := strings.Cut(s.Path, "#")
	if s.Deny == "" && strings.HasPrefix(target, ".hub") && !strings.HasPrefix(pattern, ".hub") {
		return false
	}
	return matches(pattern, target)
}

// matches compares segment by segment. A last segment of "*" takes all that are left.
func matches(pattern, target string) bool {
	wanted := strings.Split(pattern, "/")
	segments := strings.Split(target, "/")
	if wanted[len(wanted)-1] == "*" && len(segments) > len(wanted) {
		segments = segments[:len(wanted)]
	}
	return slices.EqualFunc(wanted, segments, glob)
}

func glob(pattern, text string) bool {
	matched, err := path.Match(pattern, text)
	return matched && err == nil
}

// keys is a flat JSON object: filters, arguments or a control object.
type keys map[string]any

// satisfy reports whether every filter's value is there, alone or in a list.
// A filter that is itself a list, as in who and what, needs all of its values.
func (k keys) satisfy(filters keys) bool {
	for name, filter := range filters {
		for _, value := range asList(filter) {
			if !slices.Contains(asList(k[name]), value) {
				return false
			}
		}
	}
	return true
}

func asList(value any) []any {
	if list, ok := value.([]any); ok {
		return list
	}
	return []any{value}
}

// grantee is a spec's did. An inline document is kept as its JSON.
type grantee string

func (g grantee) MarshalJSON() ([]byte, error) {
	if g.kind() == "inline document" {
		return []byte(g), nil
	}
	return json.Marshal(string(g))
}

func (g *grantee) UnmarshalJSON(text []byte) error {
	if text[0] == '{' {
		*g = grantee(text)
		return nil
	}
	return json.Unmarshal(text, (*string)(g))
}

var granteeKinds = []string{"did", "did pattern", "*", "anyone", "inline document", "handle", "handle pattern", "pds", "user", "group"}

func (g grantee) kind() string {
	scheme, name, _ := strings.Cut(string(g), ":")
	switch {
	case strings.HasPrefix(scheme, "{"):
		return "inline document"
	case strings.Contains(name, "*"):
		return scheme + " pattern"
	}
	return scheme
}

// needsLookup reports whether it takes a caller's account to tell if it is the grantee.
func (g grantee) needsLookup() bool {
	return strings.HasPrefix(g.kind(), "handle") || g.kind() == "pds"
}

// includes reports whether an allow for the grantee is for the person.
// It does not know teams: their specs are expanded before anything is decided.
func (g grantee) includes(p *person) bool {
	_, name, _ := strings.Cut(string(g), ":")
	switch g.kind() {
	case "anyone":
		return true
	case "*":
		return p.id() != "" || len(p.groups) > 0
	case "did", "did pattern":
		return glob(string(g), p.did)
	case "inline document":
		return p.key != "" && strings.Contains(string(g), strings.TrimPrefix(p.key, "did:key:"))
	case "handle", "handle pattern":
		return p.handle != "" && glob(strings.ToLower(name), p.handle)
	case "pds":
		return name == p.pds
	case "user":
		return name == p.user
	case "group":
		return slices.Contains(p.groups, name)
	}
	panic("the reference does not know the grantee " + g)
}

// covers reports whether a deny for the grantee is for the person.
func (g grantee) covers(p *person) bool {
	return g.includes(p) || g == "*" || string(g) == p.key
}
