package capspec

import (
	"github.com/caphub/caphub/crudx"
)

// bars is what the denies of one party come to.
type bars struct {
	deny     *Spec // refuses the request
	outright *Spec // refuses it whatever the asset holds
	doubt    *Spec // would refuse it, if the party's unknown handle or PDS matched
	fields   []FieldDeny
}

func (e *evaluation) denies(p *party) bars {
	var b bars
	p.candidates(e.ix, denying, &e.path, func(spec *Spec) bool {
		if !e.covers(p, spec) {
			return true
		}
		whole, field, _ := e.testDeny(spec)
		e.bindField(&b, spec, field)
		if whole {
			b.deny = first(b.deny, spec)
		}
		if whole && spec.ObjectFilters.IsZero() && spec.Path.field == "" {
			b.outright = first(b.outright, spec)
		}
		return true
	})
	for _, way := range [...]shelf{anyHandle, anyPDS} {
		if b.outright != nil || !p.lacks(way) {
			continue
		}
		e.ix.probe(denying+way, "", &e.path, func(spec *Spec) bool {
			whole, field, failed := e.testDeny(spec)
			if failed == "" {
				e.missing.want(p)
			}
			e.bindField(&b, spec, field)
			if whole {
				b.doubt = first(b.doubt, spec)
			}
			// Before the lookup, one such deny is enough to know that it is needed.
			return !whole || !p.unasked || len(b.fields) > 0
		})
	}
	return b
}

// covers reports whether a deny is about p.
func (e *evaluation) covers(p *party, deny *Spec) bool {
	if !p.deniedAs(&deny.Grantee) {
		return false
	}
	if deny.Spares.IsRoot() || p.allowedAs(&deny.Grantee) {
		return true
	}
	rank := newEvaluation(e.ix, &Request{Operation: crudx.Execute, Path: deny.Spares, Now: e.req.Now})
	rank.missing = e.missing
	var found search
	rank.searchAll(p, &found)
	e.missing.Accounts = rank.missing.Accounts
	return !found.allowed()
}

// bindField adds the deny of a field, if there is one. It refuses a write that touches the field.
func (e *evaluation) bindField(b *bars, spec *Spec, field FieldDeny) {
	if field.Levels == crudx.None {
		return
	}
	b.fields = append(b.fields, field)
	switch {
	case field.Levels&lockingLevels(e.req.Operation) == crudx.None:
	case e.req.Touches == nil:
		e.missing.Touches = true
	case e.req.Touches(field):
		b.deny = first(b.deny, spec)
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
	if e.req.Operation != crudx.Update || !e.objectDenies(spec, e.req.Object) {
		return false
	}
	return e.req.Updated != nil && !e.objectDenies(spec, e.req.Updated)
}

// coversAll reports whether a field deny refuses the request because the asset
// has no fields.
func (e *evaluation) coversAll(levels crudx.Set) bool {
	if levels&(e.req.Operation|lockingLevels(e.req.Operation)) == crudx.None {
		return false
	}
	if e.req.Object == nil {
		e.missing.Object = true
		return false
	}
	return e.req.Object.Opaque || e.req.Updated != nil && e.req.Updated.Opaque
}
