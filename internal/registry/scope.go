// Package registry speaks Docker's token authentication: it reads scopes and signs tokens.
package registry

import (
	"regexp"
	"slices"
	"strings"

	"github.com/caphub/caphub/capspec"
	"github.com/caphub/caphub/crudx"
)

// Access is a resource with actions: one that a client asks for, or that a token grants.
// Its JSON is the wire format of an entry in a token's "access" claim.
type Access struct {
	Type    string   `json:"type"`
	Class   string   `json:"class,omitempty"`
	Name    string   `json:"name"`
	Actions []string `json:"actions"`
}

// holdsFolder has the paths of all repositories.
const holdsFolder = "holds"

// actions are the named actions, in the order in which a token lists them.
var actions = []struct {
	name  string
	needs crudx.Set
}{{"pull", crudx.Read}, {"push", crudx.Create | crudx.Update}, {"delete", crudx.Delete}}

// The parts of Docker's grammar for a scope: TYPE(CLASS):NAME:ACTION,ACTION.
const (
	hostPart  = `[a-zA-Z0-9](?:[a-zA-Z0-9-]*[a-zA-Z0-9])?`
	component = `[a-z0-9]+(?:(?:[._]|__|-+)[a-z0-9]+)*`
	name      = `(?:` + hostPart + `(?:\.` + hostPart + `)*(?::[0-9]+)?/)?` + component + `(?:/` + component + `)*`
	action    = `(?:[a-z]*|\*)`

	maxScopeBytes = 1024
)

var scopeGrammar = regexp.MustCompile(`^([a-z0-9]+)(?:\(([a-z0-9]+)\))?:(` + name + `):(` + action + `(?:,` + action + `)*)$`)

// ParseScopes reads the values of "scope", each of which may hold several with
// spaces between. It drops those that are malformed, and joins those for one resource.
func ParseScopes(values ...string) (asked []Access) {
	type resource struct{ kind, class, name string }
	indexOf := map[resource]int{} // into asked
	for scope := range strings.FieldsSeq(strings.Join(values, " ")) {
		if len(scope) > maxScopeBytes {
			continue
		}
		match := scopeGrammar.FindStringSubmatch(scope)
		if match == nil {
			continue
		}
		r := resource{kind: match[1], class: match[2], name: match[3]}
		i, seen := indexOf[r]
		if !seen {
			i = len(asked)
			indexOf[r] = i
			asked = append(asked, Access{Type: r.kind, Class: r.class, Name: r.name})
		}
		asked[i].Actions = append(asked[i].Actions, strings.Split(match[4], ",")...)
	}
	return asked
}

func (a Access) String() string {
	class := ""
	if a.Class != "" {
		class = "(" + a.Class + ")"
	}
	return a.Type + class + ":" + a.Name + ":" + strings.Join(a.Actions, ",")
}

// Repository splits the name of a repository into its owner and the path in that
// owner's tree. It reports false for a name that is not OWNER/PATH, and for any other
// type of resource, such as the catalog.
func (a Access) Repository() (owner string, path capspec.Path, ok bool) {
	owner, rest, ok := strings.Cut(a.Name, "/")
	path, err := capspec.ParsePath("", holdsFolder+"/"+rest)
	return owner, path, ok && err == nil && a.Type == "repository"
}

// PasswordScope returns what a token must be good for to serve as a registry's password.
func PasswordScope() capspec.ScopeEntry {
	holds, _ := capspec.ParsePath("", holdsFolder) // It is a constant.
	return capspec.ScopeEntry{Path: holds.Below(), Allow: Access{Actions: []string{"*"}}.Needs()}
}

// Needs returns the levels that all of the actions together need.
func (a Access) Needs() (levels crudx.Set) {
	for _, action := range actions {
		if a.asks(action.name) {
			levels |= action.needs
		}
	}
	return levels
}

func (a Access) asks(action string) bool {
	return slices.Contains(a.Actions, action) || slices.Contains(a.Actions, "*")
}

// Within returns the access with just the actions that the levels allow, each by
// its name: to a registry, "*" would mean more than was checked.
func (a Access) Within(allowed crudx.Set) Access {
	granted := Access{Type: a.Type, Class: a.Class, Name: a.Name}
	for _, action := range actions {
		if a.asks(action.name) && allowed.Has(action.needs) {
			granted.Actions = append(granted.Actions, action.name)
		}
	}
	return granted
}

// ParseHyphenated reads the owner of a repository as a hyphenated did:plc or did:web.
func ParseHyphenated(owner string) (capspec.DID, bool) {
	for _, method := range []string{"plc", "web"} {
		if id, ok := strings.CutPrefix(owner, "did-"+method+"-"); ok {
			return capspec.DID("did:" + method + ":" + id), true
		}
	}
	return "", false
}

var notInNames = regexp.MustCompile(`%3a|[^a-z0-9.]`)

// Hyphenate writes any DID as the owner of a repository. Such a name has no capitals and
// little punctuation, so [ParseHyphenated] can read back only a did:plc, or a did:web without a port or a path.
func Hyphenate(did capspec.DID) string {
	return notInNames.ReplaceAllString(strings.ToLower(string(did)), "-")
}
