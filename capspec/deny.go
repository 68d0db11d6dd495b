package capspec

import (
	"cmp"
	"slices"

	"github.com/caphub/caphub/crudx"
)

// bars is what the denies of one party come to.
type bars struct {
	deny   *Spec // refuses the request
	doubt  *Spec // would refuse it, if the party's unknown handle or PDS matched
	fields []FieldDeny
}

func (e *evaluation) denies(p *party) bars {
	var b bars
	p.candidates(e.ix, denying, &e.path, func(spec *Spec) bool {
		if p.deniedAs(&spec.Grantee) {
			whole, field, _ := e.testDeny(spec)
			if b.addField(field); whole {
				b.deny = first(b.deny, spec)
			}
		}
		return true
	})
	for _, way := range [...]shelf{anyHandle, anyPDS} {
		if b.deny != nil || !p.lacks(way) {
			continue
		}
		e.ix.probe(denying+way, "", &e.path, func(spec *Spec) bool {
			whole, field, failed := e.testDeny(spec)
			if failed == "" {
				e.missing.want(p)
			}
			if b.addField(field); whole {
				b.doubt = first(b.doubt, spec)
			}
			// Before the lookup, one such deny is enough to know that it is needed.
			return !whole || !p.unasked || len(b.fields) > 0
		})
	}
	return b
}

func (b *bars) addField(field FieldDeny) {
	if field.Levels != crudx.None {
		b.fields = append(b.fields, field)
	}
}

// testDeny says whether a deny refuses the whole request, or binds one field. If
// it does neither, failed is the first test that it failed.
func (e *evaluation) testDeny(spec *Spec) (whole bool, field FieldDeny, failed Test) {
	switch {
	case !spec.Path.matchInDeny(e.req.Path):
		return false, field, TestPath
	case spec.Expired(e.req.Now):
		return false, field, TestExpiry
	case e.lifts(spec):
		return true, field, ""
	}
	levels := spec.Deny
	if spec.Path.field == "" {
		levels &= e.req.Operation
	}
	if levels == crudx.None {
		return false, field, TestOperation
	}
	for level := range levels.Levels() {
		if !e.argumentsDeny(spec, level) && !e.argumentsDeny(spec, e.req.Operation) {
			levels &^= level
		}
	}
	switch {
	case levels == crudx.None:
		return false, field, TestArgumentFilters
	case !e.objectDenies(spec, e.req.Object) && (e.req.Updated == nil || !e.objectDenies(spec, e.req.Updated)):
		return false, field, TestObjectFilters
	case spec.Path.field == "" || e.coversAll(levels):
		return true, field, ""
	}
	return false, FieldDeny{spec.Path.field, levels}, ""
}

// lifts reports whether an update would take the asset out of a deny's filters.
func (e *evaluation) lifts(spec *Spec) bool {
	return e.req.Updated != nil && e.objectDenies(spec, e.req.Object) && !e.objectDenies(spec, e.req.Updated)
}

// coversAll reports whether a field deny refuses the request because the asset
// has no fields.
func (e *evaluation) coversAll(levels crudx.Set) bool {
	touched := e.req.Operation
	if touched == crudx.Update {
		touched |= crudx.Create | crudx.Delete
	}
	if levels&touched == crudx.None {
		return false
	}
	if e.req.Object == nil {
		e.missing.Object = true
		return false
	}
	return e.req.Object.Opaque || e.req.Updated != nil && e.req.Updated.Opaque
}

// mergeFields returns the field denies of all lists, sorted, with each field once.
func mergeFields(lists ...[]FieldDeny) []FieldDeny {
	var all, merged []FieldDeny
	for _, list := range lists {
		all = append(all, list...)
	}
	slices.SortFunc(all, func(a, b FieldDeny) int { return cmp.Compare(a.Field, b.Field) })
	for _, f := range all {
		if last := len(merged) - 1; last >= 0 && merged[last].Field == f.Field {
			merged[last].Levels |= f.Levels
		} else {
			merged = append(merged, f)
		}
	}
	return merged
}
