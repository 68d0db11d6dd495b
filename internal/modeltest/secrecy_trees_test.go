package modeltest

import (
	"encoding/json"
	"slices"

	"github.com/stretchr/testify/require"
)

// Each folder hides something else from the caller. None is a store, since a quota tells a store's size.
const (
	open    = "collections/open"   // readable, but for some fields
	dropBox = "collections/drop"   // writable, but not readable
	closed  = "collections/closed" // no allow reaches its assets
)

var assetNames = []string{"a", "b"}

func (tw *twins) newID() string {
	tw.serial++
	return tw.id(tw.serial)
}

// store stores a spec in both trees: as the issuer, or without one as the owner.
func (tw *twins) store(s *spec) *spec {
	s.ID = tw.newID()
	for _, tr := range tw.trees {
		sender := s.issuer
		if sender == nil {
			sender = tr.owner
		}
		tr.send(sender, "POST", "capabilities", encode(s)).Is(201)
	}
	return s
}

// allow gives the caller a spec, which it may pass on if it is a DID.
func (tw *twins) allow(s spec) {
	s.Grantee = tw.granteeFor(tw.caller)
	s.Delegable = s.Grantee.kind() == "did"
	tw.store(&s)
	s.Grantee = grantee(tw.caller.id()) // The probes need not know of teams.
	tw.grants = append(tw.grants, &s)
}

// granteeFor returns the person's own name, or now and then a team of which it is the one member in both trees.
func (tw *twins) granteeFor(p *person) grantee {
	if !tw.chance(25) {
		return grantee(p.id())
	}
	tw.putMember(membership{Team: p.name, Member: grantee(p.id())}, tw.trees[:]...)
	tw.reached.count("a spec is for a team")
	return teamGrantee(p.name)
}

func (tw *twins) putMember(m membership, trees ...*tree) {
	for _, tr := range trees {
		require.Less(tr.t, tr.send(tr.owner, "PUT", m.path(), m.body()).Status, 300)
	}
}

// allowThrough gives the caller the levels by a delegation, which carries the issuer's denies.
func (tw *twins) allowThrough(issuer *person, folder string, allowed levels) {
	parent := tw.store(&spec{Grantee: grantee(issuer.did), Path: folder + "/*", Allow: allowed, Delegable: true})
	tw.allow(spec{Path: folder + "/*", Allow: allowed, Parent: parent.ID, issuer: issuer})
}

func (tw *twins) denyField(who *person, folder string, field pointer, denied levels) {
	tw.store(&spec{Grantee: tw.granteeFor(who), Path: folder + "/*#" + string(field), Deny: denied})
}

// lockFields locks up to n fields for one of the people each, and returns them.
func (tw *twins) lockFields(folder string, n int, people ...*person) []pointer {
	var fields []pointer
	for range tw.below(n + 1) {
		field := tw.field()
		tw.denyField(pick(tw.dice, people...), folder, field, pick[levels](tw.dice, "CUD", "CUD", "C", "U", "D"))
		fields = append(fields, field)
	}
	return fields
}

// put stores an asset in one tree. Some are indented, since a hub that writes JSON anew only when it hides something would give that away.
func (tw *twins) put(tr *tree, path string, content any, control keys, indent bool) {
	m := request{op: create, path: path, data: content, keys: control}.message(byMethod)
	if indent {
		text, err := json.MarshalIndent(content, "", " ")
		require.NoError(tr.t, err)
		m.body = string(text)
	}
	tr.send(tr.owner, m.method, m.path, m.body, m.headers...).Is(201)
}

func (tw *twins) putPair(path string, contents [2]any) {
	control := tw.tags()
	indent := tw.chance(20)
	for i, tr := range tw.trees {
		tw.put(tr, path, contents[i], control, indent)
	}
}

