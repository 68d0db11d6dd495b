// Package fields applies field denies to JSON objects: it leaves hidden fields
// out, keeps them through a write, and tells the evaluator which fields a write touches.
//
// No outcome here depends on a hidden value, or on whether there is one: a
// caller who could tell a refusal from a success could otherwise guess at it.
//
// A field is hidden if a deny of R names it, and locked if a deny of C, U or D does.
// A write touches a locked field if it does to it what that deny forbids. A place is
// a position in a document, whether or not there is a value at it.
package fields

import (
	"errors"
	"slices"

	"github.com/caphub/caphub/capspec"
	"github.com/caphub/caphub/crudx"
	"github.com/caphub/caphub/internal/jsondoc"
)

const writeLevels = crudx.Create | crudx.Update | crudx.Delete

// Touches reports whether a write does to a field what a deny forbids.
type Touches = func(capspec.FieldDeny) bool

// Memoize returns touches with each answer worked out once. The evaluator asks again
// for each delegation that a deny binds, and an answer may take a pass over the object.
func Memoize(touches Touches) Touches {
	var answers map[capspec.FieldDeny]bool
	return func(deny capspec.FieldDeny) bool {
		answer, known := answers[deny]
		if !known {
			if answers == nil {
				answers = map[capspec.FieldDeny]bool{}
			}
			answer = touches(deny)
			answers[deny] = answer
		}
		return answer
	}
}

var errWithheld = errors.New("the answer would depend on content that you may not read")

// WorstCaseTouches returns the [Touches] of replacing an object with sent, under a view that is
// withheld. It does not look at the old object, and allows only what [Update] would
// allow whatever that holds. It fails if [Update.Compose] might refuse the write.
func WorstCaseTouches(sent jsondoc.Value, view View) (Touches, error) {
	hidden := view.protected()
	isNested := func(tokens []string) bool { return len(tokens) > 1 }
	if slices.ContainsFunc(hidden, isNested) || len(hidden) > 0 && sent == nil {
		return nil, errWithheld
	}
	// From here on, each hidden field is a top-level member, or "*".
	return func(deny capspec.FieldDeny) bool {
		locked := deny.Field.Tokens()
		isKept := false
		for _, field := range hidden {
			coversLocked := field[0] == locked[0] || field[0] == "*"
			overlapsLocked := coversLocked || locked[0] == "*"
			if overlapsLocked && (pointers{field}).foundIn(sent) {
				return true
			}
			isKept = isKept || coversLocked
		}
		if isKept {
			return false // The locked field lies in a hidden one that the write leaves alone.
		}
		// The old object may have the field, and then the write may change or remove it.
		return deny.Levels&(crudx.Update|crudx.Delete) != crudx.None || pointers{locked}.foundIn(sent)
	}, nil
}

// SetTouches returns the [Touches] of a write whose old content is unknown, or that has none.
// It touches each field that sent gives a value, if the deny forbids any of levels. Those
// are what setting a field may amount to: C, or also U if there may be an old value.
func SetTouches(sent jsondoc.Value, levels crudx.Set) Touches {
	return func(deny capspec.FieldDeny) bool {
		return deny.Levels&levels != crudx.None && pointers{deny.Field.Tokens()}.foundIn(sent)
	}
}

// ExternalTouches returns the [Touches] of an operation on content that another service stores.
// sent is the data of a create or an update, or nil if that is unknown. The result is
// nil if nothing can be said about the fields.
func ExternalTouches(op crudx.Set, sent jsondoc.Value) Touches {
	switch {
	case op == crudx.Delete:
		return func(deny capspec.FieldDeny) bool { return deny.Levels.Has(crudx.Delete) }
	case sent == nil:
		return nil
	case op == crudx.Update && sent.Kind() != jsondoc.Object:
		return func(capspec.FieldDeny) bool { return true } // it leaves no field as it was
	}
	return SetTouches(sent, op|crudx.Create)
}

// DeleteTouches returns the [Touches] of deleting the object old. That touches each field
// that the object has, and each that it could have in a part that the view hides.
func DeleteTouches(old jsondoc.Value, view View) Touches {
	hidden := view.protected()
	return func(deny capspec.FieldDeny) bool {
		if !deny.Levels.Has(crudx.Delete) {
			return false
		}
		return view.Blind || view.Withheld || mayHold(old, hidden, pointers{deny.Field.Tokens()})
	}
}

// mayHold reports whether v has the locked field, or a hidden place where it could be.
func mayHold(v jsondoc.Value, hidden, locked pointers) bool {
	if len(locked) == 0 {
		return false
	}
	if locked.here() {
		return true
	}
	next := locked[0][0]
	for _, step := range hidden.lastSteps(v.Kind()) {
		inEachElement := v.Kind() == jsondoc.Array && !jsondoc.IsIndex(next)
		if step == "*" || next == "*" || step == next || inEachElement {
			return true
		}
	}
	for name, member := range v.Members() {
		if mayHold(member, hidden.member(name), locked.member(name)) {
			return true
		}
	}
	for i, element := range v.Elements() {
		if mayHold(element, hidden.element(i), locked.element(i)) {
			return true
		}
	}
	return false
}
