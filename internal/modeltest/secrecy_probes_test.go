package modeltest

import (
	"cmp"
	"regexp"
	"slices"
	"strings"
)

// probe sends what a curious caller might, about one asset.
func (tw *twins) probe() {
	folder := pick(tw.dice, open, open, dropBox, dropBox, closed)
	path := folder + "/" + pick(tw.dice, "a", "a", "a", "b", "b", "new")
	sender := tw.caller
	if len(tw.delegatedTo(tw.ally)) > 0 && tw.chance(25) {
		sender = tw.ally
	}
	if tw.chance(6) {
		tw.askAboutPeople()
		return
	}
	switch pick(tw.dice, "request", "request", "request", "request", "request", "request", "checks", "checks",
		"listing", "find", "delegation") {
	case "request":
		tw.sendRequest(tw.newRequest(sender, path))
	case "checks":
		tw.sendChecks(sender, path)
	case "listing":
		tw.list(sender, "listing", pick(tw.dice, folder, "collections")+"/?")
	case "find":
		size := keys{"size": tw.rightSize(path)}
		guess := pick(tw.dice, size, size, size, keys{"tags": "red"}, keys{"tags": "blue"}, keys{"version": 1})
		tw.list(sender, "find", findQuery(pick(tw.dice, folder, "collections"), guess)+"&")
	default:
		tw.delegate(folder, path)
	}
}

// askAboutPeople tries the routes of teams and names, on what only one of the trees has.
func (tw *twins) askAboutPeople() {
	secret := membership{Team: pick(tw.dice, "secret", tw.caller.name), Member: secretMember}
	m := pick(tw.dice,
		message{method: "GET", path: "teams?limit=1"},
		message{method: "GET", path: "teams"},
		message{method: "GET", path: "teams/" + secret.Team + "/members"},
		message{method: "PUT", path: secret.path(), body: pick(tw.dice, "{}", encode(keys{"expires_at": future}))},
		message{method: "DELETE", path: secret.path()},
		message{method: "GET", path: "names"},
		message{method: "PUT", path: "names/" + tw.cast.cat.did, body: `{"name":"Bob"}`},
		message{method: "DELETE", path: "names/" + tw.cast.bob.did},
	)
	tw.reached.count("teams and names: %d", tw.both(tw.caller, m).Status)
}

func (tw *twins) delegatedTo(p *person) []*spec {
	return where(tw.grants, func(s *spec) bool { return s.Grantee.includes(p) })
}

func folderOf(path string) string { return path[:strings.LastIndex(path, "/")] }

// shown reads an asset, and returns what the sender sees of it.
func (tw *twins) shown(sender *person, path string) any {
	if folderOf(path) != open {
		return document{}
	}
	response := tw.both(sender, message{method: "GET", path: path})
	if response.Status != 200 {
		return document{}
	}
	return decode[any](tw.trees[0].t, response.Body)
}

func (tw *twins) newRequest(sender *person, path string) request {
	q := request{caller: sender, path: path, op: pick(tw.dice, read, update, update, update, update, update, update, create, remove)}
	if tw.chance(20) {
		q.capability = pick(tw.dice, tw.grants...).ID + pick(tw.dice, "", "", "#U", "#RU")
	}
	switch {
	case q.op == create:
		q.data = tw.content()
	case q.op == update && tw.chance(50):
		q.patch = true
		q.data = tw.patch(tw.shown(sender, path))
	case q.op == update:
		q.data = tw.replacement(tw.shown(sender, path))
	}
	if isObject(q.data) && tw.chance(12) {
		// An object where a list may be, which a writer may go through only if none is.
		place("phones").set(q.data, pick(tw.dice, document{}, document{"kind": tw.value()}))
	}
	if q.data != nil && tw.chance(20) {
		q.keys = pick(tw.dice, tw.tags(), keys{"tags": "green"}, keys{"tags": nil})
	}
	return q
}

func (tw *twins) sendRequest(q request) {
	f := byMethod
	if !q.patch && tw.chance(25) {
		f = byEnvelope
	}
	m := q.message(f)
	conditional := f == byMethod && tw.chance(25)
	if conditional {
		header := pick(tw.dice, "If-Match: ", "If-None-Match: ")
		m.headers = append(m.headers, header+pick(tw.dice, "*", `"1"`, cmp.Or(tw.etags[q.path], `"2"`)))
	}
	status := tw.both(q.caller, m).Status

	name := m.method
	if f == byEnvelope {
		name = "envelope"
	}
	outcome := "refused"
	if status < 400 {
		outcome = "done"
	}
	tw.reached.count("%s: %s %s", folderOf(q.path), name, outcome)
	tw.reached.countIf(conditional && (status == 412 || status == 304), "a condition fails")
}