// fillOpen hides fields from the caller: by denies of its own, or by denies on each who delegated reading to it.
func (tw *twins) fillOpen() {
	fields := []pointer{tw.field()}
	if tw.chance(40) {
		fields = append(fields, tw.field())
	}
	bob, cat := tw.cast.bob, tw.cast.cat
	denied := []*person{tw.caller}
	switch pick(tw.dice, "direct", "direct", "two delegations", "reads by a delegation") {
	case "direct":
		tw.allow(spec{Path: open + "/*", Allow: pick[levels](tw.dice, "CRUD", "CRUD", "RU", "R")})
	case "two delegations":
		denied = []*person{bob, cat}
		tw.allowThrough(bob, open, "CRUD")
		tw.allowThrough(cat, open, pick[levels](tw.dice, "CRUD", "RU", "U"))
		tw.denyField(pick(tw.dice, bob, cat), open, tw.field(), "R")
	default:
		denied = []*person{bob}
		tw.allowThrough(bob, open, "R")
		tw.allow(spec{Path: open + "/*", Allow: "CUD"})
	}
	for _, field := range fields {
		for _, who := range denied {
			tw.denyField(who, open, field, pick[levels](tw.dice, "R", "R", "R", "CRUD", "RU", "RD", "CR"))
		}
	}
	tw.lockFields(open, 2, append(denied, tw.caller)...)

	hidden := areaOf(fields)
	for _, name := range assetNames {
		content := tw.content()
		tw.putPair(open+"/"+name, [2]any{content, tw.variant(content, hidden)})
	}
}

// variant returns content that differs only in the hidden area: in values, and in what is there at all.
func (tw *twins) variant(content any, hidden area) any {
	if !isObject(content) {
		return tw.value()
	}
	variant := hidden.hide(content, root)
	for _, p := range hidden {
		if hidden.outermost(p) == p && p.parent().shapeIn(variant) == object && tw.chance(60) {
			p.set(variant, tw.valueAt(p))
		}
	}
	differs := encode(variant) != encode(content)
	tw.reached.countIf(differs, "trees differ in: hidden fields")
	tw.reached.countIf(differs && !hidden.has("phones") && hidden.reachesInto("phones"), "trees differ in: hidden fields in a list")
	return variant
}

// fillDropBox gives the trees unrelated content. They agree only in what a writer
// is said to learn: whether it is a JSON object, and whether a list lies on the way to a denied field.
func (tw *twins) fillDropBox() {
	allowed := pick[levels](tw.dice, "U", "CU", "UD", "CUD")
	if tw.chance(40) {
		allowed += "R"
		tw.store(&spec{Grantee: tw.granteeFor(tw.caller), Path: dropBox + "/*", Deny: "R"})
	}
	tw.allow(spec{Path: dropBox + "/*", Allow: allowed})
	lockedFor := []*person{tw.caller}
	if tw.chance(30) {
		tw.allowThrough(tw.cast.bob, dropBox, "UD")
		lockedFor = append(lockedFor, tw.cast.bob)
	}
	denied := tw.lockFields(dropBox, 3, lockedFor...)
	if tw.chance(30) {
		hidden := tw.field()
		tw.denyField(tw.caller, dropBox, hidden, "R")
		denied = append(denied, hidden)
	}

	const phones place = "phones"
	listIsOnTheWay := slices.ContainsFunc(denied, func(field pointer) bool { return field.places()[0].inside(phones) })
	for _, name := range assetNames {
		contents := [2]any{tw.valueAt(root), tw.valueAt(root)}
		if listIsOnTheWay && (phones.shapeIn(contents[0]) == list) != (phones.shapeIn(contents[1]) == list) {
			for _, content := range contents {
				phones.set(content, []any{tw.valueAt("phones/0")})
			}
		}
		if tw.chance(7) {
			contents = [2]any{tw.value(), tw.value()}
		}
		tw.putPair(dropBox+"/"+name, contents)
	}
}

