// Package fields applies the field denies of a decision to a JSON object.
//
// No outcome here depends on a hidden value, or on whether there is one: a
// caller who could tell a refusal from a success could otherwise guess at it.
package fields

import (
	"cmp"
	"fmt"
	"slices"

	"github.com/caphub/caphub/capspec"
	"github.com/caphub/caphub/crudx"
	"github.com/caphub/caphub/internal/jsondoc"
)

const writing = crudx.Create | crudx.Update | crudx.Delete

type rule struct {
	capspec.FieldDeny
	tokens []string
}

func compile(denies []capspec.FieldDeny) []rule {
	rules := make([]rule, len(denies))
	for i, deny := range denies {
		rules[i] = rule{deny, deny.Field.Tokens()}
	}
	return rules
}

func (r rule) hides() bool { return r.Levels.Has(crudx.Read) }

// holds reports whether other's field is r's own or lies inside it.
func (r rule) holds(other rule) bool {
	return len(r.tokens) <= len(other.tokens) && slices.Equal(r.tokens, other.tokens[:len(r.tokens)])
}

func (r rule) parent(in jsondoc.Value) jsondoc.Value { return in.At(r.tokens[:len(r.tokens)-1]) }

// Omit returns the object without the fields that may not be read.
func Omit(object jsondoc.Value, denies []capspec.FieldDeny) jsondoc.Value {
	rules := compile(denies)
	// The deepest first, and then the highest index: removing an element shifts those after it.
	slices.SortFunc(rules, func(a, b rule) int {
		lastA, lastB := a.tokens[len(a.tokens)-1], b.tokens[len(b.tokens)-1]
		return cmp.Or(len(b.tokens)-len(a.tokens), len(lastB)-len(lastA), cmp.Compare(lastB, lastA))
	})
	var done []rule
	for _, r := range rules {
		same := func(other rule) bool { return slices.Equal(r.tokens, other.tokens) }
		if r.hides() && !slices.ContainsFunc(done, same) {
			object, done = object.With(r.tokens, nil), append(done, r)
		}
	}
	return object
}

// Update returns the object to store when a caller's write turns old into result:
// result, with the hidden fields that the write did not name put back. Sent is
// the body of the write, which for a patch is not the result. A nil result is
// content that is no JSON object.
func Update(old, sent, result jsondoc.Value, denies []capspec.FieldDeny) (jsondoc.Value, error) {
	rules := compile(denies)
	for i, r := range rules {
		// A caller who is shown a list with a gap closed cannot send it back.
		for r.hides() && r.parent(old).Kind() == jsondoc.Array {
			r.tokens, r.Levels = r.tokens[:len(r.tokens)-1], crudx.All
			rules[i] = r
		}
	}
	for _, r := range rules {
		inside := func(outer rule) bool { return outer.hides() && outer.holds(r) && !r.holds(outer) }
		if !r.hides() || slices.ContainsFunc(rules, inside) {
			continue
		}
		switch named := sent.At(r.tokens); {
		case named != nil:
			if slices.ContainsFunc(rules, func(other rule) bool { return other.blocksNaming(r, named) }) {
				return nil, fmt.Errorf("the field %q is hidden from you and not yours to write: leave it out", r.Field)
			}
		case r.parent(old).Kind() != jsondoc.Object:
		case r.parent(result).Kind() != jsondoc.Object:
			return nil, fmt.Errorf("the write would remove the object that holds the hidden field %q: keep that object", r.Field)
		default:
			result = result.With(r.tokens, old.At(r.tokens))
		}
	}
	return result, checkChanges(old, result, rules)
}

// blocksNaming reports whether r would have to look at the hidden field to judge a write that names it.
func (r rule) blocksNaming(hidden rule, named jsondoc.Value) bool {
	if r.holds(hidden) && hidden.holds(r) && named.Kind() != jsondoc.Null {
		return r.Levels&(crudx.Create|crudx.Update) != 0
	}
	return r.Levels&writing != 0 && (r.holds(hidden) || hidden.holds(r))
}

// Create refuses a new object that sets a field which may not be set.
func Create(object jsondoc.Value, denies []capspec.FieldDeny) error {
	return checkChanges(nil, object, compile(denies))
}

// Delete refuses to remove an object that has, or may have, a field which may not be removed.
func Delete(old jsondoc.Value, denies []capspec.FieldDeny) error {
	rules := compile(denies)
	for _, r := range rules {
		hidden := slices.ContainsFunc(rules, func(outer rule) bool { return outer.hides() && outer.holds(r) })
		if r.Levels.Has(crudx.Delete) && (hidden || old.At(r.tokens) != nil) {
			return fmt.Errorf("you may not remove the field %q, so not the asset either", r.Field)
		}
	}
	return nil
}

func checkChanges(old, result jsondoc.Value, rules []rule) error {
	for _, r := range rules {
		before, after := old.At(r.tokens), result.At(r.tokens)
		level, verb := crudx.Update, "change"
		if before == nil {
			level, verb = crudx.Create, "set"
		} else if after == nil {
			level, verb = crudx.Delete, "remove"
		}
		if r.Levels.Has(level) && !jsondoc.Equal(before, after) {
			return fmt.Errorf("you may not %s the field %q: leave it as it is", verb, r.Field)
		}
	}
	return nil
}
