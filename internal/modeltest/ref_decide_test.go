package modeltest

import (
	"slices"
	"strings"
)

const (
	capabilities   = ".hub/capabilities"
	requestsPath   = ".hub/requests"
	archivePath    = ".hub/archive"
	auditPath      = ".hub/audit"
	deliveriesPath = ".hub/deliveries"
)

// reference is what one owner's tree should hold.
type reference struct {
	owner   *person
	specs   []*spec  // as they are stored, so with teams for grantees
	spent   []string // the ids of deleted specs
	members []membership
	names   map[string]string // by DID. They decide nothing.
	records map[recordKey]record
	assets  map[string]*asset
}

func newReference(owner *person) *reference {
	return &reference{
		owner: owner, names: map[string]string{}, records: map[recordKey]record{}, assets: map[string]*asset{},
	}
}

type asset struct {
	content any
	control keys
}

// request is one operation on one path.
type request struct {
	caller     *person
	op         operation
	path       string
	arguments  keys
	capability string // a cap_id, with or without a fragment
	keys       keys   // the writer's control keys
	data       any    // nil in a check that sends none
	patch      bool   // data is a merge patch
}

func (ref *reference) find(id string) *spec {
	for _, s := range ref.specs {
		if s.ID == id {
			return s
		}
	}
	return nil
}

// chain returns a spec and those above it.
func (ref *reference) chain(s *spec) []*spec {
	if s.Parent == "" {
		return []*spec{s}
	}
	return append([]*spec{s}, ref.chain(ref.find(s.Parent))...)
}

// inForce returns the specs that have started and not expired, with those of members and of crew records.
func (ref *reference) inForce() []*spec {
	return where(slices.Concat(ref.expand(ref.specs...), ref.crewSpecs()), (*spec).inForce)
}

// issuers returns those who passed the specs on.
func issuers(specs []*spec) []*person {
	var people []*person
	for _, s := range specs {
		if s.issuer != nil {
			people = append(people, s.issuer)
		}
	}
	return people
}

// deniesOf returns the denies of any level and for anyone, on the request's path and
// arguments, for one of the objects. A nil object is unknown, and every deny matches it.
func (ref *reference) deniesOf(q request, objects []keys) []*spec {
	return where(ref.inForce(), func(s *spec) bool {
		return s.Deny != "" && s.reaches(q.path) && q.arguments.satisfy(s.Arguments) &&
			slices.ContainsFunc(objects, func(o keys) bool { return o == nil || o.satisfy(s.Object) })
	})
}

// deniesOn returns those of the request's denies that cover one of the people.
func (ref *reference) deniesOn(people []*person, q request, objects []keys) []*spec {
	return where(ref.deniesOf(q, objects), func(s *spec) bool { return ref.isDenied(s, people) })
}

// possibleDenies returns those of the request's denies that could cover a person whose account is unknown.
func (ref *reference) possibleDenies(p *person, q request, objects []keys) []*spec {
	if !p.accountIsUnknown {
		return nil
	}
	return where(ref.deniesOf(q, objects), func(s *spec) bool { return s.Grantee.needsLookup() })
}

// stopping returns the denies that refuse the whole request to one of the people.
func (ref *reference) stopping(people []*person, q request, objects []keys) []*spec {
	denies := where(ref.deniesOn(people, q, objects), func(s *spec) bool { return s.field() == "" && s.Deny.has(q.op) })
	if len(objects) == 1 {
		return denies
	}
	// An update may not take the asset out of a deny's object filters, whatever its levels and arguments.
	escaped := where(ref.inForce(), func(s *spec) bool {
		return s.Deny != "" && s.reaches(q.path) && ref.isDenied(s, people) &&
			objects[0].satisfy(s.Object) && !objects[1].satisfy(s.Object)
	})
	return append(denies, escaped...)
}

