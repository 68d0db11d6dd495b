package modeltest

import (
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

// subscriber takes every notification, and keeps it by owner and webhook-id.
type subscriber struct {
	url string

	mu       sync.Mutex
	received map[string]map[string]delivery
}

func newSubscriber(t *testing.T) *subscriber {
	s := &subscriber{received: map[string]map[string]delivery{}}
	server := httptest.NewServer(s)
	t.Cleanup(server.Close)
	s.url = server.URL
	return s
}

func (s *subscriber) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	var notification struct {
		Type string
		Data struct {
			delivery
			Owner string
		}
	}
	if err := json.NewDecoder(r.Body).Decode(&notification); err != nil {
		http.Error(w, err.Error(), http.StatusBadRequest)
		return
	}
	d := notification.Data.delivery
	d.Event = strings.TrimPrefix(notification.Type, "asset.")
	d.Status = "delivered"

	s.mu.Lock()
	defer s.mu.Unlock()
	owner := notification.Data.Owner
	if s.received[owner] == nil {
		s.received[owner] = map[string]delivery{}
	}
	s.received[owner][r.Header.Get("webhook-id")] = d
}

func (s *subscriber) from(owner *person) []delivery {
	s.mu.Lock()
	defer s.mu.Unlock()
	var all []delivery
	for _, d := range s.received[owner.did] {
		all = append(all, d)
	}
	return all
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
	if h.chance(35) {
		h.store(h.owner, h.restrict(&spec{ID: h.newID(), Grantee: pick(h.dice, who.names()...), Path: h.pattern(), Deny: "R"}))
	}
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
	return h.holderOf(s).asSubject()
}

// expectDeliveries notes what an operation should cause. One of the assets is nil for a create or a delete.
func (h *history) expectDeliveries(q request, before, after *asset) {
	subject := after
	if subject == nil {
		subject = before
	}
	event := eventNames[q.op]
	for _, s := range h.ref.inForce() {
		subscribed := len(s.Ext.Callbacks) > 0 && slices.Contains(s.Ext.Callbacks[0].Events, event)
		if !subscribed || !s.reaches(q.path) || !subject.control.satisfy(s.Object) || !q.arguments.satisfy(s.Arguments) {
			continue
		}
		reading := request{op: read, path: q.path}
		stops := func(deny *spec) bool {
			return deny.Deny.has(read) && (deny.field() == "" || !isObject(subject.content))
		}
		d := delivery{CapID: s.ID, Event: event, Path: q.path, Status: "delivered"}
		if slices.ContainsFunc(h.ref.deniesOn([]*person{h.subscriberOf(s)}, reading, []keys{subject.control}), stops) {
			d.Status = "cancelled"
		}
		h.expected = append(h.expected, d)
		h.reached.count("delivery: %s", d.Status)
	}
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
	require.ElementsMatch(h.t, h.expected, log, "the delivery log")
	permitted := where(h.expected, func(d delivery) bool { return d.Status == "delivered" })
	require.ElementsMatch(h.t, permitted, h.subscriber.from(h.owner), "what the subscriber got")
}
