package modeltest

import (
	"slices"
	"strings"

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
	h.reached.countIf(status == 403 && response.Get("code") == outsideScope, step+": outside the token's scope")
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

// grantByAccount allows someone by its handle or its PDS, which few other draws do.
func (h *history) grantByAccount() {
	for _, who := range where(h.cast.quinn.names(), grantee.needsLookup) {
		s := &spec{ID: h.newID(), Grantee: who, Path: h.pattern(), Allow: pick[levels](h.dice, "R", "RU")}
		h.store(h.owner, s)
	}
}

// storeNonsense sends specs that can never be stored.
func (h *history) storeNonsense() {
	for _, s := range []spec{
		{Grantee: teamGrantee(h.team()), Delegable: true},
		{Grantee: h.grantee(), NotBefore: future, ExpiresAt: future},
		{Grantee: h.grantee(), NotBefore: future, ExpiresAt: pick(h.dice, past, nextEnd)},
	} {
		s.Path = h.pattern()
		s.Allow = "R"
		h.expect("store a spec", h.send(h.owner, "POST", "capabilities", encode(s)), 422)
	}
}

// people returns all whom a spec or a team may name.
func (h *history) people() []*person { return append(h.cast.everyone(), h.owner, h.cast.uma) }

// holderOf returns the person whose exact DID a spec names.
func (h *history) holderOf(s *spec) *person {
	people := h.people()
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
	if when != "never" {
		bar.Grantee = h.perhapsThroughTeam(bar.Grantee)
	}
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
	sender := h.perhapsNarrowed(child.issuer, capabilities)
	if !h.ref.mayDelegate(sender) || !child.Allow.within(parent.Allow) {
		status = 403
	}
	if h.expect("delegate", h.send(sender, "POST", "capabilities", encode(child)), status) {
		h.ref.specs = append(h.ref.specs, child)
	}
}

// delegateTwice gives one caller two delegations, from issuers with field denies of their own.
// At times a team of the issuers is then denied some levels.
func (h *history) delegateTwice() {
	recipient := h.perhapsThroughTeam(grantee(pick(h.dice, h.regulars...).id()))
	for _, issuer := range []*person{h.cast.bob, h.cast.cat} {
		parent := h.newRoot(issuer)
		for range pick(h.dice, 1, 1, 2) {
			h.store(h.owner, h.newFieldDeny(h.perhapsThroughTeam(grantee(issuer.did))))
		}
		h.passOn(parent, &spec{
			ID: h.newID(), Grantee: recipient, Path: h.pattern(), Allow: pick[levels](h.dice, "CRUD", "CRUD", "RU", "U"),
		})
	}
	if h.chance(30) {
		for _, issuer := range []*person{h.cast.bob, h.cast.cat} {
			h.putMember(h.owner, membership{Team: "staff2", Member: grantee(issuer.did)})
		}
		h.store(h.owner, &spec{ID: h.newID(), Grantee: teamGrantee("staff2"), Path: h.focus, Deny: "CU"})
	}
}

// storeAhead stores specs that have not started, and so may neither stop a request nor hear of one.
func (h *history) storeAhead() {
	deny := &spec{ID: h.newID(), Grantee: pick(h.dice, "anyone", h.grantee()), Path: h.pattern(), Deny: "CRUDX"}
	subscription := &spec{ID: h.newID(), Grantee: grantee(h.cast.bob.did), Path: h.pattern()}
	subscription.Ext.Callbacks = []callback{{[]string{"read"}, h.subscriber.url}}
	for _, s := range []*spec{deny, subscription} {
		s.NotBefore = nextStart
		h.store(h.owner, s)
	}
	h.delegateAhead()
}

// delegateAhead passes on a spec that has not started, by one that has ended and one that has not, and names each.
func (h *history) delegateAhead() {
	holder := pick(h.dice, h.regulars[:2]...)
	parent := &spec{ID: h.newID(), Grantee: grantee(holder.did), Path: h.pattern(), Allow: "CRUD", Delegable: true}
	parent.NotBefore = nextStart
	h.store(h.owner, parent)
	recipient := pick(h.dice, h.regulars...)
	who := h.perhapsThroughTeam(grantee(recipient.id()))
	for _, end := range []string{"", past} {
		child := &spec{ID: h.newID(), Grantee: who, Path: h.focus, Allow: "RU", ExpiresAt: end}
		h.passOn(parent, child)
		h.compareOwnChecks(recipient, []request{{caller: recipient, op: read, path: h.focus, capability: child.ID}})
	}
	h.reached.count("check: a capability that has ended and not started")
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
		caller = h.perhapsNarrowed(s.issuer, capabilities)
	}
	status := 204
	if s.source != "" {
		status = 409
	}
	if !caller.is(s.issuer) || !h.ref.withinScope(caller, remove, capabilities) {
		status = h.statusFor(caller, "D", status)
	}
	if h.expect("revoke", h.send(caller, "DELETE", "capabilities/"+s.ID, ""), status) {
		h.ref.revoke(s)
	}
}

// listedSpec is what is compared of a spec in a list.
type listedSpec struct {
	ID        string `json:"cap_id"`
	Source    string
	Label     string
	NotBefore string `json:"not_before"`
}

// listSpecs returns a list of specs without those of crew records.
func (h *history) listSpecs(caller *person, path string) []listedSpec {
	listed := decode[[]listedSpec](h.t, h.ask(caller, "GET", path, "").Is(200).Body)
	return where(listed, func(s listedSpec) bool { return !matches(hold+"/*", s.Source) })
}

func asListed(specs []*spec) []listedSpec {
	var listed []listedSpec
	for _, s := range specs {
		entry := listedSpec{ID: s.ID, Label: s.Label, NotBefore: s.NotBefore}
		if s.source != "" {
			entry.Source = "sources/" + s.source
		}
		listed = append(listed, entry)
	}
	return listed
}

// compareSpecs requires that the hub lists the specs of the reference, each under its source.
func (h *history) compareSpecs() {
	listed := h.listSpecs(h.owner, "capabilities?limit=1000")
	require.ElementsMatch(h.t, asListed(h.ref.specs), listed, "the stored specs")
}

// compareLabels searches for a word that only labels hold.
func (h *history) compareLabels() {
	word := pick(h.dice, "PAYROLL", "audit")
	want := where(h.ref.specs, func(s *spec) bool {
		return strings.Contains(strings.ToLower(s.Label), strings.ToLower(word))
	})
	found := h.listSpecs(h.owner, "capabilities?search="+word)
	require.ElementsMatch(h.t, asListed(want), found, "a search for %s", word)
	h.reached.countIf(len(want) > 0, "search: finds a label")
}

// compareGrants requires that a caller's grants are those that name it or that it delegated, not its teams'.
func (h *history) compareGrants() {
	caller := pick(h.dice, h.regulars...)
	want := where(h.ref.specs, func(s *spec) bool {
		holdsKey := s.Grantee.kind() == "inline document" && s.Grantee.includes(caller)
		return s.Grantee == grantee(caller.id()) || holdsKey || caller.is(s.issuer)
	})
	require.ElementsMatch(h.t, asListed(want), h.listSpecs(caller, "grants?limit=1000"), "the grants of %s", caller.name)
	isOfTeam := func(s *spec) bool { return s.team != "" }
	h.reached.countIf(slices.ContainsFunc(h.ref.heldBy(caller, h.ref.specs...), isOfTeam), "grants: of a team's member")
}
