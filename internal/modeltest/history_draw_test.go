package modeltest

import (
	"slices"
	"strings"
)

func (h *history) newID() string {
	id := h.id(len(h.ids))
	h.ids = append(h.ids, id)
	return id
}

func (h *history) someone() *person {
	if h.chance(20) {
		return pick(h.dice, append(h.cast.everyone(), h.owner)...)
	}
	return pick(h.dice, h.regulars...)
}

// manager returns someone to change the rules, who mostly may.
func (h *history) manager() *person {
	if h.chance(8) {
		return h.someone()
	}
	return h.perhapsNarrowed(pick(h.dice, h.owner, h.owner, h.cast.admin), capabilities)
}

// perhapsNarrowed now and then gives a DID a narrowed token, which is often about the path.
func (h *history) perhapsNarrowed(p *person, path string) *person {
	if p.did == "" || !h.chance(12) {
		return p
	}
	var scope []scopeEntry
	for range pick(h.dice, 1, 1, 1, 2, 2, 2, 2, 0) {
		top, _, _ := strings.Cut(path, "/")
		scope = append(scope, scopeEntry{
			Path:  pick(h.dice, path, path, top+"/*", "*", h.pattern()),
			Allow: pick[levels](h.dice, "CRUDX", "CRUDX", "R", "RU", "CUD", "CU", "C"),
			Owner: pick(h.dice, "", "", "", h.owner.did, h.cast.bob.did),
		})
	}
	return h.narrowed(p, scope...)
}

func (h *history) assetPath() string {
	if h.chance(25) {
		return pick(h.dice, assetPaths...)
	}
	return h.focus
}

var otherPaths = []string{hold, hold + "/app", holdRecords, ".hub/capabilities", "collections/notes", "docs/plan"}

func (h *history) anyPath() string {
	if h.chance(20) {
		return pick(h.dice, otherPaths...)
	}
	return h.assetPath()
}

var patterns = []string{
	"*", "profile", "collections/*", "collections/notes/*", "collections/*/a", "collections/notes/?", "collections/notes/a",
	"stores/*", "stores/box/*", "stores/box/a", "holds/*",
}

func (h *history) pattern() string {
	if h.chance(15) {
		return pick(h.dice, patterns...)
	}
	return pick(h.dice, where(patterns, func(pattern string) bool { return matches(pattern, h.focus) })...)
}

func (h *history) grantee() grantee {
	if h.chance(20) {
		return teamGrantee(h.team())
	}
	return pick(h.dice, h.someone().names()...)
}

var labels = []string{"Payroll", "for the Audit", "payroll, 2nd run"}

// restrict now and then gives a spec filters, a start, an end or a label.
func (h *history) restrict(s *spec) *spec {
	if h.chance(25) {
		s.Object = pick(h.dice, keys{"tags": "red"}, keys{"tags": "red"}, keys{"tags": "blue"},
			keys{"updated_by": h.owner.did}, keys{"author": h.owner.did})
	}
	if h.chance(12) {
		s.Arguments = keys{"ward": pick(h.dice, "east", "east", "west")}
	}
	if h.chance(12) {
		s.ExpiresAt = pick(h.dice, past, future)
	}
	if h.chance(14) {
		s.NotBefore = pick(h.dice, longAgo, nextStart)
	}
	if s.expired() && s.notYetValid() {
		s.NotBefore = longAgo
	}
	if h.chance(25) {
		s.Label = pick(h.dice, labels...)
	}
	return s
}

func (h *history) quota(pattern string) ext {
	if !matches(pattern, "stores/box/a") || !h.chance(40) {
		return ext{}
	}
	size := pick(h.dice, 0, 60, 100, 160)
	if h.chance(25) {
		return ext{MinSize: &size}
	}
	return ext{MaxSize: &size}
}

func (h *history) newAllow() *spec {
	s := &spec{ID: h.newID(), Grantee: h.grantee(), Path: h.pattern()}
	s.Allow = pick[levels](h.dice, "CRUD", "CRUD", "CRUDX", "RU", "R", "CU", "UD")
	s.Ext = h.quota(s.Path)
	if h.chance(25) {
		s.Grantee = grantee(pick(h.dice, h.regulars[:2]...).did)
		s.Delegable = true
	}
	return h.restrict(s)
}

