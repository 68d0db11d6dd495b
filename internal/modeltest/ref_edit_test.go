package modeltest

import (
	"reflect"
	"slices"
)

// edit is an update of one JSON object by another.
type edit struct {
	old, sent any
	patch     bool
	hidden    area
	blind     bool // the writer may not read the asset
}

func (e edit) shown() any { return e.hidden.hide(e.old, root) }

// wanted is the document that the writer believes it is storing.
func (e edit) wanted() any {
	if e.patch {
		return mergePatch(e.shown(), e.sent)
	}
	return e.sent
}

// around returns the places that are not hidden, but in which something could be.
func (e edit) around() []place {
	return where(allPlaces, func(p place) bool { return !e.hidden.has(p) && e.couldHideIn(p) })
}

func (e edit) couldHideIn(outer place) bool {
	return slices.ContainsFunc(e.hidden, func(p place) bool { return p.inside(outer) && (e.blind || e.hidden.couldBeIn(e.old, p)) })
}

func (e edit) isAllowed(w way) bool {
	if e.blind {
		// What only this way locks is not kept, and the writer cannot know that it is not there.
		isDropped := func(p place) bool { return !e.patch && !e.hidden.has(p) && !p.isIn(e.sent) }
		if slices.ContainsFunc(areaOf(w.denied("UD")), isDropped) {
			return false
		}
		e.hidden = e.hidden.union(areaOf(w.denied("CUD")))
	}
	if slices.ContainsFunc(e.around(), e.disturbs) {
		return false
	}
	for _, deny := range w.fieldDenies {
		for _, p := range deny.field().places() {
			if e.breaks(p, deny.Deny) {
				return false
			}
		}
	}
	return true
}

// disturbs reports whether the edit could lose or move what is hidden inside a place.
func (e edit) disturbs(p place) bool {
	was := p.shapeIn(e.old)
	if e.blind {
		sent := p.shapeIn(e.sent)
		return sent == scalar || sent == list || sent == object && was == list
	}
	if was == list {
		return e.changes(p)
	}
	return was == object && p.shapeIn(e.wanted()) != object
}

func (e edit) changes(p place) bool {
	before, _ := p.in(e.shown())
	after, _ := p.in(e.wanted())
	return !reflect.DeepEqual(before, after)
}

// breaks reports whether the edit does to a place what the levels deny.
func (e edit) breaks(p place, denied levels) bool {
	if e.hidden.has(p) {
		outer := e.hidden.outermost(p)
		value, named := outer.in(e.sent)
		mayRemove := value == nil || outer != p
		return named && (denied.has(create) || denied.has(update) || denied.has(remove) && mayRemove)
	}
	was := p.isIn(e.shown())
	is := p.isIn(e.wanted())
	namesHidden := slices.ContainsFunc(e.hidden, func(inner place) bool { return inner.inside(p) && inner.isIn(e.sent) })
	switch {
	case was && is:
		return denied.has(update) && (namesHidden || e.changes(p))
	case was:
		return denied.has(remove)
	}
	return is && denied.has(create)
}

// result returns what an allowed edit stores.
func (e edit) result() any {
	result := clone(e.sent)
	if e.patch {
		result = clone(mergePatch(e.old, e.sent))
	}
	for _, p := range allPlaces {
		old, existed := p.in(e.old)
		keptList := p.shapeIn(e.old) == list && slices.Contains(e.around(), p)
		keptField := !e.patch && e.hidden.has(p) && e.hidden.outermost(p) == p && !p.isIn(e.sent)
		if existed && (keptList || keptField) {
			p.set(result, clone(old))
		}
	}
	return result
}