// allowing returns the chains that allow the request for one object, or else the reason why there is none.
func (ref *reference) allowing(q request, control keys) (chains [][]*spec, reason string) {
	candidates := ref.inForce()
	reason = "no_grant"
	if q.capability != "" {
		id, fragment, hasFragment := strings.Cut(q.capability, "#")
		candidates = ref.heldBy(q.caller, where(ref.specs, func(s *spec) bool { return s.ID == id })...)
		if len(candidates) == 0 {
			return nil, "unknown_capability"
		}
		named := ref.find(id)
		switch {
		case slices.ContainsFunc(ref.chain(named), (*spec).expired):
			return nil, "expired"
		case slices.ContainsFunc(ref.chain(named), (*spec).notYetValid):
			return nil, "not_yet_valid"
		}
		needed := levels(fragment) + levels(q.op)
		exceeded := slices.ContainsFunc(ref.chain(named), func(s *spec) bool { return !needed.within(s.Allow) })
		if exceeded || hasFragment && !levels(fragment).has(q.op) {
			return nil, "exceeds_capability"
		}
		reason = "out_of_scope"
	}
	fails := func(s *spec) bool {
		return !s.inForce() || !s.Allow.has(q.op) || !s.reaches(q.path) ||
			!q.arguments.satisfy(s.Arguments) || !control.satisfy(s.Object)
	}
	for _, s := range candidates {
		if s.Grantee.includes(q.caller) && !slices.ContainsFunc(ref.chain(s), fails) {
			chains = append(chains, ref.chain(s))
		}
	}
	return chains, reason
}

// decide judges a request without looking at content. It takes one control object, or for an update the old and the new.
func (ref *reference) decide(q request, objects ...keys) verdict {
	if !ref.withinScope(q.caller, q.op, q.path) {
		return verdict{reason: outsideScope}
	}
	if q.caller.is(ref.owner) {
		return verdict{reason: "owner", ways: []way{{}}}
	}
	first, reason := ref.allowing(q, objects[0])
	if q.keepsSecrets() {
		first = where(first, func(chain []*spec) bool { return !ref.couldProbe(chain, q, objects[0]) })
	}
	last := first
	if len(objects) == 2 {
		last, _ = ref.allowing(q, objects[1])
	}

	denies := ref.stopping([]*person{q.caller}, q, objects)
	isStranger := len(first) == 0 && q.keepsSecrets()
	if isStranger {
		denies = where(denies, func(s *spec) bool { return len(s.Object) == 0 })
	}
	if len(denies) > 0 {
		return verdict{reason: "denied", denies: denies}
	}
	if len(first) == 0 || len(last) == 0 {
		refused := verdict{reason: reason, orDenied: ref.anIssuerIsDenied(q, objects, isStranger)}
		if !isStranger {
			refused.own = new(ref.wayThrough(nil, q, objects))
			refused.mustTell = !q.keepsSecrets()
		}
		return refused
	}

	v := verdict{reason: "granted"}
	if q.keepsSecrets() && slices.ContainsFunc(first, hasIssuersFilters) {
		v.unmatched = reason
	}
	for _, a := range first {
		for _, b := range last {
			if len(objects) == 1 && a[0] != b[0] {
				continue
			}
			w := ref.wayThrough(slices.Concat(a, b), q, objects)
			w.quotas = b
			v.ways = append(v.ways, w)
		}
	}
	v = v.keeping("denied", func(w way) bool { return len(ref.stopping(issuers(w.specs), q, objects)) == 0 })
	if !v.allowed() {
		v.denies = ref.stopping(issuers(slices.Concat(first...)), q, objects)
	}
	if ref.couldBeStopped(q, objects) {
		v = v.keeping("denied", func(w way) bool { return w.specs[0].Grantee.kind() == "did" })
	}
	return v
}

// couldBeStopped reports whether a deny would refuse the request if the caller's unknown account matched it.
// Only a spec for the exact DID then allows.
func (ref *reference) couldBeStopped(q request, objects []keys) bool {
	stops := func(s *spec) bool { return s.field() == "" && s.Deny.has(q.op) }
	return slices.ContainsFunc(ref.possibleDenies(q.caller, q, objects), stops)
}

