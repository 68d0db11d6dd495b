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
		return u.touchesBlindly(locked, deny.Levels)
	}
	top := place{before: u.Old, after: u.result, sent: u.Sent, hidden: u.View.protected(), locked: locked}
	return top.touched(deny.Levels)
}

// touchesBlindly is [Update.Touches] for a caller who may not read the object. It goes
// by what was sent, as if the old object had every field.
func (u *Update) touchesBlindly(locked pointers, levels crudx.Set) bool {
	field := locked[0]
	hidden := u.View.protected()
	isKept := slices.ContainsFunc(hidden, func(kept []string) bool {
		return len(kept) <= len(field) && slices.Equal(kept, field[:len(kept)])
	})
	isSent := len(field) == 1 && field[0] != "*" && u.Sent.Member(field[0]) != nil
	forbidsReplacing := levels&(crudx.Update|crudx.Delete) != crudx.None
	if !u.Patch && !isSent && !isKept && forbidsReplacing {
		return true // The write replaces the whole object, and this field with it.
	}
	top := place{before: u.Old, sent: u.Sent, hidden: hidden, locked: locked}
	return top.touchedBlindly(levels)
}

// touchedBlindly follows the objects that were sent towards the locked field, and reports
// whether the write overwrites it, or a place around it, in a way that levels forbid.
func (p place) touchedBlindly(levels crudx.Set) bool {
	if len(p.locked) == 0 {
		return false
	}
	replacesList := p.before.Kind() == jsondoc.Array
	if p.locked.here() || p.hidden.here() || p.sent.Kind() != jsondoc.Object || replacesList {
		return touchesUnseen(p.sent, p.locked, levels)
	}
	before := p.before.Lookup()
	for name, member := range p.sent.Members() {
		child := place{before: before(name), sent: member, hidden: p.hidden.member(name), locked: p.locked.member(name)}
		if child.touchedBlindly(levels) {
			return true
		}
	}
	return false
}

// touchesUnseen reports whether levels forbid writing sent to a place that the caller
// cannot see, where the locked field is that place or lies inside it. The old value must
// not matter, so the write counts as everything that it could be.
func touchesUnseen(sent jsondoc.Value, locked pointers, levels crudx.Set) bool {
	if locked.here() && sent.Kind() != jsondoc.Null {
		return levels&(crudx.Create|crudx.Update) != crudx.None
	}
	return levels&writeLevels != crudx.None
}

// place is one place in the old object, the new one and the write, with the hidden
// fields and one locked field as seen from there.
type place struct {
	before, after, sent jsondoc.Value
	hidden, locked      pointers
}

// touched reports whether the write does to the locked field, at or inside this place,
// something that levels forbid.
func (p place) touched(levels crudx.Set) bool {
	switch {
	case len(p.locked) == 0:
		return false
	case p.hidden.here():
		return p.sent != nil && touchesUnseen(p.sent, p.locked, levels)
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

// isKeptList reports whether the place is a list in which values could be hidden.
// [Update.Compose] has made sure that such a list stays as it is.
func (p place) isKeptList() bool {
	return p.before.Kind() == jsondoc.Array && p.hidden.couldHideIn(p.before)
}

// mayChange reports whether what is shown of the place changes, or the write names something hidden in it.
func (p place) mayChange() bool {
	return !jsondoc.Equal(p.hidden.removeFrom(p.before), p.hidden.removeFrom(p.after)) || p.namesHidden()
}

// namesHidden reports whether the write sends a value for a hidden field at or inside the place.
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
	before := p.before.Lookup()
	after := p.after.Lookup()
	sent := p.sent.Lookup()
	for name := range memberNames(p.sent, p.before) { // the new object has no others
		if test(place{before(name), after(name), sent(name), p.hidden.member(name), p.locked.member(name)}) {
			return true
		}
	}
	if p.sent == nil && p.after != nil {
		return false // a patch that leaves the list alone
	}
	// A list that is written is the one that was sent.
	nextBefore := p.before.Cursor()
	nextAfter := p.after.Cursor()
	for i := 0; ; i++ {
		old := nextBefore()
		written := nextAfter()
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
