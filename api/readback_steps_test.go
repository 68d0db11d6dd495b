package api_test

import (
	"crypto/rand"
	"net/http"
	"slices"
	"strings"

	"github.com/stretchr/testify/require"
	"pgregory.net/rapid"

	"github.com/caphub/caphub/internal/hubtest"
	"github.com/caphub/caphub/internal/jsondoc"
)

// The steps of the read-back property. Each sends generated input to one route, and notes what was accepted.

// draw generates one part of an input. Rapid shows it under the label if the property fails.
func (tn *tenant) draw(label string, generate func(grammar) string) string {
	key := strings.TrimPrefix(string(tn.delegator.DID), "did:key:")
	return rapid.Custom(func(t *rapid.T) string { return generate(grammar{t, tn.inbox.host, key}) }).Draw(tn.t.property, label)
}

func (tn *tenant) choose(label string, choices ...string) string {
	return rapid.SampledFrom(choices).Draw(tn.t.property, label)
}

func (tn *tenant) drawBase() string {
	return tn.draw("base", func(g grammar) string { return g.baseQuery(4) })
}

// accepts tells an acceptance from a refusal, and fails on any other answer.
func (tn *tenant) accepts(answer *hubtest.Response) bool {
	tn.t.Helper()
	require.Less(tn.t, answer.Status, 500, "%.500s", answer.Body)
	return answer.Status < 300
}

// noteSpec takes a spec from an answer to a request with the given "?path=", and returns its id.
func (tn *tenant) noteSpec(spec jsondoc.Value, base string) string {
	id := spec.Member("cap_id").Text()
	tn.forgetSpec(id)
	tn.specURLs[id] = "capabilities/" + id + base
	tn.answers[tn.specURLs[id]] = spec
	return id
}

func (tn *tenant) forgetSpec(id string) {
	delete(tn.answers, tn.specURLs[id])
	delete(tn.specURLs, id)
}

func (tn *tenant) postSpec() bool {
	base := tn.drawBase()
	answer := tn.owner.Do("POST", "capabilities"+base, tn.draw("spec", grammar.spec))
	if !tn.accepts(answer) {
		return false
	}
	tn.editable = append(tn.editable, tn.noteSpec(answer.Body, base))
	return true
}

func (tn *tenant) postSubscription() bool {
	answer := tn.owner.Do("POST", "capabilities", "["+tn.draw("subscription", grammar.subscription)+"]")
	if !tn.accepts(answer) {
		return false
	}
	tn.noteSpec(answer.Body.Child("0"), "")
	return true
}

func (tn *tenant) postDelegation() bool {
	base := tn.drawBase()
	spec := tn.draw("delegation", func(g grammar) string { return g.delegation(tn.delegable.String()) })
	answer := tn.delegator.Do("POST", "capabilities"+base, spec)
	if !tn.accepts(answer) {
		return false
	}
	tn.noteSpec(answer.Body, base)
	return true
}

func (tn *tenant) putSpec() bool {
	if len(tn.editable) == 0 {
		return false
	}
	base := tn.drawBase()
	id := tn.choose("id", tn.editable...)
	answer := tn.owner.Do("PUT", "capabilities/"+id+base, tn.draw("spec", grammar.spec))
	if !tn.accepts(answer) {
		return false
	}
	tn.noteSpec(answer.Body, base)
	return true
}

func (tn *tenant) putSource() bool {
	name := tn.draw("source", grammar.sourceName)
	base := tn.drawBase()
	specs := tn.draw("specs", func(g grammar) string { return "[" + g.several(2, ",", g.spec) + "]" })
	answer := tn.owner.Do("PUT", escapePath("sources", name)+base, specs)
	if !tn.accepts(answer) {
		return false
	}
	for _, spec := range answer.Body.Member("removed").Elements() {
		tn.forgetSpec(spec.Member("cap_id").Text())
	}
	for _, spec := range answer.Body.Member("added").Elements() {
		tn.noteSpec(spec, base)
	}
	tn.sources[name] = jsondoc.Value(specs).Len()
	return true
}

func (tn *tenant) putCrew() bool { return tn.putRecord("crew", grammar.crewRecord) }

func (tn *tenant) putBarred() bool { return tn.putRecord("barred", grammar.barredRecord) }

func (tn *tenant) putCaptain() bool { return tn.putRecord("captain", grammar.captainRecord) }

func (tn *tenant) putRecord(kind string, record func(grammar) string) bool {
	key := func(g grammar) string { return g.spoiled(12, g.recordKey()) }
	ref := recordRef{tn.draw("hold", key), kind, tn.draw("key", key)}
	answer := tn.owner.Do("PUT", ref.url(), tn.draw("record", record))
	if !tn.accepts(answer) {
		return false
	}
	tn.records[ref] = answer.Body
	tn.answers[ref.url()] = answer.Body
	return true
}