func hasIssuersFilters(chain []*spec) bool {
	return slices.ContainsFunc(chain, func(s *spec) bool { return s.Parent != "" && len(s.Object) > 0 })
}

// couldProbe reports whether a delegation counts as not matching, lest its filters tell of an asset that is denied to an issuer.
func (ref *reference) couldProbe(chain []*spec, q request, control keys) bool {
	return hasIssuersFilters(chain) && len(ref.stopping(issuers(chain), q, []keys{control})) > 0
}

// anIssuerIsDenied reports whether a deny covers someone who delegated the path to the caller.
// A stranger is not told of one with object filters or a field.
func (ref *reference) anIssuerIsDenied(q request, objects []keys, isStranger bool) bool {
	var people []*person
	for _, s := range ref.heldBy(q.caller, ref.specs...) {
		if s.reaches(q.path) {
			people = append(people, issuers(ref.chain(s))...)
		}
	}
	denies := slices.Concat(ref.deniesOn(people, q, objects), ref.stopping(people, q, objects))
	return slices.ContainsFunc(denies, func(s *spec) bool {
		return !isStranger || s.Deny.has(q.op) && len(s.Object) == 0 && s.field() == ""
	})
}

func (ref *reference) wayThrough(specs []*spec, q request, objects []keys) way {
	denies := ref.deniesOn(append(issuers(specs), q.caller), q, objects)
	denies = append(denies, ref.possibleDenies(q.caller, q, objects)...)
	return way{specs: specs, fieldDenies: where(denies, func(s *spec) bool { return s.field() != "" })}
}

// may reports whether the caller has all of the levels on a path below .hub.
func (ref *reference) may(caller *person, needed levels, path string) bool {
	return !slices.ContainsFunc(operations, func(op operation) bool {
		return needed.has(op) && !ref.decide(request{caller: caller, op: op, path: path}, nil).allowed()
	})
}

// mayDelegate reports whether no deny of C on the specs covers the caller. One with object filters does not count.
// It needs no spec, but its token must be good for that.
func (ref *reference) mayDelegate(caller *person) bool {
	return ref.withinScope(caller, create, capabilities) &&
		len(ref.stopping([]*person{caller}, request{op: create, path: capabilities}, []keys{{}})) == 0
}

// mayAsk reports whether no deny of C on the requests covers the caller, and its token is good for that.
func (ref *reference) mayAsk(caller *person) bool {
	return ref.withinScope(caller, create, requestsPath) &&
		len(ref.stopping([]*person{caller}, request{op: create, path: requestsPath}, []keys{nil})) == 0
}

// mayListNames reports whether the caller may read specs, requests or the audit trail. Who decides requests reads them.
func (ref *reference) mayListNames(caller *person) bool {
	return ref.may(caller, "R", capabilities) || ref.may(caller, "R", auditPath) ||
		ref.may(caller, "R", requestsPath) || ref.may(caller, "U", requestsPath)
}

// keepsSecrets reports whether the request may be about a stored asset, of which a refusal must tell a stranger nothing.
func (q request) keepsSecrets() bool {
	folder, _, _ := strings.Cut(q.path, "/")
	return q.op != create && slices.Contains([]string{"profile", "collections", "stores"}, folder)
}

// revoke deletes a spec and all that came from it.
func (ref *reference) revoke(s *spec) {
	ref.revokeBelow(s)
	ref.specs = where(ref.specs, func(other *spec) bool { return other != s })
	ref.spent = append(ref.spent, s.ID)
}

func (ref *reference) revokeBelow(s *spec) {
	ref.specs = where(ref.specs, func(other *spec) bool { return !slices.Contains(ref.chain(other)[1:], s) })
}

// replace changes a spec in place.
func (ref *reference) replace(s, next *spec) {
	if next.Grantee != s.Grantee || !next.Delegable {
		ref.revokeBelow(s)
	}
	*s = *next
}