// fillClosed gives each tree assets of its own, under denies that would tell them apart if they were given as reasons.
// The caller may have a grant there for a tag that no asset has. That grant lacks C, which tells whether an asset is there.
func (tw *twins) fillClosed() {
	grant := spec{Path: closed + "/*", Allow: pick[levels](tw.dice, "R", "RU", "RUD", "RUD"), Object: keys{"tags": "green"}}
	denied := []*person{tw.caller}
	switch pick(tw.dice, "none", "direct", "delegated", "delegated") {
	case "direct":
		tw.allow(grant)
	case "delegated":
		grant.issuer = tw.cast.bob
		grant.Parent = tw.store(&spec{Grantee: grantee(grant.issuer.did), Path: grant.Path, Allow: "RUD", Delegable: true}).ID
		tw.allow(grant)
		denied = append(denied, grant.issuer)
	}
	tw.allowIdly()
	for range 1 + tw.below(3) {
		s := &spec{Grantee: tw.granteeFor(pick(tw.dice, denied...)), Path: closed + "/*"}
		s.Deny = pick[levels](tw.dice, "CRUD", "RUD", "R", "U", "C")
		switch pick(tw.dice, "filter", "filter", "field", "plain") {
		case "filter":
			s.Object = keys{"tags": "red"}
		case "field":
			s.Path += "#" + string(tw.field())
		}
		tw.store(s)
	}
	for _, name := range assetNames {
		present := 0
		for _, tr := range tw.trees {
			if tw.chance(60) {
				tw.put(tr, closed+"/"+name, tw.content(), tw.tags(), false)
				present++
			}
		}
		tw.reached.countIf(present == 1, "trees differ in: whether an asset exists")
	}
}

// allowIdly now and then allows all of the closed folder, by a spec that does nothing for the caller today.
func (tw *twins) allowIdly() {
	s := &spec{Grantee: grantee(tw.caller.id()), Path: closed + "/*", Allow: "CRUD"}
	why := pick(tw.dice, "", "a spec that has not started", "a place that has expired")
	switch why {
	case "":
		return
	case "a spec that has not started":
		s.NotBefore = nextStart
	default:
		tw.putMember(membership{Team: "former", Member: s.Grantee, ExpiresAt: past}, tw.trees[:]...)
		s.Grantee = teamGrantee("former")
	}
	tw.grants = append(tw.grants, &spec{ID: tw.store(s).ID, Grantee: grantee(tw.caller.id()), Path: s.Path})
	tw.reached.count("closed by: %s", why)
}

// fillTeamsAndNames gives one tree members and a name that the other lacks.
// The caller may read only a team that is the same in both.
func (tw *twins) fillTeamsAndNames() {
	tw.putMember(membership{Team: "known", Member: "group:known"}, tw.trees[:]...)
	if tw.chance(50) {
		tw.store(&spec{Grantee: grantee(tw.caller.id()), Path: teamPath("known"), Allow: "R"})
	}
	tr := pick(tw.dice, tw.trees[:]...)
	for _, team := range []string{"secret", tw.caller.name} {
		tw.putMember(membership{Team: team, Member: secretMember}, tr)
	}
	tr.send(tr.owner, "PUT", "names/"+tw.cast.bob.did, `{"name":"Bob"}`).Is(201)
}

const secretMember grantee = "user:secret"

// narrow has the caller's requests sent with a narrowed token, by someone who could see more without it.
func (tw *twins) narrow() {
	byOwner := tw.chance(50)
	scope := []scopeEntry{{Path: open + "/*", Allow: "CUD"}, {Path: dropBox + "/*", Allow: "CUD"}}
	if byOwner {
		tw.reached.count("hidden by: the owner's scope")
	} else {
		tw.reached.count("hidden by: the caller's scope")
		scope = append(scope, scopeEntry{Path: open + "/*", Allow: "R"})
		for _, path := range []string{dropBox + "/*", closed + "/*", ".hub/*"} {
			tw.store(&spec{Grantee: grantee(tw.caller.did), Path: path, Allow: "R"})
		}
	}
	for _, tr := range tw.trees {
		sender := tw.caller
		if byOwner {
			sender = tr.owner
		}
		tw.narrowed = append(tw.narrowed, tr.narrowed(sender, scope...))
	}
}
