package modeltest

import (
	"slices"
	"strings"

	"github.com/stretchr/testify/require"

	"github.com/caphub/caphub/internal/hubtest"
)

// writes makes a few writes. Each one's deliveries end before the next, since they are judged by the asset as it is then.
func (h *history) writes() {
	for range 4 {
		h.write()
		h.compareDeliveries()
	}
}

// weighQuotaAgainstLock gives one caller a grant with no room and a delegation with a locked field, and has it write.
func (h *history) weighQuotaAgainstLock() {
	const path = "stores/box/a"
	caller := pick(h.dice, h.cast.quinn, h.cast.lee, h.cast.bob)
	issuer := h.cast.cat
	parent := &spec{ID: h.newID(), Grantee: grantee(issuer.did), Path: path, Allow: "CRU", Delegable: true}
	h.store(h.owner, parent)
	h.store(h.owner, &spec{ID: h.newID(), Grantee: parent.Grantee, Path: path + "#name", Deny: "CUD"})
	h.passOn(parent, &spec{ID: h.newID(), Grantee: grantee(caller.id()), Path: path, Allow: "CRU"})
	h.store(h.owner, &spec{ID: h.newID(), Grantee: grantee(caller.id()), Path: path, Allow: "CRU", Ext: ext{MaxSize: new(0)}})

	for _, member := range []string{"name", "pin"} {
		q := request{caller: caller, op: create, path: path, data: document{member: h.value()}}
		if stored := h.ref.assets[path]; stored != nil {
			q.op = update
			q.patch = isObject(stored.content)
		}
		h.carryOut(q, byMethod)
		h.compareDeliveries()
	}
}

func (h *history) write() {
	path := h.assetPath()
	op := pick(h.dice, update, update, update, update, update, update, remove, create)
	if h.ref.assets[path] == nil && h.chance(80) {
		op = create
	}
	caller := h.likelySender(op, path)
	q := h.newRequest(caller, op, path)
	if op != remove && h.chance(30) {
		q.keys = pick(h.dice, h.tags(), h.tags(), keys{"tags": nil})
	}

	f := pick(h.dice, byMethod, byMethod, byEnvelope)
	stored := h.ref.assets[path]
	switch {
	case op == update && (stored == nil || isObject(stored.content)) && h.chance(40):
		f = byMethod
		q.patch = true
		q.data = h.patch(h.shownTo(q))
	case op != remove && h.chance(15):
		f = byCondition
	case op != remove && f == byMethod:
		// A plain PUT is whichever of the two it can be.
		q.op = update
		if stored == nil {
			q.op = create
		}
	}
	// In a check of an update where no asset is, the keys would stand in for its object.
	standsIn := q.op == update && stored == nil && q.keys != nil
	if !q.patch && !standsIn {
		h.compareOwnChecks(caller, []request{q})
	}
	h.carryOut(q, f)
}

// carryOut sends a write, and compares the answer and what is stored afterwards.
func (h *history) carryOut(q request, f form) {
	m := q.message(f)
	response := h.send(q.caller, m.method, m.path, m.body, m.headers...)
	stored := h.ref.assets[q.path]
	v := h.ref.check(q)
	misplaced := (q.op == create) != (stored == nil)
	if !misplaced {
		v = h.ref.withinQuota(q, v)
	}
	h.note(q, v)
	h.reached.countIf(v.reason == "quota_exceeded" && v.orDenied, "write: one spec fails on a field, another on its quota")

	status := 200
	switch {
	case misplaced && h.ref.byRulesAlone(q).allowed() && (v.allowed() || response.Status != refusal(q.caller)):
		// Where there is nothing to write to, the manual leaves open whether fields are judged first.
		status = misplacedStatus(q, f)
	case !v.allowed():
		status = refusal(q.caller)
		if m.method == "PUT" && f == byMethod {
			v = h.ref.refusalOfPut(q, v)
		}
		h.requireRefusal(q, response, v)
	case q.op == create:
		status = 201
	case q.op == remove && f == byMethod:
		status = 204
	}
	name := m.method
	if f == byEnvelope {
		name = "envelope"
	}
	if h.expect(name, response, status) {
		h.noteWrite(q, v)
		h.ref.assets[q.path] = v.result
		if q.op == remove {
			delete(h.ref.assets, q.path)
		}
		h.expectDeliveries(q, stored, v.result)
	}
	h.read(request{caller: h.owner, op: read, path: q.path}, byMethod)
}

func misplacedStatus(q request, f form) int {
	switch {
	case f == byCondition:
		return 412
	case q.op == create:
		return 409
	}
	return 404
}

func (h *history) noteWrite(q request, v verdict) {
	h.reached.countIf(v.isThroughTeam(), "write: through a team")
	h.reached.countIf(q.caller.scope != nil, "write: with a narrowed token")
	if q.op != update {
		return
	}
	kept := v.hidden().hide(v.result.content, root)
	h.reached.countIf(encode(kept) != encode(v.result.content), "update: keeps hidden values")
	h.reached.countIf(!v.hidden().has("phones") && v.hidden().reachesInto("phones") && place("phones").shapeIn(kept) == list, "update: keeps a list with hidden fields")
	h.reached.countIf(!h.ref.ownRead(q).allowed(), "update: by a writer who may not read")
}

