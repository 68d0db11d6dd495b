// Package fields applies field denies to JSON objects: it leaves hidden fields
// out, keeps them through a write, and tells the evaluator which fields a write touches.
//
// No outcome here depends on a hidden value, or on whether there is one: a
// caller who could tell a refusal from a success could otherwise guess at it.
package fields

import (
	"errors"
	"slices"

	"github.com/caphub/caphub/capspec"
	"github.com/caphub/caphub/crudx"
	"github.com/caphub/caphub/internal/jsondoc"
)

const writing = crudx.Create | crudx.Update | crudx.Delete

// View is what a caller may see of an object.
type View struct {
	// Denies are the field denies that bind it. Those of R hide their fields.
	Denies []capspec.FieldDeny
	// Blind says that it may not read the object at all.
	Blind bool
	// Withheld says that the outcome is told to someone who may see less than the
	// caller, so that it must not depend on the object.
	Withheld bool
}

// MissesPartOf reports whether v may hide something that a write under the other
// view depends on: what that shows, or if it is blind, where the object has lists.
func (v View) MissesPartOf(other View) bool {
	if v.Blind || other.Blind {
		return v.Partial()
	}
	theirs := other.protected()
	return slices.ContainsFunc(v.protected(), func(ours []string) bool {
		return !slices.ContainsFunc(theirs, func(tokens []string) bool { return slices.Equal(ours, tokens) })
	})
}

// Partial reports whether anything is kept from the caller.
func (v View) Partial() bool {
	return v.Blind || slices.ContainsFunc(v.Denies, func(d capspec.FieldDeny) bool { return d.Levels.Has(crudx.Read) })
}

// protected returns the fields that a write keeps unless it names them. A blind
// caller cannot send a locked field back as it is, so those are among them.
func (v View) protected() pointers {
	if v.Blind {
		return pointersTo(v.Denies, crudx.Read|writing)
	}
	return pointersTo(v.Denies, crudx.Read)
}

// Omit returns the object without the fields that may not be read.
func Omit(object jsondoc.Value, denies []capspec.FieldDeny) jsondoc.Value {
	return pointersTo(denies, crudx.Read).removeFrom(object)
}

// Touches reports whether a write does to a field what a deny forbids.
type Touches = func(capspec.FieldDeny) bool

// Once returns touches with each answer worked out once. The evaluator asks again
// for each delegation that a deny binds, and an answer may take a pass over the object.
func Once(touches Touches) Touches {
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

// AtWorst is for replacing an object under a view that is withheld. It allows only
// what [Update] would allow whatever the object holds.
func AtWorst(sent jsondoc.Value, view View) (Touches, error) {
	isNested := func(tokens []string) bool { return len(tokens) > 1 }
	if hidden := view.protected(); slices.ContainsFunc(hidden, isNested) || len(hidden) > 0 && sent == nil {
		return nil, errWithheld
	}
	return func(deny capspec.FieldDeny) bool {
		field := pointers{deny.Field.Tokens()}
		first, isKept := field[0][0], false
		for _, hidden := range view.protected() {
			holdsAll := hidden[0] == first || hidden[0] == "*"
			if (holdsAll || first == "*") && (pointers{hidden}).foundIn(sent) {
				return true
			}
			isKept = isKept || holdsAll
		}
		if isKept {
			return false
		}
		return deny.Levels&(crudx.Update|crudx.Delete) != crudx.None || field.foundIn(sent)
	}, nil
}

// Setting is for a write whose old content is unknown, or that has none. It touches
// each field that it gives a value, at the levels that this may come to.
func Setting(sent jsondoc.Value, levels crudx.Set) Touches {
	return func(deny capspec.FieldDeny) bool {
		return deny.Levels&levels != crudx.None && pointers{deny.Field.Tokens()}.foundIn(sent)
	}
}

// Unheld is for an operation on content that only another service has. Sent is the
// data of a create or an update, if it is known.
func Unheld(op crudx.Set, sent jsondoc.Value) Touches {
	switch {
	case op == crudx.Delete:
		return func(deny capspec.FieldDeny) bool { return deny.Levels.Has(crudx.Delete) }
	case sent == nil:
		return nil
	case op == crudx.Update && sent.Kind() != jsondoc.Object:
		return func(capspec.FieldDeny) bool { return true } // it leaves no field as it was
	}
	return Setting(sent, op|crudx.Create)
}

// Deleting is for the delete of an object. It touches each field that the object
// has, or for all that the caller can see may have.
func Deleting(old jsondoc.Value, view View) Touches {
	hidden := view.protected()
	return func(deny capspec.FieldDeny) bool {
		return deny.Levels.Has(crudx.Delete) && (view.Blind || view.Withheld || mayHold(old, hidden, pointers{deny.Field.Tokens()}))
	}
}

// mayHold reports whether v has the locked field, or a hidden place where it could be.
func mayHold(v jsondoc.Value, hidden, locked pointers) bool {
	if len(locked) == 0 || locked.here() {
		return locked.here()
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
