package modeltest

import (
	"slices"

	"github.com/stretchr/testify/require"

	"github.com/caphub/caphub/internal/hubtest"
)

// refusal returns the status with which the caller is refused.
func refusal(caller *person) int {
	if caller.tokens == nil {
		return 401
	}
	return 403
}

// expect requires the status of a step, counts it, and reports whether the step succeeded.
func (h *history) expect(step string, response *hubtest.Response, status int) bool {
	response.Is(status)
	h.reached.count("%s: %d", step, status)
	return status < 300
}

// statusFor returns the status if the caller has the levels on the specs, and otherwise the refusal.
func (h *history) statusFor(caller *person, needed levels, status int) int {
	if !h.ref.may(caller, needed, capabilities) {
		return refusal(caller)
	}
	return status
}

func (h *history) store(caller *person, s *spec) {
	response := h.send(caller, "POST", "capabilities", encode(s))
	if h.expect("store a spec", response, h.statusFor(caller, "C", 201)) {
		h.ref.specs = append(h.ref.specs, s)
	}
}

func (h *history) grant()     { h.store(h.manager(), h.newAllow()) }
func (h *history) deny()      { h.store(h.manager(), h.newDeny()) }
func (h *history) denyField() { h.store(h.manager(), h.newFieldDeny(h.grantee())) }

// holderOf returns the person whose exact DID a spec names.
func (h *history) holderOf(s *spec) *person {
	people := append(h.cast.everyone(), h.owner)
	return people[slices.IndexFunc(people, func(p *person) bool { return p.did == string(s.Grantee) })]
}

func (h *history) newRoot(holder *person) *spec {
	s := &spec{ID: h.newID(), Grantee: grantee(holder.did), Path: h.pattern(), Allow: "CRUD", Delegable: true}
	s.Ext = h.quota(s.Path)
	if h.chance(25) {
		s.Object = keys{"tags": "blue"}
	}
	h.store(h.owner, s)
	return s
}

// delegate passes a spec on, at times twice over. Now and then a name of the issuer is denied just before or after.
func (h *history) delegate() {
	parents := where(h.ref.specs, func(s *spec) bool { return s.Delegable && !s.expired() && len(h.ref.chain(s)) < 6 })
	if len(parents) == 0 || h.chance(30) {
		parents = []*spec{h.newRoot(pick(h.dice, h.regulars[:2]...))}
	}
	parent := pick(h.dice, parents...)
	child := h.newAllow()
	if h.chance(85) {
		child.Allow = parent.Allow
	}

	issuer := h.holderOf(parent)
	bar := &spec{ID: h.newID(), Grantee: grantee(issuer.key), Path: pick(h.dice, "*", capabilities, h.focus), Deny: pick[levels](h.dice, "CRUDX", "C", "RU")}
	when := pick(h.dice, "never", "never", "never", "before", "after")
	if when == "before" {
		h.store(h.owner, bar)
	}
	goesFurther := h.chance(35)
	if goesFurther {
		child.Grantee = grantee(pick(h.dice, h.regulars[:2]...).did)
		child.Delegable = true
		child.ExpiresAt = ""
	}
	h.passOn(parent, child)
	if goesFurther && h.ref.find(child.ID) != nil {
		h.passOn(child, &spec{ID: h.newID(), Grantee: h.grantee(), Path: h.pattern(), Allow: child.Allow})
	}
	if when == "after" {
		h.store(h.owner, bar)
	}
}

func (h *history) passOn(parent, child *spec) {
	child.Parent = parent.ID
	child.issuer = h.holderOf(parent)
	status := 201
	if !h.ref.mayDelegate(child.issuer) || !child.Allow.within(parent.Allow) {
		status = 403
	}
	if h.expect("delegate", h.send(child.issuer, "POST", "capabilities", encode(child)), status) {
		h.ref.specs = append(h.ref.specs, child)
	}
}

// delegateTwice gives one caller two delegations, from issuers with field denies of their own.
func (h *history) delegateTwice() {
	recipient := grantee(pick(h.dice, h.regulars...).id())
	for _, issuer := range []*person{h.cast.bob, h.cast.cat} {
		parent := h.newRoot(issuer)
		for range pick(h.dice, 1, 1, 2) {
			h.store(h.owner, h.newFieldDeny(grantee(issuer.did)))
		}
		h.passOn(parent, &spec{
			ID: h.newID(), Grantee: recipient, Path: h.pattern(), Allow: pick[levels](h.dice, "CRUD", "CRUD", "RU", "U"),
		})
	}
}

