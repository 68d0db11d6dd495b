package fields

import (
	"iter"
	"slices"

	"github.com/caphub/caphub/capspec"
	"github.com/caphub/caphub/crudx"
	"github.com/caphub/caphub/internal/jsondoc"
)

// Touches reports whether the update does to a field what the deny forbids. It
// needs [Update.Compose] to have succeeded.
func (u *Update) Touches(deny capspec.FieldDeny) bool {
	locked := pointers{deny.Field.Tokens()}
	if u.View.Blind {
		return u.touchesUnseen(locked, deny.Levels)
	}
	return place{u.Old, u.result, u.Sent, u.View.protected(), locked}.touched(deny.Levels)
}

// touchesUnseen goes by what was sent alone, as if the old object had every field.
func (u *Update) touchesUnseen(locked pointers, levels crudx.Set) bool {
	field := locked[0]
	holdsField := func(kept []string) bool { return len(kept) <= len(field) && slices.Equal(kept, field[:len(kept)]) }
	isSent := len(field) == 1 && field[0] != "*" && u.Sent.Member(field[0]) != nil
	if !u.Patch && !isSent && levels&(crudx.Update|crudx.Delete) != crudx.None && !slices.ContainsFunc(u.View.protected(), holdsField) {
		return true // the field is not kept, so the write replaces it
	}
	return place{before: u.Old, sent: u.Sent, hidden: u.View.protected(), locked: locked}.reachedUnseen(levels)
}

func (p place) reachedUnseen(levels crudx.Set) bool {
	if len(p.locked) == 0 {
		return false
	}
	replacesList := p.before.Kind() == jsondoc.Array
	if p.locked.here() || p.hidden.here() || p.sent.Kind() != jsondoc.Object || replacesList {
		return namingTouches(p.sent, p.locked, levels)
	}
	before := p.before.Lookup()
	for name, member := range p.sent.Members() {
		child := place{before: before(name), sent: member, hidden: p.hidden.member(name), locked: p.locked.member(name)}
		if child.reachedUnseen(levels) {
			return true
		}
	}
	return false
}

// namingTouches judges a write to a place that the caller cannot see, where the
// locked field is that place or lies inside it.
func namingTouches(sent jsondoc.Value, locked pointers, levels crudx.Set) bool {
	if locked.here() && sent.Kind() != jsondoc.Null {
		return levels&(crudx.Create|crudx.Update) != crudx.None
	}
	return levels&writing != crudx.None
}

// place is one place in the old object, the new one and the write, with the hidden
// fields and one locked field as seen from there.
type place struct {
	before, after, sent jsondoc.Value
	hidden, locked      pointers
}

func (p place) touched(levels crudx.Set) bool {
	switch {
	case len(p.locked) == 0:
		return false
	case p.hidden.here():
		return p.sent != nil && namingTouches(p.sent, p.locked, levels)
	case p.isKeptList():
		return false
	case !p.locked.here():
		return p.anyChild(func(child place) bool { return child.touched(levels) })
	case p.before == nil:
		return p.after != nil && levels.Has(crudx.Create)
	case p.after == nil:
		return levels.Has(crudx.Delete)
	}
	return levels.Has(crudx.Update) && p.mayChange()
}

// isKeptList reports whether the place is a list that can only stay as it is.
func (p place) isKeptList() bool {
	return p.before.Kind() == jsondoc.Array && p.hidden.couldHideIn(p.before)
}

// mayChange reports whether what is shown of the place changes, or the write names something hidden in it.
func (p place) mayChange() bool {
	return !jsondoc.Equal(p.hidden.removeFrom(p.before), p.hidden.removeFrom(p.after)) || p.namesHidden()
}

func (p place) namesHidden() bool {
	switch {
	case len(p.hidden) == 0 || p.sent == nil:
		return false
	case p.hidden.here():
		return true
	}
	return !p.isKeptList() && p.anyChild(place.namesHidden)
}

// anyChild reports whether test holds for a member or an element that any of the three values has.
func (p place) anyChild(test func(place) bool) bool {
	before, after, sent := p.before.Lookup(), p.after.Lookup(), p.sent.Lookup()
	for name := range memberNames(p.sent, p.before) { // the new object has no others
		if test(place{before(name), after(name), sent(name), p.hidden.member(name), p.locked.member(name)}) {
			return true
		}
	}
	if p.sent == nil && p.after != nil {
		return false // a patch that leaves the list alone
	}
	// A list that is written is the one that was sent.
	nextBefore, nextAfter := p.before.Cursor(), p.after.Cursor()
	for i := 0; ; i++ {
		old, written := nextBefore(), nextAfter()
		if old == nil && written == nil {
			return false
		}
		if test(place{old, written, written, p.hidden.element(i), p.locked.element(i)}) {
			return true
		}
	}
}

// memberNames yields the names in one object, and then the further ones in another.
func memberNames(one, other jsondoc.Value) iter.Seq[[]byte] {
	return func(yield func([]byte) bool) {
		for name := range one.Members() {
			if !yield(name) {
				return
			}
		}
		inOne := one.Lookup()
		for name := range other.Members() {
			if inOne(name) == nil && !yield(name) {
				return
			}
		}
	}
}
