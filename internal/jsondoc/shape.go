package jsondoc

import (
	"cmp"
	"slices"
	"strings"

	"github.com/caphub/caphub/internal/problem"
)

// Expect refuses a value of another kind.
func (v Value) Expect(kind Kind) error {
	if v.Kind() != kind {
		return problem.New(problem.Invalid, "%s is needed here, not %s", kind, v.Kind())
	}
	return nil
}

// Only refuses anything but an object whose members are all among names.
func (v Value) Only(names ...string) error {
	for name := range v.Members() {
		if !slices.Contains(names, string(name)) {
			return UnknownMember(string(name), names)
		}
	}
	return v.Expect(Object)
}

// UnknownMember is the problem of a member that is not among the known ones.
func UnknownMember(name string, known []string) error {
	return problem.Invalidf(Pointer(name), "%q is not a member here: use %s", name, cmp.Or(strings.Join(known, ", "), "none"))
}

// Parse hands the content of a string to parse.
func Parse[T any](v Value, parse func(string) (T, error)) (T, error) {
	if err := v.Expect(String); err != nil {
		var zero T
		return zero, err
	}
	return parse(v.Text())
}

// Peek is like [Parse], but only lends the content to parse, which saves a copy.
// Neither the result nor the error may keep any part of that string.
func Peek[T any](v Value, parse func(string) (T, error)) (T, error) {
	if err := v.Expect(String); err != nil {
		var zero T
		return zero, err
	}
	return parse(v.lentText())
}

// Optional parses the string member name of an object into dst, if it is there.
func Optional[T any](object Value, name string, dst *T, parse func(string) (T, error)) (err error) {
	member := object.Member(name)
	if member == nil {
		return nil
	}
	if *dst, err = Parse(member, parse); err != nil {
		return problem.At(Pointer(name), err)
	}
	return nil
}

// Required is like [Optional] for a member that must be there.
func Required[T any](object Value, name string, dst *T, parse func(string) (T, error)) error {
	if object.Member(name) == nil {
		return problem.Invalidf(Pointer(name), "%q is missing", name)
	}
	return Optional(object, name, dst, parse)
}

// AnyText is the parser for a string that may hold anything.
func AnyText(s string) (string, error) { return s, nil }

// Each parses every element of an array, of which there may be limit at most.
// what names the elements, in the plural, for the error about too many.
func Each[T any](array Value, limit int, what string, parse func(Value) (T, error)) ([]T, error) {
	if err := array.Expect(Array); err != nil {
		return nil, err
	}
	n := array.Len()
	if n > limit {
		return nil, problem.New(problem.TooLarge, "there are %d %s, and the limit is %d: send fewer at a time", n, what, limit)
	}
	items := make([]T, n)
	for i, element := range array.Elements() {
		var err error
		if items[i], err = parse(element); err != nil {
			return nil, problem.AtIndex(i, err)
		}
	}
	return items, nil
}