func (tw *twins) sendChecks(sender *person, path string) {
	shown := tw.shown(sender, path)
	var envelopes []envelope
	for _, op := range []operation{read, remove, execute, create, update, update, update, update, update, update} {
		e := envelope{Operation: op, Path: path}
		if (op == create || op == update) && tw.chance(85) {
			e.Data = tw.replacement(shown)
		}
		if tw.chance(20) {
			e.Capability = pick(tw.dice, tw.grants...).ID
		}
		// A check of U with an object, under a grant of U, is said to tell whether the asset is there.
		mayUpdate := slices.ContainsFunc(tw.grants, func(s *spec) bool { return s.Allow.has(update) && s.reaches(path) })
		tellsExistence := op == update && mayUpdate && folderOf(path) == closed
		if !tellsExistence && tw.chance(20) {
			e.Object = pick(tw.dice, tw.tags(), keys{"tags": "green"})
		}
		envelopes = append(envelopes, e)
	}
	response := tw.both(sender, message{method: "POST", path: "check", body: encode(envelopes)}).Is(200)
	for _, allowed := range response.Each("allowed") {
		tw.reached.count("%s: check is %s", folderOf(path), allowed)
	}
}

var nextPage = regexp.MustCompile(`^<http://[^/]+(/.*)>; rel="next"$`)

// list follows a listing page by page, so that the number of pages is compared too.
func (tw *twins) list(sender *person, route, start string) {
	first := message{method: "GET", path: start + "limit=" + pick(tw.dice, "1", "2", "100")}
	messages := [2]message{first, first}
	for range 10 {
		pages := tw.compare(sender, messages)
		tw.reached.countIf(pages[0].Status == 200, route+": a page")
		tw.reached.countIf(len(pages[0].Each("path")) > 0, route+": an asset")
		for i, page := range pages {
			link := nextPage.FindStringSubmatch(page.Header.Get("Link"))
			if link == nil {
				return
			}
			messages[i].path = link[1]
		}
	}
}

// delegate passes a grant on under a filter that is a guess, and tries whether the delegation matches.
// It has no quota, since a quota is said to tell a size.
func (tw *twins) delegate(folder, path string) {
	parents := where(tw.delegatedTo(tw.caller), func(s *spec) bool { return s.Delegable && s.reaches(path) })
	if len(parents) == 0 {
		return
	}
	parent := pick(tw.dice, parents...)
	recipient := pick(tw.dice, tw.caller, tw.ally)
	child := &spec{ID: tw.newID(), Grantee: grantee(recipient.did), Path: folder + "/*", Allow: parent.Allow, Parent: parent.ID}
	filter := pick(tw.dice, "size", "size", "size", "tags", "none")
	switch filter {
	case "size":
		child.Object = keys{"size": tw.rightSize(path)}
	case "tags":
		child.Object = keys{"tags": pick(tw.dice, "red", "blue")}
	}
	response := tw.both(tw.caller, message{method: "POST", path: "capabilities", body: encode(child)})
	if tw.narrowed != nil {
		response.Fails(403, outsideScope) // The recipient's token would not be narrowed.
		return
	}
	response.Is(201)
	tw.grants = append(tw.grants, child)
	tw.reached.count("%s: delegation with filter %s", folder, filter)

	var envelopes []envelope
	for _, op := range operations {
		envelopes = append(envelopes, envelope{Operation: op, Path: path}, envelope{Operation: op, Path: path, Capability: child.ID})
	}
	tw.both(recipient, message{method: "POST", path: "check", body: encode(envelopes)}).Is(200)
	q := tw.newRequest(recipient, path)
	q.capability = child.ID
	tw.sendRequest(q)
}

// rightSize returns the size that the asset has in the first tree: the luckiest guess that a caller could make.
func (tw *twins) rightSize(path string) int {
	tr := tw.trees[0]
	return len(tr.ask(tr.owner, "GET", path, "").Body)
}
