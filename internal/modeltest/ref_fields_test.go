package modeltest

import (
	"maps"
	"slices"
	"strconv"
	"strings"
)

// document is an asset's content if that is a JSON object.
type document = map[string]any

// place is where a value can be in a document, such as "phones/0/number".
type place string

// allPlaces lists every place of a generated document, each before those inside it.
// Since they are few, a field is just the set of places that its pointer names.
var allPlaces = []place{
	"name", "pin", "home", "home/city", "home/door", "phones",
	"phones/0", "phones/0/kind", "phones/0/number",
	"phones/1", "phones/1/kind", "phones/1/number",
	"phones/2", "phones/2/kind", "phones/2/number",
}

// root is the place of the document itself.
const root place = ""

func (p place) steps() []string {
	return strings.FieldsFunc(string(p), func(r rune) bool { return r == '/' })
}

func (p place) child(step string) place { return place(strings.TrimPrefix(string(p)+"/"+step, "/")) }

func (p place) parent() place { return p[:max(strings.LastIndex(string(p), "/"), 0)] }

func (p place) inside(outer place) bool {
	return p != outer && (outer == root || strings.HasPrefix(string(p), string(outer)+"/"))
}

// in returns the value at the place, and whether there is one.
func (p place) in(value any) (any, bool) {
	for _, step := range p.steps() {
		found := false
		switch container := value.(type) {
		case document:
			value, found = container[step]
		case []any:
			i, err := strconv.Atoi(step)
			found = err == nil && i < len(container)
			if found {
				value = container[i]
			}
		}
		if !found {
			return nil, false
		}
	}
	return value, true
}

func (p place) isIn(value any) bool {
	_, found := p.in(value)
	return found
}

// shape is what kind of value is at a place.
type shape int

const (
	absent shape = iota
	scalar
	object
	list
)

func (p place) shapeIn(content any) shape {
	value, found := p.in(content)
	switch value.(type) {
	case document:
		return object
	case []any:
		return list
	}
	if found {
		return scalar
	}
	return absent
}

func isObject(content any) bool { return root.shapeIn(content) == object }

// pointer is a field: a member's name, or a JSON Pointer.
type pointer string

// places returns the places that the pointer names, without those inside them.
func (f pointer) places() []place {
	return where(allPlaces, func(p place) bool { return names(place(f).steps(), p.steps()) })
}

func names(tokens, steps []string) bool {
	if len(tokens) == 0 || len(steps) == 0 {
		return len(tokens) == len(steps)
	}
	if tokens[0] == "*" || tokens[0] == steps[0] {
		return names(tokens[1:], steps[1:])
	}
	nameMeetsList := isIndex(steps[0]) && !isIndex(tokens[0])
	return nameMeetsList && names(tokens, steps[1:])
}

func isIndex(step string) bool {
	_, err := strconv.Atoi(step)
	return err == nil
}

// area is a set of places, in the order of allPlaces. With a place it holds all that lie inside it.
type area []place

func areaOf(fields []pointer) area {
	var named []place
	for _, field := range fields {
		named = append(named, field.places()...)
	}
	return where(allPlaces, func(p place) bool { return slices.Contains(named, p) || slices.ContainsFunc(named, p.inside) })
}

func (a area) has(p place) bool { return slices.Contains(a, p) }

func (a area) reachesInto(outer place) bool {
	return slices.ContainsFunc(a, func(p place) bool { return p.inside(outer) })
}

func (a area) union(b area) area {
	return where(allPlaces, func(p place) bool { return a.has(p) || b.has(p) })
}

func (a area) intersection(b area) area { return where(a, b.has) }

// outermost returns the largest place of the area that p is or lies in.
func (a area) outermost(p place) place {
	for a.has(p.parent()) {
		p = p.parent()
	}
	return p
}

// couldBeIn reports whether someone who sees the content without the area must reckon with a value at p.
func (a area) couldBeIn(content any, p place) bool {
	return a.has(p) && a.outermost(p).parent().shapeIn(content) >= object
}

// hide returns a copy of the value at a place, without what lies in the area.
func (a area) hide(value any, at place) any {
	switch container := value.(type) {
	case document:
		shown := document{}
		for name, member := range container {
			if !a.has(at.child(name)) {
				shown[name] = a.hide(member, at.child(name))
			}
		}
		return shown
	case []any:
		shown := []any{}
		for i, element := range container {
			shown = append(shown, a.hide(element, at.child(strconv.Itoa(i))))
		}
		return shown
	}
	return value
}

func clone(value any) any { return area{}.hide(value, root) }

// set puts a value at a place of a document, and makes the objects around it that are missing.
func (p place) set(content, value any) {
	if p.parent().shapeIn(content) != object {
		p.parent().set(content, document{})
	}
	around, _ := p.parent().in(content)
	steps := p.steps()
	around.(document)[steps[len(steps)-1]] = value
}

// mergePatch is RFC 7386.
func mergePatch(target, patch any) any {
	changes, ok := patch.(document)
	if !ok {
		return patch
	}
	merged := document{}
	if members, ok := target.(document); ok {
		maps.Copy(merged, members)
	}
	for name, change := range changes {
		if change == nil {
			delete(merged, name)
		} else {
			merged[name] = mergePatch(merged[name], change)
		}
	}
	return merged
}

// where returns the items that pass a test, or nil.
func where[S ~[]T, T any](items S, test func(T) bool) S {
	var passed S
	for _, item := range items {
		if test(item) {
			passed = append(passed, item)
		}
	}
	return passed
}