func (h *history) requireRefusal(q request, response *hubtest.Response, v verdict) {
	reason := v.reasonNearest(response.Get("code"))
	require.Equal(h.t, refusal(q.caller), response.Status, "%s should be refused as %s: %s", q, reason, response.Body)
	if q.caller.tokens == nil {
		reason = "unauthenticated"
	}
	require.Equal(h.t, reason, response.Get("code"), "%s: %s", q, response.Body)
}

func (h *history) compareRead() {
	path := h.assetPath()
	h.read(h.newRequest(h.likelySender(read, path), read, path), pick(h.dice, byMethod, byEnvelope))
}

func (h *history) read(q request, f form) {
	m := q.message(f)
	response := h.ask(q.caller, m.method, m.path, m.body, m.headers...)
	v := h.ref.check(q)
	h.note(q, v)
	stored := h.ref.assets[q.path]
	if !v.allowed() {
		h.requireRefusal(q, response, v)
		return
	}
	if stored == nil {
		require.Equal(h.t, 404, response.Status, "%s: %s", q, response.Body)
		return
	}
	require.Equal(h.t, 200, response.Status, "%s: %s", q, response.Body)

	content := response.Body
	control := []byte(response.Header.Get("Hub-Object"))
	if f == byEnvelope {
		content = response.Body.Member("data")
		control = response.Body.Member("object")
	}
	require.JSONEq(h.t, encode(v.hidden().hide(stored.content, root)), string(content), "%s", q)
	h.requireControl(q, decode[keys](h.t, control), v)
	h.reached.countIf(len(v.hidden()) > 0, "read: with hidden fields")
	h.expectDeliveries(q, stored, stored)
}

// requireControl compares the control object that a reader is shown.
func (h *history) requireControl(q request, got keys, v verdict) {
	stored := h.ref.assets[q.path]
	require.Equal(h.t, stored.control["tags"], got["tags"], "the tags in %s", q)
	var size any
	if len(v.hidden()) == 0 {
		size = float64(len(encode(stored.content)))
	}
	require.Equal(h.t, size, got["size"], "the size in %s", q)
}

// listedAsset is an entry of a listing.
type listedAsset struct {
	Path   string
	Object keys
}

func (h *history) compareListing() {
	folder := pick(h.dice, "collections/", "collections/notes/", "stores/box/")
	q := h.newRequest(h.likelySender(read, h.focus), read, folder)
	q.capability = ""
	if h.chance(50) {
		h.compareFind(q)
		return
	}
	h.requireListing("listing", q, nil, h.ask(q.caller, "GET", q.message(byMethod).path, ""))
}

// compareFind searches the request's folder by keys, of which one is often the true size of an asset.
func (h *history) compareFind(q request) {
	wanted := pick(h.dice, keys{}, keys{}, keys{"tags": "red"}, keys{"tags": "blue"}, keys{"updated_by": h.owner.did})
	if stored := h.ref.assets[h.focus]; stored != nil && h.chance(50) {
		wanted["size"] = len(encode(stored.content))
	}
	if h.focus != "profile" && h.chance(70) {
		q.path = folderOf(h.focus) + "/"
	}
	query := findQuery(strings.TrimSuffix(q.path, "/"), wanted)
	if ward, isSet := q.arguments["ward"].(string); isSet {
		query += "&ward=" + ward
	}
	h.requireListing("find", q, wanted, h.ask(q.caller, "GET", query, ""))
}

// requireListing requires just the assets in the request's folder that its caller may read, and is shown the keys of.
func (h *history) requireListing(route string, q request, wanted keys, response *hubtest.Response) {
	entries := decode[[]listedAsset](h.t, response.Is(200).Body)
	folder := q.path
	var paths []string
	for _, q.path = range sortedKeys(h.ref.assets) {
		stored := h.ref.assets[q.path]
		if !strings.HasPrefix(q.path, folder) {
			continue
		}
		v := h.ref.check(q)
		isMatch := stored.keysFor(verdict{}).satisfy(wanted)
		isShownToMatch := stored.keysFor(v).satisfy(wanted)
		h.reached.countIf(!isMatch && v.allowed(), route+": an asset with other keys")
		h.reached.countIf(isMatch && !isShownToMatch, route+": an asset whose size is hidden")
		h.reached.countIf(isMatch && v.reason == outsideScope, route+": an asset outside the token's scope")
		if !v.allowed() || !isShownToMatch {
			continue
		}
		paths = append(paths, q.path)
		if at := slices.IndexFunc(entries, func(e listedAsset) bool { return e.Path == q.path }); at >= 0 {
			h.requireControl(q, entries[at].Object, v)
		}
		h.reached.count("%s: an asset", route)
		h.reached.countIf(v.isThroughTeam(), route+": through a team")
	}
	found := response.Each("path")
	require.ElementsMatch(h.t, paths, found, "%s in %s where %s, by %s", route, folder, encode(wanted), q)
}
