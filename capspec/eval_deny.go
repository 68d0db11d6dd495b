package capspec

import "github.com/caphub/caphub/crudx"

// denials is what the denies that cover one principal come to, for one request.
type denials struct {
	// deny refuses the request.
	deny *Spec
	// unconditional refuses it whatever the asset holds. If it is set, so is deny.
	unconditional *Spec
	// possible would refuse it if the principal's handle or PDS, which is unknown, matched.
	possible *Spec
	// fields are hidden or locked.
	fields []FieldDeny
}

// denials matches the denies of the index against a principal and the request.
// The index yields candidates, [evaluation.covers] tests the grantee of each, and
// [evaluation.testDeny] all the rest.
func (e *evaluation) denials(p *principal) denials {
	var d denials
	if e.ix.isEmpty(plainDenyBucket) && e.ix.isEmpty(askingDenyBucket) {
		return d
	}
	s := search{ix: e.ix, req: e.req}
	if e.req.Object == nil && e.req.Updated != nil {
		s.open = anyObject // Whether the update escapes a deny depends on that one's filters.
	}
	add := func(spec *Spec) bool {
		if s.bucket.isForAccounts() {
			e.addPossibleDeny(&d, p, spec)
		} else {
			e.addDeny(&d, p, spec)
		}
		return true
	}
	sample := func(many *pile) { s.sample(many, add) }
	v := visitor{spec: add, pile: sample}
	if e.req.Object == nil {
		v.filtered = sample // An unknown object meets every filter of a deny.
	}
	s.about(p, denying, &v)
	if d.unconditional == nil {
		s.perhapsAbout(p, denying, &v)
	}
	return d
}

// searchDenies returns a search that gives each deny that may match the request by itself.
func (ix *Index) searchDenies(req *Request) search {
	if req.Object == nil {
		return search{ix: ix, req: req, open: anyObject}
	}
	return search{ix: ix, req: req}
}

// addDeny adds a candidate to the denials of p, if it covers p and matches.
func (e *evaluation) addDeny(d *denials, p *principal, spec *Spec) {
	// The path comes first, since covers can ask for an account.
	if !spec.Path.matchInDeny(e.req.Path) || !e.covers(p, spec) {
		return
	}
	match := e.testDeny(spec)
	e.addField(d, spec, match.field)
	if match.whole {
		d.deny = preferred(d.deny, spec)
	}
	if match.whole && spec.ObjectFilters.IsZero() && spec.Path.field == "" {
		d.unconditional = preferred(d.unconditional, spec)
	}
}

// addPossibleDeny adds a deny for some handle, or some PDS, to those of a
// principal whose own is unknown. Its field counts as denied.
func (e *evaluation) addPossibleDeny(d *denials, p *principal, spec *Spec) {
	match := e.testDeny(spec)
	if match.failed == "" {
		e.missing.addAccount(p)
	}
	e.addField(d, spec, match.field)
	if match.whole {
		d.possible = preferred(d.possible, spec)
	}
}

// exactDenials is like [evaluation.denials] for someone who acts through a spec for
// its exact name: an issuer or a subscriber. A possible deny stops it only until
// the lookup has been tried, since such a spec holds even if the lookup fails.
func (e *evaluation) exactDenials(p *principal) denials {
	d := e.denials(p)
	if d.deny == nil && p.needsLookup {
		d.deny = d.possible
	}
	return d
}

// covers reports whether a deny is about p.
func (e *evaluation) covers(p *principal, deny *Spec) bool {
	if !p.matchesDeny(&deny.Grantee) {
		return false
	}
	if deny.Spares.IsRoot() || p.matchesAllow(&deny.Grantee) {
		return true
	}
	// The deny is for a key, and reaches p only because p signs with that key.
	return !e.holdsExecute(p, deny.Spares)
}

// holdsExecute reports whether a spec allows p X on the path, whatever is denied to p.
func (e *evaluation) holdsExecute(p *principal, path Path) bool {
	nested := newEvaluation(e.ix, &Request{Operation: crudx.Execute, Path: path, Now: e.req.Now})
	nested.missing = e.missing
	var found allows
	nested.findAllows(p, &found)
	e.missing.Accounts = nested.missing.Accounts
	return found.allowed()
}

// addField adds the deny of a field, if there is one. It refuses a write that touches the field.
func (e *evaluation) addField(d *denials, spec *Spec, field FieldDeny) {
	if field.Levels == crudx.None {
		return
	}
	d.fields = append(d.fields, field)
	if field.Levels&lockingLevels(e.req.Operation) == crudx.None {
		return
	}
	if e.req.Touches == nil {
		e.missing.Touches = true
	} else if e.req.Touches(field) {
		d.deny = preferred(d.deny, spec)
	}
}

// denyMatch is how a deny meets a request. Exactly one of its fields is set.
type denyMatch struct {
	// whole says that it refuses the request.
	whole bool
	// field is what it hides or locks.
	field FieldDeny
	// failed is the first test that it failed.
	failed Test
}

// testDeny matches a deny against the request, apart from its grantee.
func (e *evaluation) testDeny(spec *Spec) denyMatch {
	switch {
	case !spec.Path.matchInDeny(e.req.Path):
		return denyMatch{failed: TestPath}
	case spec.Expired(e.req.Now):
		return denyMatch{failed: TestExpiry}
	case spec.NotYetValid(e.req.Now):
		return denyMatch{failed: TestNotBefore}
	case e.updateEscapes(spec):
		// This comes before the levels: a deny of any level keeps the caller from
		// editing the asset's keys so that the deny no longer applies.
		return denyMatch{whole: true}
	}
	levels := spec.Deny
	if spec.Path.field == "" {
		levels &= e.req.Operation
	}
	if levels == crudx.None {
		return denyMatch{failed: TestOperation}
	}
	for level := range levels.Levels() {
		if !e.argumentsDeny(spec, level) && !e.argumentsDeny(spec, e.req.Operation) {
			levels &^= level
		}
	}
	switch {
	case levels == crudx.None:
		return denyMatch{failed: TestArgumentFilters}
	case !e.eitherObjectDenies(spec):
		return denyMatch{failed: TestObjectFilters}
	case spec.Path.field == "" || e.fieldIsWholeAsset(levels):
		return denyMatch{whole: true}
	}
	return denyMatch{field: FieldDeny{spec.Path.field, levels}}
}

// eitherObjectDenies reports whether a deny's filters match the asset before or after the request.
func (e *evaluation) eitherObjectDenies(spec *Spec) bool {
	return e.objectDenies(spec, e.req.Object) || e.req.Updated != nil && e.objectDenies(spec, e.req.Updated)
}

// updateEscapes reports whether an update would take the asset out of a deny's filters.
func (e *evaluation) updateEscapes(spec *Spec) bool {
	if e.req.Operation != crudx.Update || !e.objectDenies(spec, e.req.Object) {
		return false
	}
	return e.req.Updated != nil && !e.objectDenies(spec, e.req.Updated)
}

// fieldIsWholeAsset reports whether a field deny of these levels refuses the
// request, because the asset is no JSON object and so has no fields to tell apart.
func (e *evaluation) fieldIsWholeAsset(levels crudx.Set) bool {
	if levels&(e.req.Operation|lockingLevels(e.req.Operation)) == crudx.None {
		return false
	}
	if e.req.Object == nil {
		e.missing.Object = true
		return false
	}
	return e.req.Object.Opaque || e.req.Updated != nil && e.req.Updated.Opaque
}