func (h *history) newDeny() *spec {
	s := &spec{ID: h.newID(), Grantee: h.grantee(), Path: h.pattern()}
	s.Deny = pick[levels](h.dice, "R", "R", "C", "U", "D", "CUD", "CRUDX")
	if h.chance(30) {
		s.Object = keys{"updated_by": h.owner.did}
		return s
	}
	return h.restrict(s)
}

func (h *history) newFieldDeny(who grantee) *spec {
	s := &spec{ID: h.newID(), Grantee: who, Path: h.pattern() + "#" + string(h.field())}
	s.Deny = pick[levels](h.dice, "R", "R", "R", "CUD", "CUD", "CRUD", "C", "U", "D", "RD")
	if h.chance(50) {
		return h.restrict(s)
	}
	return s
}

func (h *history) newSpec() *spec {
	switch pick(h.dice, "allow", "allow", "field", "deny") {
	case "allow":
		return h.newAllow()
	case "field":
		return h.newFieldDeny(h.grantee())
	}
	return h.newDeny()
}

func (h *history) arguments() keys {
	if h.chance(35) {
		return keys{"ward": pick(h.dice, "east", "east", "west")}
	}
	return nil
}

// capability mostly returns none, and otherwise mostly one of the caller's.
func (h *history) capability(caller *person) string {
	if !h.chance(15) {
		return ""
	}
	own := where(h.ref.heldBy(caller, h.ref.specs...), func(s *spec) bool { return s.Allow != "" })
	if len(own) == 0 || h.chance(10) {
		return pick(h.dice, h.ids...)
	}
	return pick(h.dice, own...).ID + pick(h.dice, "", "", "#RU", "#CRUD")
}

// newRequest returns a request. An update's data starts from what the caller is shown.
func (h *history) newRequest(caller *person, op operation, path string) request {
	q := request{caller: caller, op: op, path: path, arguments: h.arguments(), capability: h.capability(caller)}
	switch op {
	case create:
		q.data = h.content()
	case update:
		q.data = h.replacement(h.shownTo(q))
	case read, remove, execute: // These carry no data.
	}
	return q
}

func (h *history) shownTo(q request) any {
	stored := h.ref.assets[q.path]
	if stored == nil {
		return nil
	}
	seen := h.ref.ownRead(q)
	if !seen.allowed() {
		return document{}
	}
	return seen.hidden().hide(stored.content, root)
}

// likelyCaller mostly returns someone other than the owner whom a spec allows the operation.
func (h *history) likelyCaller(op operation, path string) *person {
	allows := where(h.ref.specs, func(s *spec) bool { return s.Allow.has(op) && s.reaches(path) })
	able := where(h.cast.everyone(), func(p *person) bool { return len(h.ref.heldBy(p, allows...)) > 0 })
	if len(able) == 0 || h.chance(15) {
		return h.someone()
	}
	restricted := where(able, func(p *person) bool {
		ways := h.ref.decide(request{caller: p, op: op, path: path}, keys{}).ways
		return slices.ContainsFunc(ways, func(w way) bool { return len(w.fieldDenies) > 0 })
	})
	if len(restricted) > 0 && h.chance(70) {
		return pick(h.dice, restricted...)
	}
	return pick(h.dice, able...)
}

// likelySender is like likelyCaller, but at times returns the owner, and at times a narrowed token.
func (h *history) likelySender(op operation, path string) *person {
	caller := h.likelyCaller(op, path)
	if h.chance(10) {
		caller = h.owner
	}
	return h.perhapsNarrowed(caller, path)
}

// someControls returns control objects that between them meet and miss every filter.
func (h *history) someControls() []keys {
	return []keys{
		{}, {"tags": "red"}, {"tags": "blue"},
		{"tags": []any{"red", "blue"}, "author": h.owner.did, "updated_by": h.owner.did},
	}
}
