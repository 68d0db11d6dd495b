package fields

import (
	"slices"

	"github.com/caphub/caphub/capspec"
	"github.com/caphub/caphub/crudx"
	"github.com/caphub/caphub/internal/jsondoc"
)

// View is what a caller may see of an object.
type View struct {
	// Denies are the field denies that bind the caller. Those of R hide their fields.
	Denies []capspec.FieldDeny
	// Blind says that the caller may not read the object at all.
	Blind bool
	// Withheld says that the outcome is told to someone who may see less than the
	// caller, so that it must not depend on the object.
	Withheld bool
}

// MissesPartOf reports whether v may hide something on which the outcome of a write
// under the other view depends. That outcome depends on all that other shows or, if
// other is blind, on where the object has lists.
func (v View) MissesPartOf(other View) bool {
	if v.Blind || other.Blind {
		return v.Partial()
	}
	hiddenFromOther := other.protected()
	for _, field := range v.protected() {
		isField := func(tokens []string) bool { return slices.Equal(field, tokens) }
		if !slices.ContainsFunc(hiddenFromOther, isField) {
			return true
		}
	}
	return false
}

// Partial reports whether anything is kept from the caller.
func (v View) Partial() bool {
	return v.Blind || slices.ContainsFunc(v.Denies, func(d capspec.FieldDeny) bool { return d.Levels.Has(crudx.Read) })
}

// protected returns the fields that a write keeps unless it names them: the
// hidden ones. For a blind caller the locked ones count as hidden too, since it cannot
// send them back as they are.
func (v View) protected() pointers {
	if v.Blind {
		return pointersTo(v.Denies, crudx.Read|writeLevels)
	}
	return pointersTo(v.Denies, crudx.Read)
}

// Omit returns the object without the fields that may not be read.
func Omit(object jsondoc.Value, denies []capspec.FieldDeny) jsondoc.Value {
	return pointersTo(denies, crudx.Read).removeFrom(object)
}
