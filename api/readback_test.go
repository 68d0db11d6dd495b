package api_test

import (
	"cmp"
	"io"
	"iter"
	"maps"
	"net/http"
	"net/http/httptest"
	"net/url"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/google/uuid"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"pgregory.net/rapid"

	"github.com/caphub/caphub/capspec"
	"github.com/caphub/caphub/client"
	"github.com/caphub/caphub/internal/acl"
	"github.com/caphub/caphub/internal/hubtest"
	"github.com/caphub/caphub/internal/jsondoc"
	"github.com/caphub/caphub/internal/proptest"
)

// storingRoutes are tried in this order, each so many times for one owner.
var storingRoutes = []struct {
	name  string
	times int
	try   func(*tenant) (accepted bool)
}{
	{"POST capabilities", 10, (*tenant).postSpec},
	{"POST capabilities, a subscription", 3, (*tenant).postSubscription},
	{"POST capabilities, a delegation", 6, (*tenant).postDelegation},
	{"PUT capabilities/ID", 3, (*tenant).putSpec},
	{"PUT sources/NAME", 3, (*tenant).putSource},
	{"PUT holds/NAME/crew/KEY", 2, (*tenant).putCrew},
	{"PUT holds/NAME/barred/KEY", 2, (*tenant).putBarred},
	{"PUT holds/NAME/captain", 1, (*tenant).putCaptain},
	{"POST holds/NAME/sync", 1, (*tenant).sync},
	{"PUT holds/NAME/sync", 1, (*tenant).putSchedule},
	{"POST requests", 5, (*tenant).ask},
	{"POST requests/ID/approve", 1, (*tenant).approve},
	{"POST requests/ID/reject", 1, (*tenant).reject},
	{"POST requests/approve or reject", 1, (*tenant).decideAll},
	{"PUT or POST an asset", 4, (*tenant).writeAsset},
	{"POST an envelope", 2, (*tenant).sendEnvelope},
	{"PATCH an asset", 1, (*tenant).patchAsset},
	{"POST events", 3, (*tenant).reportEvent},
}

func TestWhatIsAcceptedReadsBackAfterARestart(t *testing.T) {
	h := hubtest.Start(t)
	server := newInbox(t)
	tried, accepted := map[string]int{}, map[string]int{}
	proptest.Check(t, 12, func(r *rapid.T) {
		tn := newTenant(propertyTB{t, r}, h, server)
		for _, route := range storingRoutes {
			for range route.times {
				tried[route.name]++
				if route.try(tn) {
					accepted[route.name]++
				}
			}
		}
		tn.requireNotifications()
		lists := tn.lists()

		h.Stop()
		h = h.Another()
		tn.moveTo(h)

		require.Equal(r, lists, tn.lists())
		tn.requireAnswers()
		tn.requireSpecs()
		tn.requireRecords()
		tn.requireRequests()
		tn.requireAssets()
		tn.requireDeliveries()
		tn.revokeAll()
		tn.requireAudit()
	})
	for _, route := range storingRoutes {
		t.Logf("%-34s %4d accepted, %4d refused", route.name, accepted[route.name], tried[route.name]-accepted[route.name])
		assert.GreaterOrEqual(t, 5*accepted[route.name], tried[route.name], "%s accepts too seldom to be tested", route.name)
	}
}

// propertyTB sends the failures of a [hubtest.Caller] to rapid, which then shrinks the input.
type propertyTB struct {
	testing.TB
	property *rapid.T
}

func (p propertyTB) Errorf(format string, args ...any) { p.property.Errorf(format, args...) }

func (p propertyTB) FailNow() { p.property.FailNow() }

// inbox is the server that all callbacks lead to.
type inbox struct {
	host string

	mu     sync.Mutex
	bodies map[string]jsondoc.Value // by "webhook-id"
}

func newInbox(t *testing.T) *inbox {
	in := &inbox{bodies: map[string]jsondoc.Value{}}
	server := httptest.NewServer(http.HandlerFunc(func(_ http.ResponseWriter, r *http.Request) {
		if body, err := io.ReadAll(r.Body); err == nil {
			in.mu.Lock()
			defer in.mu.Unlock()
			in.bodies[r.Header.Get("webhook-id")] = body
		}
	}))
	t.Cleanup(server.Close)
	in.host = server.Listener.Addr().String()
	return in
}

// received returns the notification of a delivery, or nil if it has not come.
func (in *inbox) received(id uuid.UUID) jsondoc.Value {
	in.mu.Lock()
	defer in.mu.Unlock()
	return in.bodies[id.String()]
}