// changed returns another spec with the id of s: a narrower one, or one that has nothing to do with it.
func (h *history) changed(s *spec) *spec {
	next := *s
	switch {
	case s.Allow == "" || h.chance(25):
		next = *h.newSpec()
		next.ID = s.ID
		next.source = s.source
	case h.chance(15):
		next.Delegable = false
	default:
		next.Allow = pick[levels](h.dice, "R", "RU", "CRUD")
		next.Path = pick(h.dice, h.pattern(), h.focus)
		h.restrict(&next)
	}
	return &next
}

// roots returns the specs that are no delegations, but for the admin's own.
func (h *history) roots() []*spec {
	return where(h.ref.specs, func(s *spec) bool { return s.Parent == "" && s.Path != ".hub/*" })
}

func (h *history) replace() {
	candidates := h.roots()
	parents := where(candidates, func(s *spec) bool { return s.Delegable })
	if len(parents) > 0 && h.chance(60) {
		candidates = parents
	}
	if len(candidates) == 0 {
		return
	}
	s := pick(h.dice, candidates...)
	next := h.changed(s)
	status := 200
	if s.source != "" {
		status = 409
	}
	caller := h.manager()
	if h.expect("replace a spec", h.send(caller, "PUT", "capabilities/"+s.ID, encode(next)), h.statusFor(caller, "U", status)) {
		h.ref.replace(s, next)
	}
}

func (h *history) revoke() {
	if len(h.ref.specs) < 2 {
		return
	}
	s := pick(h.dice, h.ref.specs[1:]...)
	caller := h.manager()
	if s.issuer != nil && h.chance(70) {
		caller = s.issuer
	}
	status := 204
	if s.source != "" {
		status = 409
	}
	if caller != s.issuer {
		status = h.statusFor(caller, "D", status)
	}
	if h.expect("revoke", h.send(caller, "DELETE", "capabilities/"+s.ID, ""), status) {
		h.ref.revoke(s)
	}
}

// apply sends a source's specs, some dropped or changed, with new ones and now and then one from elsewhere.
func (h *history) apply() {
	source := pick(h.dice, "billing", "billing", "hr")
	before := where(h.ref.specs, func(s *spec) bool { return s.source == source })
	file := []*spec{h.newSpec()}
	for _, s := range before {
		switch pick(h.dice, "keep", "keep", "change", "drop") {
		case "keep":
			file = append(file, s)
		case "change":
			file = append(file, h.changed(s))
		}
	}

	status := 200
	others := where(h.roots(), func(s *spec) bool { return s.source != source })
	if len(others) > 0 && h.chance(60) {
		other := pick(h.dice, others...)
		sent := other
		if h.chance(20) {
			sent = h.changed(other)
		}
		file = append(file, sent)
		if other.source != "" || encode(sent) != encode(other) {
			status = 409
		}
		h.reached.countIf(status == 200, "apply: takes a spec over")
	}

	caller := h.manager()
	if !h.expect("apply", h.send(caller, "PUT", "sources/"+source, encode(file)), h.statusFor(caller, "CUD", status)) {
		return
	}
	for _, s := range before {
		if !slices.ContainsFunc(file, func(sent *spec) bool { return sent.ID == s.ID }) {
			h.ref.revoke(s)
		}
	}
	for _, sent := range file {
		sent.source = source
		if stored := h.ref.find(sent.ID); stored != nil {
			h.ref.replace(stored, sent)
		} else {
			h.ref.specs = append(h.ref.specs, sent)
		}
	}
}

// compareSpecs requires that the hub lists the specs of the reference, each under its source.
func (h *history) compareSpecs() {
	want := map[string]string{}
	for _, s := range h.ref.specs {
		want[s.ID] = ""
		if s.source != "" {
			want[s.ID] = "sources/" + s.source
		}
	}
	type listed struct {
		ID     string `json:"cap_id"`
		Source string
	}
	got := map[string]string{}
	for _, s := range decode[[]listed](h.t, h.ask(h.owner, "GET", "capabilities?limit=1000", "").Is(200).Body) {
		if !matches(hold+"/*", s.Source) {
			got[s.ID] = s.Source
		}
	}
	require.Equal(h.t, want, got, "the source of each stored spec")
}
