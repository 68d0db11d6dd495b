package jsondoc

import (
	"bytes"
	"strconv"
)

// Child returns the member or element that one token of a JSON Pointer names, or nil.
func (v Value) Child(token string) Value {
	for i, element := range v.Elements() {
		if strconv.Itoa(i) == token {
			return element
		}
	}
	return v.Member(token)
}

// At returns the value that the tokens of a JSON Pointer lead to, or nil.
func (v Value) At(tokens []string) Value {
	for _, token := range tokens {
		v = v.Child(token)
	}
	return v
}

// With returns v with the value at tokens replaced, or removed if value is nil.
// Where its parent is absent or can have no such child, v is returned as it is.
func (v Value) With(tokens []string, value Value) Value {
	if len(tokens) == 0 {
		return value
	}
	switch v.Kind() {
	case Array:
		out := append(make(Value, 0, len(v)), '[')
		for i, element := range v.Elements() {
			if strconv.Itoa(i) == tokens[0] {
				element = element.With(tokens[1:], value)
			}
			if element != nil {
				out = append(append(out, element...), ',')
			}
		}
		return append(bytes.TrimSuffix(out, []byte(",")), ']')
	case Object:
		out := Builder{out: make([]byte, 0, len(v))}
		found := false
		for name, member := range v.Members() {
			if string(name) == tokens[0] {
				member = member.With(tokens[1:], value)
				found = true
			}
			out.Add(string(name), member)
		}
		if !found && len(tokens) == 1 {
			out.Add(tokens[0], value)
		}
		return out.Value()
	case Absent, Null, Bool, Number, String: // These have no children.
	}
	return v
}

// MergePatch applies a JSON Merge Patch (RFC 7396). Members keep their order.
func MergePatch(target, patch Value) Value {
	if patch.Kind() != Object {
		return patch
	}
	out := Builder{out: make([]byte, 0, max(len(target), len(patch)))}
	inTarget := target.Lookup()
	inPatch := patch.Lookup()
	for name, old := range target.Members() {
		if change := inPatch(name); change == nil {
			out.Add(string(name), old)
		} else if change.Kind() != Null {
			out.Add(string(name), MergePatch(old, change))
		}
	}
	for name, change := range patch.Members() {
		if inTarget(name) == nil && change.Kind() != Null {
			out.Add(string(name), MergePatch(nil, change))
		}
	}
	return out.Value()
}

// IsIndex reports whether a token of a JSON Pointer can name an element of an array.
func IsIndex(token string) bool {
	n, err := strconv.Atoi(token)
	return err == nil && n >= 0 && strconv.Itoa(n) == token
}
