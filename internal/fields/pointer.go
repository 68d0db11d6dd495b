package fields

import (
	"slices"
	"strconv"

	"github.com/caphub/caphub/capspec"
	"github.com/caphub/caphub/crudx"
	"github.com/caphub/caphub/internal/jsondoc"
)

// pointers are some fields as seen from one place in a document: for each field
// that may lie at or inside that place, the tokens that are left of its pointer.
// At the top, "/a/b" is {{"a", "b"}}. In the member "a" it is {{"b"}}, and in that
// one's member "b" it is {{}}. In any other member nothing is left of it.
type pointers [][]string

// pointersTo returns the fields on which any of the levels is denied.
func pointersTo(denies []capspec.FieldDeny, levels crudx.Set) (p pointers) {
	for _, deny := range denies {
		if deny.Levels&levels != crudx.None {
			p = append(p, deny.Field.Tokens())
		}
	}
	return p
}

// here reports whether the place is one of the fields.
func (p pointers) here() bool {
	return slices.ContainsFunc(p, func(tokens []string) bool { return len(tokens) == 0 })
}

// member returns the pointers as seen from a member of the object at this place.
func (p pointers) member(name []byte) (next pointers) {
	for _, tokens := range p {
		if len(tokens) > 0 && (tokens[0] == "*" || tokens[0] == string(name)) {
			next = append(next, tokens[1:])
		}
	}
	return next
}

// element returns the pointers as seen from an element of the list at this place.
// How a pointer steps into a list is defined in the comment of [capspec.Field].
func (p pointers) element(i int) (next pointers) {
	for _, tokens := range p {
		switch {
		case len(tokens) == 0:
		case tokens[0] == "*" || tokens[0] == strconv.Itoa(i):
			next = append(next, tokens[1:])
		case !jsondoc.IsIndex(tokens[0]):
			next = append(next, tokens) // A name is not used up by a list.
		}
	}
	return next
}

// lastSteps returns the tokens of the fields that would be direct children of a
// value of the given kind.
func (p pointers) lastSteps(kind jsondoc.Kind) (steps []string) {
	for _, tokens := range p {
		if len(tokens) != 1 {
			continue
		}
		if kind == jsondoc.Object || kind == jsondoc.Array && (tokens[0] == "*" || jsondoc.IsIndex(tokens[0])) {
			steps = append(steps, tokens[0])
		}
	}
	return steps
}

// foundIn reports whether v has a value at one of the fields.
func (p pointers) foundIn(v jsondoc.Value) bool {
	if len(p) == 0 || v == nil {
		return false
	}
	return p.here() || p.inAnyChild(v, pointers.foundIn)
}

// couldHideIn reports whether v has a place for one of the fields. It does not
// look whether the field is there, so the answer follows from what is shown.
func (p pointers) couldHideIn(v jsondoc.Value) bool {
	if len(p) == 0 {
		return false
	}
	return len(p.lastSteps(v.Kind())) > 0 || p.inAnyChild(v, pointers.couldHideIn)
}

// inAnyChild reports whether test holds for a member or an element of v.
func (p pointers) inAnyChild(v jsondoc.Value, test func(pointers, jsondoc.Value) bool) bool {
	for name, member := range v.Members() {
		if test(p.member(name), member) {
			return true
		}
	}
	for i, element := range v.Elements() {
		if test(p.element(i), element) {
			return true
		}
	}
	return false
}

// removeFrom returns v without the fields, or nil if it is one itself.
func (p pointers) removeFrom(v jsondoc.Value) jsondoc.Value {
	switch {
	case len(p) == 0:
		return v
	case p.here():
		return nil
	case v.Kind() == jsondoc.Object:
		var object jsondoc.Builder
		for name, member := range v.Members() {
			object.Add(string(name), p.member(name).removeFrom(member))
		}
		return object.Value()
	case v.Kind() == jsondoc.Array:
		list := jsondoc.Value{'['}
		for i, element := range v.Elements() {
			shown := p.element(i).removeFrom(element)
			if shown != nil && len(list) > 1 {
				list = append(list, ',')
			}
			list = append(list, shown...)
		}
		return append(list, ']')
	}
	return v
}

// keepOnly returns the fields of v with the objects around them, or nil if it has
// none. A list on the way is kept whole, whatever it holds. If it were kept only when
// it has one of the fields, the outcome of a later write could reveal that it has.
func (p pointers) keepOnly(v jsondoc.Value) jsondoc.Value {
	switch {
	case len(p) == 0:
		return nil
	case p.here() || v.Kind() == jsondoc.Array:
		return v
	}
	var object jsondoc.Builder
	for name, member := range v.Members() {
		object.Add(string(name), p.member(name).keepOnly(member))
	}
	if object.Empty() {
		return nil
	}
	return object.Value()
}