// syncedHold has a length that no generated name has.
const syncedHold = "from-the-pds"

func (tn *tenant) sync() bool {
	published := map[recordRef]jsondoc.Value{}
	publish := func(kind, collection string, generate func(grammar) string) {
		ref := recordRef{syncedHold, kind, tn.draw("key", grammar.recordKey)}
		published[ref] = jsondoc.Value(tn.draw("record", generate))
		tn.pds.Put(collection, ref.key, string(published[ref]))
	}
	publish("crew", "io.atcr.hold.crew", grammar.crewRecord)
	if rapid.Bool().Draw(tn.t.property, "with a bar") { // A bar that names nobody fails the whole sync.
		publish("barred", "io.atcr.hold.crew.barred", grammar.barredRecord)
	}

	answer := tn.owner.Do("POST", "holds/"+syncedHold+"/sync", "")
	if answer.Get("code") == "upstream_failed" { // This is how the hub refuses what a PDS has.
		require.NotEmpty(tn.t, tn.owner.Do("GET", "holds/"+syncedHold+"/sync", "").Is(200).Get("last_error"))
		return false
	}
	remarks := map[string]string{} // by kind
	for _, remark := range answer.Is(200).Body.Member("remarks").Elements() {
		remarks[remark.Member("kind").Text()] += remark.Member("detail").Text()
	}
	for ref, record := range published {
		if strings.HasPrefix(remarks[ref.kind], "skipped") {
			continue
		}
		stored := tn.owner.Do("GET", ref.url(), "").Is(200).Body
		tn.records[ref] = stored
		tn.answers[ref.url()] = stored
		if remarks[ref.kind] == "" {
			tn.requireMembers(record, stored)
		}
	}
	return true
}

// requireMembers requires an object to have every member of another, and perhaps more.
func (tn *tenant) requireMembers(want, got jsondoc.Value) {
	tn.t.Helper()
	for name, value := range want.Members() {
		tn.requireSame(value, got.Member(string(name)))
	}
}

// requireSame compares numbers exactly, which [require.JSONEq] does not.
func (tn *tenant) requireSame(want, got jsondoc.Value) {
	tn.t.Helper()
	require.True(tn.t, jsondoc.Equal(want, got), "want %.1000s\n got %.1000s", want, got)
}

func (tn *tenant) putSchedule() bool {
	schedule := escapePath("holds", tn.draw("hold", grammar.recordKey), "sync")
	answer := tn.scheduler.Do("PUT", schedule, object(`"every":`+quoted(tn.draw("interval", grammar.interval))))
	if !tn.accepts(answer) {
		return false
	}
	tn.schedules[schedule] = answer.Get("every")
	return true
}

func (tn *tenant) noteRequest(request jsondoc.Value) {
	id := request.Member("id").Text()
	tn.requests[id] = request
	tn.answers["requests/"+id] = request
	tn.pending = slices.DeleteFunc(tn.pending, func(pending string) bool { return pending == id })
	if request.Member("status").Text() == "pending" {
		tn.pending = append(tn.pending, id)
	}
}

func (tn *tenant) ask() bool {
	answer := tn.owner.NewCaller().Do("POST", "requests", tn.draw("request", grammar.accessRequest))
	if !tn.accepts(answer) || answer.Get("status") == "granted" {
		return false
	}
	tn.noteRequest(answer.Body)
	return true
}

func rejection(g grammar) string { return object(`"reason":` + quoted(g.prose())) }

func (tn *tenant) approve() bool { return tn.decideOldest("approve", grammar.amendment) }

func (tn *tenant) reject() bool { return tn.decideOldest("reject", rejection) }

func (tn *tenant) decideOldest(verdict string, body func(grammar) string) bool {
	if len(tn.pending) == 0 {
		return false
	}
	answer := tn.owner.Do("POST", "requests/"+tn.pending[0]+"/"+verdict, tn.draw(verdict, body))
	if !tn.accepts(answer) {
		return false
	}
	tn.noteRequest(answer.Body)
	return true
}

// decideAll leaves the newest request pending, unless it is the only one.
func (tn *tenant) decideAll() bool {
	if len(tn.pending) == 0 {
		return false
	}
	ids := `"ids":` + string(jsondoc.List(tn.pending[:max(len(tn.pending)-1, 1)], jsondoc.Quote))
	verdict := tn.choose("verdict", "approve", "reject")
	body := object(ids)
	if verdict == "reject" {
		body = object(ids, `"reason":`+quoted(tn.draw("reason", grammar.prose)))
	}
	answer := tn.owner.Do("POST", "requests/"+verdict, body)
	if !tn.accepts(answer) {
		return false
	}
	for _, request := range answer.Body.Elements() {
		tn.noteRequest(request)
	}
	return true
}

