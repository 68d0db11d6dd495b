package modeltest

import (
	"fmt"
	"maps"
	"slices"

	"pgregory.net/rapid"
)

// dice draws evenly. Rapid's own numbers favour the small, which would starve the later choices of a list.
type dice struct{ run *rapid.T }

var tenBits = rapid.Custom(func(t *rapid.T) int {
	n := 0
	for range 10 {
		n *= 2
		if rapid.Bool().Draw(t, "bit") {
			n++
		}
	}
	return n
})

// below returns a number from 0 to n-1.
func (d dice) below(n int) int { return tenBits.Draw(d.run, "roll") * n / 1024 }

// chance is true so many times in a hundred, and shrinks to false.
func (d dice) chance(percent int) bool { return d.below(100) >= 100-percent }

func pick[T any](d dice, choices ...T) T { return choices[d.below(len(choices))] }

// id returns a UUID that ends in a serial number. Its start is drawn, so that ids come in any order.
func (d dice) id(serial int) string {
	return fmt.Sprintf("%08x-0000-4000-8000-%012d", d.below(1024), serial)
}

// field returns a field of the generated documents. No two of them overlap only
// in part, so what several specs all hide is exactly what the hub should hide.
func (d dice) field() pointer {
	return pick[pointer](d, "pin", "pin", "pin", "name", "home", "/home/door", "/home/door", "/home/*",
		"phones", "/phones/*/number", "/phones/number", "/phones/0/number", "/phones/0/kind")
}

// value returns one of so few values that a guess is often right. Their lengths differ.
func (d dice) value() any { return pick[any](d, "a", "bb", "cccc") }

// valueAt returns a value that fits a place.
func (d dice) valueAt(p place) any {
	switch {
	case p == "phones" && !d.chance(8):
		phones := []any{}
		for i := range pick(d, 1, 1, 2, 2, 0) {
			phones = append(phones, d.valueAt(p.child(fmt.Sprint(i))))
		}
		return phones
	case p == root, p.parent() == "phones", p == "home" && !d.chance(8):
		members := document{}
		for _, inner := range allPlaces {
			if inner.parent() == p && d.chance(70) {
				members[inner.steps()[len(p.steps())]] = d.valueAt(inner)
			}
		}
		return members
	}
	return d.value()
}

// content returns a document, or now and then JSON that is no object.
func (d dice) content() any {
	if d.chance(7) {
		return d.value()
	}
	return d.valueAt(root)
}

// patch returns a merge patch of one member. A list in it is often the one that was shown.
func (d dice) patch(shown any) any {
	patch := document{}
	p := pick[place](d, "name", "name", "pin", "pin", "home", "home/city", "home/door", "phones", "phones")
	phones, _ := place("phones").in(shown)
	switch {
	case d.chance(20):
		p.set(patch, nil)
	case p == "phones" && p.shapeIn(shown) == list && d.chance(75):
		p.set(patch, d.editedList(asList(clone(phones))))
	default:
		p.set(patch, d.valueAt(p))
	}
	return patch
}

// editedList returns the phones as they are, or with one added, removed, moved or changed.
func (d dice) editedList(phones []any) []any {
	edit := pick(d, "none", "none", "add", "remove", "reverse", "change")
	switch {
	case edit == "add" && len(phones) < 3:
		return slices.Insert(phones, 0, d.valueAt("phones/0"))
	case edit == "remove" && len(phones) > 0:
		return phones[1:]
	case edit == "reverse":
		slices.Reverse(phones)
	case edit == "change" && len(phones) > 0:
		pick[place](d, "kind", "number").set(phones[0], d.value())
	}
	return phones
}

// replacement returns the body of a PUT: mostly what was shown, with one change.
func (d dice) replacement(shown any) any {
	if !isObject(shown) || d.chance(20) {
		return d.content()
	}
	return mergePatch(shown, d.patch(shown))
}

func (d dice) tags() keys { return keys{"tags": pick[any](d, "red", "blue", []any{"red", "blue"})} }

func sortedKeys[K ~string, V any](m map[K]V) []K { return slices.Sorted(maps.Keys(m)) }
