package modeltest

import (
	"cmp"
	"encoding/json"
	"net/http"
	"net/http/httptest"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
)

var eventNames = map[operation]string{create: "created", read: "read", update: "updated", remove: "deleted"}

// delivery is an entry of the log.
type delivery struct {
	CapID  string `json:"cap_id"`
	Event  string
	Path   string
	Status string
}

// notification is a delivery as it arrives.
type notification struct {
	delivery
	hasSize bool // which it has only if no field is hidden
}

// subscriber takes every notification, and keeps it by owner and webhook-id.
type subscriber struct {
	url string

	mu       sync.Mutex
	received map[string]map[string]notification
}

func newSubscriber(t *testing.T) *subscriber {
	s := &subscriber{received: map[string]map[string]notification{}}
	server := httptest.NewServer(s)
	t.Cleanup(server.Close)
	s.url = server.URL
	return s
}

func (s *subscriber) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	var body struct {
		Type string
		Data struct {
			delivery
			Owner  string
			Object keys
		}
	}
	if err := json.NewDecoder(r.Body).Decode(&body); err != nil {
		http.Error(w, err.Error(), http.StatusBadRequest)
		return
	}
	d := body.Data.delivery
	d.Event = strings.TrimPrefix(body.Type, "asset.")
	d.Status = "delivered"

	s.mu.Lock()
	defer s.mu.Unlock()
	owner := body.Data.Owner
	if s.received[owner] == nil {
		s.received[owner] = map[string]notification{}
	}
	s.received[owner][r.Header.Get("webhook-id")] = notification{d, body.Data.Object["size"] != nil}
}

func (s *subscriber) from(owner *person) []notification {
	s.mu.Lock()
	defer s.mu.Unlock()
	var all []notification
	for _, d := range s.received[owner.did] {
		all = append(all, d)
	}
	return all
}

func (s *subscriber) forget(owner *person) {
	s.mu.Lock()
	defer s.mu.Unlock()
	delete(s.received, owner.did)
}

// subscribe stores a callback, and now and then a deny that may stop its deliveries.
func (h *history) subscribe() {
	who := pick(h.dice, h.regulars...)
	events := pick(h.dice, []string{"created", "updated", "deleted"}, []string{"updated"}, []string{"created", "read", "deleted"})
	s := &spec{ID: h.newID(), Grantee: grantee(who.id()), Path: h.pattern(), Ext: ext{Callbacks: []callback{{events, h.subscriber.url}}}}
	if h.chance(15) {
		s.Grantee = "group:ops"
	}
	h.store(h.manager(), h.restrict(s))
	if h.chance(60) {
		h.denyHearing(pick(h.dice, s.Grantee, pick(h.dice, who.names()...)))
	}
	if h.ref.assets[h.focus] != nil {
		h.carryOut(request{caller: h.owner, op: update, path: h.focus, data: h.valueAt(root)}, byEnvelope)
		h.compareDeliveries()
	}
}

func (h *history) denyHearing(who grantee) {
	path := h.pattern() + pick(h.dice, "", "", "#pin", "#pin", "#name")
	h.store(h.owner, h.restrict(&spec{ID: h.newID(), Grantee: who, Path: path, Deny: "R"}))
}

// subscribeTeam stores a callback for a team, and has it hear of a read as members come, are denied and go.
func (h *history) subscribeTeam() {
	team := pick(h.dice, "staff", "guests", "staff2", "staff2")
	events := []string{"read", pick(h.dice, "updated", "created", "deleted")}
	s := &spec{ID: h.newID(), Grantee: teamGrantee(team), Path: h.pattern()}
	s.Ext.Callbacks = []callback{{events, h.subscriber.url}}
	h.store(h.owner, s)
	hear := func() {
		h.read(request{caller: h.owner, op: read, path: h.focus}, byMethod)
		h.compareDeliveries()
	}
	hear()
	for range 2 {
		who := pick(h.dice, h.regulars...)
		m := membership{Team: team, Member: pick(h.dice, who.memberNames()...)}
		h.putMember(h.owner, m)
		h.requireNotGrantee(who, s)
		if h.chance(75) {
			h.denyHearing(pick(h.dice, m.Member, m.Member, teamGrantee(h.team()), pick(h.dice, who.names()...)))
		}
		hear()
	}
	h.removeMember(h.owner, pick(h.dice, h.membersOf(team)...))
	hear()
	// Every read would be heard of, which takes time.
	h.expect("revoke", h.send(h.owner, "DELETE", "capabilities/"+s.ID, ""), 204)
	h.ref.revoke(s)
}