// tenant is one owner's data, with what the hub said when it accepted each part.
type tenant struct {
	t     propertyTB
	inbox *inbox
	pds   *hubtest.PDS
	// The delegator is no admin. A schedule has syncs run in the background, so
	// schedules belong to another owner, the scheduler, whose PDS stays empty.
	owner, delegator, scheduler *hubtest.Caller
	// These specs are stored first: the delegator's grant, a subscription to the
	// deletion of specs, and one to reported events.
	delegable, watcher, reports uuid.UUID

	// answers has what a GET of each URL below the owner must give.
	answers   map[string]jsondoc.Value
	specURLs  map[string]string // by cap_id
	editable  []string          // cap_ids
	sources   map[string]int    // how many specs each has
	records   map[recordRef]jsondoc.Value
	schedules map[string]string // intervals, by URL
	pending   []string          // ids of requests
	requests  map[string]jsondoc.Value
	assets    map[string]writtenAsset
	events    []jsondoc.Value
}

type recordRef struct {
	hold, kind, key string
}

func (r recordRef) url() string {
	if r.kind == "captain" {
		return escapePath("holds", r.hold, r.kind)
	}
	return escapePath("holds", r.hold, r.kind, r.key)
}

type writtenAsset struct {
	object  jsondoc.Value
	etag    string
	content string
}

func escapePath(segments ...string) string {
	escaped := make([]string, len(segments))
	for i, segment := range segments {
		escaped[i] = url.PathEscape(segment)
	}
	return strings.Join(escaped, "/")
}

func assetURL(path string) string { return escapePath(strings.Split(path, "/")...) }

const reportedFolder = "reported"

func ownerWithPDS(h *hubtest.Hub, pds *hubtest.PDS) *hubtest.Caller {
	owner := h.NewOwner().As(h.Directory.Create("", pds.URL))
	owner.Owner = owner.DID
	return owner
}

func newTenant(t propertyTB, h *hubtest.Hub, in *inbox) *tenant {
	tn := &tenant{
		t: t, inbox: in, pds: hubtest.NewPDS(t),
		answers: map[string]jsondoc.Value{}, specURLs: map[string]string{}, sources: map[string]int{},
		records: map[recordRef]jsondoc.Value{}, schedules: map[string]string{},
		requests: map[string]jsondoc.Value{}, assets: map[string]writtenAsset{},
	}
	tn.owner = ownerWithPDS(h, tn.pds).In(t)
	tn.scheduler = ownerWithPDS(h, hubtest.NewPDS(t)).In(t)
	tn.delegator = tn.owner.NewCaller()

	const subscribing = `"did":%q,"path":%q,"ext":{"callbacks":[{"events":%q,"uri":"http://%s/"}]}`
	tn.watcher = uuid.MustParse(tn.owner.Store(subscribing, tn.owner.DID, ".hub/capabilities", "D", in.host))
	tn.reports = uuid.MustParse(tn.owner.Store(subscribing, tn.owner.DID, reportedFolder+"/*", "CRUDX", in.host))
	tn.delegable = uuid.MustParse(tn.owner.Store(`"did":%q,"path":"*","allow":"CRUDX","delegable":true`, tn.delegator.DID))
	return tn
}