func (tn *tenant) noteAsset(answer *hubtest.Response, content string) {
	tn.assets[answer.Get("path")] = writtenAsset{answer.Body.Member("object"), answer.Header.Get("ETag"), content}
	if answer.Status == http.StatusCreated {
		location := strings.TrimPrefix(answer.Header.Get("Location"), tn.owner.URL)
		require.Equal(tn.t, content, string(tn.owner.Do("GET", location, "").Is(200).Body))
	}
}

func (tn *tenant) drawKeysHeader() string {
	return "Hub-Object: " + strings.ReplaceAll(tn.draw("keys", grammar.controlKeys), "\x7f", `\u007f`)
}

func (tn *tenant) writeAsset() bool {
	method := tn.choose("method", "PUT", "POST")
	path := tn.draw("path", grammar.assetPath)
	contentType := tn.draw("type", grammar.contentType)
	content := tn.draw("content", grammar.content)
	answer := tn.owner.Do(method, assetURL(path), content, "Content-Type: "+contentType, tn.drawKeysHeader())
	if !tn.accepts(answer) {
		return false
	}
	require.Equal(tn.t, contentType, answer.Get("object/content_type"))
	tn.noteAsset(answer, content)
	return true
}

func (tn *tenant) putObject() bool {
	url := "objects/" + assetURL("things/"+tn.draw("path", grammar.path))
	answer := tn.owner.Do("PUT", url, tn.draw("keys", grammar.controlKeys))
	if !tn.accepts(answer) {
		return false
	}
	// Two URLs can spell one path, so the answer is kept under the path as the hub writes it.
	tn.answers["objects/"+assetURL(answer.Get("path"))] = answer.Body
	return true
}

func (tn *tenant) sendEnvelope() bool {
	path := tn.draw("path", grammar.assetPath)
	data := tn.draw("data", grammar.jsonContent)
	keys := tn.draw("keys", grammar.controlKeys)
	answer := tn.owner.Do("POST", "", object(`"operation":"C"`, `"path":`+quoted(path), `"data":`+data, `"object":`+keys))
	if !tn.accepts(answer) {
		return false
	}
	tn.noteAsset(answer, data)
	return true
}

func (tn *tenant) patchAsset() bool {
	const path = "collections/to-be-patched"
	tn.noteAsset(tn.owner.Do("PUT", path, "{}", asJSON).Is(201), "{}")
	patch := tn.draw("patch", grammar.jsonContent)
	answer := tn.owner.Do("PATCH", path, patch, tn.drawKeysHeader())
	if !tn.accepts(answer) {
		return false
	}
	tn.noteAsset(answer, string(jsondoc.MergePatch(jsondoc.Value("{}"), jsondoc.Value(patch))))
	return true
}

func (tn *tenant) reportEvent() bool {
	event := jsondoc.Value(tn.draw("event", func(g grammar) string { return g.event(reportedFolder) }))
	if !tn.accepts(tn.owner.Do("POST", "events", string(event))) {
		return false
	}
	sameID := func(earlier jsondoc.Value) bool { return earlier.Member("id").Text() == event.Member("id").Text() }
	if !slices.ContainsFunc(tn.events, sameID) {
		tn.events = append(tn.events, event)
	}
	return true
}

func (tn *tenant) putMember() bool {
	team := rand.Text() // Each has one member, so that its list is that answer.
	member := tn.choose("kind", "user:", "group:") + tn.draw("name", grammar.prose)
	answer := tn.owner.Do("PUT", escapePath("teams", team, "members", member), "")
	if !tn.accepts(answer) {
		return false
	}
	require.Equal(tn.t, member, answer.Get("member"))
	tn.answers[escapePath("teams", team, "members")] = jsondoc.Value("[" + string(answer.Body) + "]")
	return true
}

func (tn *tenant) putName() bool {
	did := string(tn.owner.NewCaller().DID)
	name := tn.draw("name", grammar.prose)
	answer := tn.owner.Do("PUT", "names/"+did, object(`"name":`+quoted(name)))
	if !tn.accepts(answer) {
		return false
	}
	require.Equal(tn.t, name, answer.Get("name"))
	tn.answers["names?did="+did] = jsondoc.Value("[" + string(answer.Body) + "]")
	return true
}