// requireNotGrantee requires that a member of its team gets neither the secret of a spec nor its notifications.
func (h *history) requireNotGrantee(member *person, s *spec) {
	h.expect("a member reads the secret", h.ask(member, "GET", "capabilities/"+s.ID+"/secret", ""), 403)
	h.expect("a member pulls", h.ask(member, "POST", "capabilities/"+s.ID+"/pull", "{}"), 403)
}

// subscriberOf returns what the hub can know of a subscriber who is not calling: a user's groups are only in its token.
func (h *history) subscriberOf(s *spec) *person {
	_, name, _ := strings.Cut(string(s.Grantee), ":")
	switch s.Grantee.kind() {
	case "user":
		return &person{user: name}
	case "group":
		return &person{groups: []string{name}}
	}
	if strings.HasPrefix(name, "key:") {
		return &person{did: string(s.Grantee), key: string(s.Grantee)}
	}
	return h.holderOf(s).asSubject()
}

// expectDeliveries notes what an operation should cause. One of the assets is nil for a create or a delete.
// The specs of a team's members share one delivery, which has what any of theirs would.
func (h *history) expectDeliveries(q request, before, after *asset) {
	subject := cmp.Or(after, before)
	event := eventNames[q.op]
	fires := func(s *spec) bool {
		subscribed := len(s.Ext.Callbacks) > 0 && slices.Contains(s.Ext.Callbacks[0].Events, event)
		return subscribed && s.inForce() && s.reaches(q.path) &&
			subject.control.satisfy(s.Object) && q.arguments.satisfy(s.Arguments)
	}
	for _, s := range where(h.ref.specs, fires) {
		own := h.ref.expand(s)
		if len(own) == 0 {
			h.reached.count("delivery: none to an empty team")
			continue
		}
		var ways []way
		for _, subscription := range own {
			ways = append(ways, h.waysToHear(h.subscriberOf(subscription), q.path, subject)...)
		}
		n := notification{delivery{CapID: s.ID, Event: event, Path: q.path, Status: "cancelled"}, false}
		if len(ways) > 0 {
			n.Status = "delivered"
			n.hasSize = slices.ContainsFunc(ways, func(w way) bool { return len(deniedByAll([]way{w}, read)) == 0 })
		}
		h.expected = append(h.expected, n)

		to := "delivery"
		if s.Grantee.kind() == "team" {
			to = "delivery to a team"
		}
		h.reached.count("%s: %s", to, n.Status)
		h.reached.countIf(len(ways) > 0 && !n.hasSize, to+": with hidden fields")
		h.reached.countIf(len(ways) > 0 && len(ways) < len(own), to+": some members are denied")
	}
}

// waysToHear returns one way with the subscriber's field denies, or none if it may not hear of the asset.
func (h *history) waysToHear(subscriber *person, path string, subject *asset) []way {
	if subscriber.is(h.owner) {
		return []way{{}}
	}
	reading := request{caller: subscriber, op: read, path: path}
	objects := []keys{subject.control}
	stops := func(deny *spec) bool {
		return deny.Deny.has(read) && (deny.field() == "" || !isObject(subject.content))
	}
	switch {
	case slices.ContainsFunc(h.ref.deniesOn([]*person{subscriber}, reading, objects), stops):
		return nil
	case !isObject(subject.content):
		return []way{{}}
	}
	return []way{h.ref.wayThrough(nil, reading, objects)}
}

// compareDeliveries waits until none is pending, and compares the log and what has arrived.
func (h *history) compareDeliveries() {
	var log []delivery
	for deadline := time.Now().Add(90 * time.Second); ; time.Sleep(2 * time.Millisecond) {
		log = decode[[]delivery](h.t, h.ask(h.owner, "GET", "deliveries?limit=1000", "").Is(200).Body)
		if !slices.ContainsFunc(log, func(d delivery) bool { return d.Status == "pending" }) {
			break
		}
		require.True(h.t, time.Now().Before(deadline), "gave up waiting for deliveries: %v", log)
	}
	var logged []delivery
	for _, n := range h.expected {
		logged = append(logged, n.delivery)
	}
	require.ElementsMatch(h.t, logged, log, "the delivery log")
	permitted := where(h.expected, func(n notification) bool { return n.Status == "delivered" })
	require.ElementsMatch(h.t, permitted, h.subscriber.from(h.owner), "what the subscriber got")
}