func (tn *tenant) moveTo(h *hubtest.Hub) {
	tn.owner = tn.owner.At(h)
	tn.scheduler = tn.scheduler.At(h)
}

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
	remarked := map[string]bool{}
	for _, remark := range answer.Is(200).Body.Member("remarks").Elements() {
		remarked[remark.Member("kind").Text()] = true
	}
	for ref, record := range published {
		if remarked[ref.kind] && ref.kind == "crew" {
			continue // It was skipped.
		}
		stored := tn.owner.Do("GET", ref.url(), "").Is(200).Body
		tn.records[ref] = stored
		tn.answers[ref.url()] = stored
		if !remarked[ref.kind] {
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

func collect[T any](t require.TestingT, items iter.Seq2[T, error]) []T {
	all, err := client.Collect(items)
	require.NoError(t, err)
	return all
}

func (tn *tenant) parsePath(text string) capspec.Path {
	path, err := capspec.ParsePath(tn.owner.DID, text)
	require.NoError(tn.t, err)
	return path
}

// eventDeliveries returns one delivery for each of the events, in their order.
func (tn *tenant) eventDeliveries() []client.Delivery {
	deliveries := collect(tn.t, tn.owner.Deliveries(tn.t.Context(), client.DeliveryFilter{CapID: tn.reports}))
	require.Len(tn.t, deliveries, len(tn.events))
	slices.Reverse(deliveries)
	return deliveries
}

// requireNotifications checks the parts of an event that only its subscriber is shown.
func (tn *tenant) requireNotifications() {
	for i, delivery := range tn.eventDeliveries() {
		var notification jsondoc.Value
		hubtest.Eventually(tn.t, "the event is delivered", func() bool {
			notification = tn.inbox.received(delivery.ID)
			return notification != nil
		})
		data := notification.Member("data")
		require.Equal(tn.t, tn.events[i].Member("actor").Text(), data.Member("actor").Text())
		tn.requireMembers(tn.events[i].Member("object"), data.Member("object"))
	}
}

// lists returns the body of each list that only a request can change.
func (tn *tenant) lists() map[string]string {
	bodies := map[string]string{}
	for _, list := range []string{"capabilities?", "sources?", "holds?", "requests?", "audit?kind=spec&", "audit?kind=request&", "collections/?", "stores/?", "extensions/?"} {
		bodies[list] = string(tn.owner.Do("GET", list+"limit=1000", "").Is(200).Body)
	}
	return bodies
}

func (tn *tenant) requireAnswers() {
	for _, path := range slices.Sorted(maps.Keys(tn.answers)) {
		require.Equal(tn.t, string(tn.answers[path]), string(tn.owner.Do("GET", path, "").Is(200).Body))
	}
	for path, every := range tn.schedules {
		require.Equal(tn.t, every, tn.scheduler.Do("GET", path, "").Is(200).Get("every"))
		tn.scheduler.Do("DELETE", path, "").Is(204)
	}
}

// parseSpec reads a spec in an answer as the Go client does.
func (tn *tenant) parseSpec(answer jsondoc.Value) *capspec.Spec {
	spec := new(capspec.Spec)
	require.NoError(tn.t, spec.UnmarshalJSON(answer), "%.1000s", answer)
	return spec
}

func specJSON(spec *capspec.Spec) jsondoc.Value { return spec.MarshalUnder(capspec.Path{}) }

func (tn *tenant) specs() []*capspec.Spec {
	return collect(tn.t, tn.owner.Specs(tn.t.Context(), client.SpecFilter{}))
}

func (tn *tenant) requireSpecs() {
	specs := tn.specs()
	listed := map[string]jsondoc.Value{}
	for _, spec := range specs {
		require.Empty(tn.t, spec.Unreadable())
		listed[spec.ID.String()] = specJSON(spec)
	}
	for id, path := range tn.specURLs {
		tn.requireSame(specJSON(tn.parseSpec(tn.answers[path])), listed[id])
	}
	sources := map[string]int{}
	for _, source := range collect(tn.t, tn.owner.Sources(tn.t.Context())) {
		sources[source.Name] = source.Specs
	}
	require.Equal(tn.t, tn.sources, sources)

	export, err := acl.Export("", specs, false)
	require.NoError(tn.t, err)
	file, err := acl.Parse("export.json", export, tn.owner.DID)
	require.NoError(tn.t, err)
	require.True(tn.t, slices.EqualFunc(specs, file.Specs, (*capspec.Spec).SameRule), "the export says something else")

	// Sending a stored spec again is harmless.
	_, err = tn.owner.Grant(tn.t.Context(), slices.DeleteFunc(specs, func(s *capspec.Spec) bool { return s.Source != "" })...)
	require.NoError(tn.t, err)
}

func (tn *tenant) requireRecords() {
	for ref, record := range tn.records {
		if ref.kind == "captain" { // The client does not read it.
			continue
		}
		listed := collect(tn.t, tn.owner.Records(tn.t.Context(), ref.hold, client.RecordKind(ref.kind)))
		at := slices.IndexFunc(listed, func(r client.ListedRecord) bool { return r.Key == ref.key })
		require.GreaterOrEqual(tn.t, at, 0, "%s is not listed", ref.url())
		require.Equal(tn.t, ref.hold == syncedHold, listed[at].Synced)
		require.Equal(tn.t, stringMember(record, "member"), string(listed[at].Value.Member))
		require.Equal(tn.t, stringMember(record, "memberPattern"), listed[at].Value.MemberPattern)
		require.Equal(tn.t, stringMember(record, "role"), string(listed[at].Value.Role))
		require.Equal(tn.t, stringMember(record, "reason"), listed[at].Value.Reason)
		require.Equal(tn.t, stringMember(record, "expiresAt"), listed[at].Value.ExpiresAt)
	}
}

// stringMember is empty for a member that is no string.
func stringMember(v jsondoc.Value, name string) string {
	if v.Member(name).Kind() != jsondoc.String {
		return ""
	}
	return v.Member(name).Text()
}

func (tn *tenant) requireRequests() {
	listed := collect(tn.t, tn.owner.Requests(tn.t.Context(), ""))
	require.Len(tn.t, listed, len(tn.requests))
	for _, request := range listed {
		answer := tn.requests[request.ID.String()]
		tn.requireSame(answer.Member("spec"), specJSON(request.Spec))
		require.Equal(tn.t, answer.Member("status").Text(), string(request.Status))
		require.Equal(tn.t, answer.Member("message").Text(), request.Message)
		require.Equal(tn.t, answer.Member("reason").Text(), request.Reason)
	}
}

func (tn *tenant) requireAssets() {
	for path, written := range tn.assets {
		read, err := tn.owner.Get(tn.t.Context(), client.Target{Path: tn.parsePath(path)})
		require.NoError(tn.t, err, "%q", path)
		require.Equal(tn.t, written.content, string(read.Bytes))
		require.Equal(tn.t, written.etag, read.ETag)
		require.Equal(tn.t, written.object.Member("content_type").Text(), read.Type)
		control, err := read.Object.MarshalJSON()
		require.NoError(tn.t, err)
		tn.requireSame(written.object, control)
	}
}

func (tn *tenant) requireDeliveries() {
	for i, delivery := range tn.eventDeliveries() {
		require.Equal(tn.t, tn.events[i].Member("event").Text(), delivery.Event)
		require.Equal(tn.t, tn.parsePath(tn.events[i].Member("path").Text()), delivery.Path)
	}
	targets := map[uuid.UUID][]string{}
	for _, spec := range tn.specs() {
		for _, callback := range spec.Ext.Callbacks {
			targets[spec.ID] = append(targets[spec.ID], callback.Target())
		}
	}
	for _, delivery := range collect(tn.t, tn.owner.Deliveries(tn.t.Context(), client.DeliveryFilter{})) {
		mayHaveChanged := slices.Contains(tn.editable, delivery.CapID.String())
		if stored, exists := targets[delivery.CapID]; exists && !mayHaveChanged {
			require.Contains(tn.t, stored, delivery.Target)
		}
	}
}

// revokeAll ends the watcher last, so that every deletion has a callback to fire.
func (tn *tenant) revokeAll() {
	for name := range tn.sources {
		_, err := tn.owner.Apply(tn.t.Context(), name, nil)
		require.NoError(tn.t, err)
	}
	for ref := range tn.records {
		tn.owner.Do("DELETE", ref.url(), "").Is(204)
	}
	specs := tn.specs()
	require.Equal(tn.t, tn.watcher, specs[0].ID)
	for _, spec := range slices.Backward(specs) {
		require.NoError(tn.t, tn.owner.Revoke(tn.t.Context(), spec.ID))
	}
	require.Empty(tn.t, tn.specs())
}

// requireAudit needs every spec to be revoked. The trail then has each as it last was.
func (tn *tenant) requireAudit() {
	revoked := map[string]*capspec.Spec{}
	asked := map[string]*capspec.Spec{}
	for _, entry := range collect(tn.t, tn.owner.Audit(tn.t.Context(), client.AuditFilter{})) {
		if spec := cmp.Or(entry.After, entry.Before); spec != nil {
			require.Empty(tn.t, spec.Unreadable())
		}
		switch entry.Kind {
		case "spec.deleted":
			revoked[entry.CapID.String()] = entry.Before
		case "request.created":
			asked[entry.RequestID.String()] = entry.After
		}
	}
	for id, path := range tn.specURLs {
		tn.requireAudited(tn.answers[path], revoked[id])
	}
	for id, request := range tn.requests {
		tn.requireAudited(request.Member("spec"), asked[id])
	}
}

// requireAudited only counts callbacks, since the trail leaves out what may be secret in them.
func (tn *tenant) requireAudited(answer jsondoc.Value, audited *capspec.Spec) {
	require.NotNil(tn.t, audited, "the trail lacks %.1000s", answer)
	want := tn.parseSpec(answer)
	require.Len(tn.t, audited.Ext.Callbacks, len(want.Ext.Callbacks))
	want.Ext.Callbacks = audited.Ext.Callbacks
	tn.requireSame(specJSON(want), specJSON(audited))
}
