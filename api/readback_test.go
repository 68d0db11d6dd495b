package api_test

import (
	"io"
	"net/http"
	"net/http/httptest"
	"net/url"
	"strings"
	"sync"
	"testing"

	"github.com/google/uuid"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"pgregory.net/rapid"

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
	{"PUT teams/NAME/members/MEMBER", 2, (*tenant).putMember},
	{"PUT names/DID", 1, (*tenant).putName},
	{"PUT objects/PATH", 2, (*tenant).putObject},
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
