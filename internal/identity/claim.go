package identity

import (
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"
)

// claimSet is the payload of a token, or an object inside it.
type claimSet map[string]jsontext.Value

// Claim says where in a token a value is. The zero Claim is none.
type Claim struct {
	text string
	path []string // the claim's name, and then the members or indexes below it
}

// ParseClaim reads the name of a claim or, if it starts with "/", a JSON Pointer.
func ParseClaim(text string) (Claim, error) {
	if text == "" || text == "/" || text != strings.TrimSpace(text) {
		return Claim{}, errors.New(`it must be a name such as "groups", with no space around it, ` +
			`or a JSON Pointer such as "/realm_access/roles"`)
	}
	if !strings.HasPrefix(text, "/") {
		return namedClaim(text), nil
	}
	pointer := jsontext.Pointer(text)
	if !pointer.IsValid() {
		return Claim{}, errors.New(`it is not a JSON Pointer; inside a name, write "~" as "~0" and "/" as "~1"`)
	}
	return Claim{text: text, path: slices.Collect(pointer.Tokens())}, nil
}

func namedClaim(name string) Claim { return Claim{text: name, path: []string{name}} }

// nestedClaim returns the claim at path, written as a JSON Pointer.
func nestedClaim(path ...string) Claim {
	var pointer jsontext.Pointer
	for _, name := range path {
		pointer = pointer.AppendToken(name)
	}
	return Claim{text: string(pointer), path: path}
}

// String returns the claim as [ParseClaim] reads it.
func (c Claim) String() string { return c.text }

// find returns the claim's value, or nil if it is absent or null. It is an error if the
// way to it leads through something that has no members.
func (c Claim) find(claims claimSet) (jsontext.Value, error) {
	value := claims[c.path[0]]
	for _, name := range c.path[1:] {
		if isAbsent(value) {
			break
		}
		var err error
		value, err = child(value, name)
		if err != nil {
			return nil, err
		}
	}
	if isAbsent(value) {
		return nil, nil
	}
	return value, nil
}

// isIn reports whether the claim has a value.
func (c Claim) isIn(claims claimSet) bool {
	value, err := c.find(claims)
	return err == nil && value != nil
}

// values returns the claim's strings: those of a list, or one that stands in place of a list.
func (c Claim) values(claims claimSet) ([]string, error) {
	value, err := c.find(claims)
	if err != nil {
		return nil, err
	}
	if value == nil {
		return nil, nil
	}
	var list oneOrMany
	if json.Unmarshal(value, &list) != nil {
		return nil, errors.New("it holds something other than strings")
	}
	return list, nil
}

func isAbsent(value jsontext.Value) bool { return value == nil || value.Kind() == 'n' }

// child returns a member of an object or an element of a list, or nil if there is none.
func child(parent jsontext.Value, name string) (jsontext.Value, error) {
	var members claimSet
	if json.Unmarshal(parent, &members) == nil {
		return members[name], nil
	}
	var elements []jsontext.Value
	index, err := strconv.ParseUint(name, 10, 16)
	if err != nil || json.Unmarshal(parent, &elements) != nil {
		return nil, fmt.Errorf("what should hold %q is not an object", name)
	}
	if int(index) >= len(elements) {
		return nil, nil
	}
	return elements[index], nil
}

// stringOf returns the string that value is, or "" for any other value.
func stringOf(value jsontext.Value) string {
	var s string
	if json.Unmarshal(value, &s) != nil {
		return ""
	}
	return s
}
