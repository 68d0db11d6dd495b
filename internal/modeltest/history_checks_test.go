package modeltest

import (
	"slices"
	"strings"

	"github.com/stretchr/testify/require"
)

// decision is the answer of a check, or the context of an AuthZEN decision.
type decision struct {
	Allowed bool
	Reason  string
	CapID   string `json:"cap_id"`
	Omit    []pointer
	Locked  []pointer
}

func (h *history) requireDecision(route string, q request, got decision) {
	v := h.ref.check(q)
	h.note(q, v)
	require.Equal(h.t, v.reasonNearest(got.Reason), got.Reason, "%s by %s", route, q)
	require.Equal(h.t, v.allowed(), got.Allowed, "%s by %s", route, q)
	require.Equal(h.t, v.hidden(), areaOf(got.Omit), "omit in %s by %s", route, q)
	require.Equal(h.t, locked(v.ways, q.op), areaOf(got.Locked), "locked in %s by %s", route, q)
	h.reached.countIf(len(got.Omit) > 0, route+": with omit")
	h.reached.countIf(len(got.Locked) > 0, route+": with locked")

	if v.reason == "granted" {
		named := h.ref.find(got.CapID) // nil for the spec of a crew record
		allows := func(s *spec) bool { return s.ID == got.CapID || named == nil && s.ID == "" }
		holdsIt := func(w way) bool { return slices.ContainsFunc(w.specs, allows) }
		require.True(h.t, slices.ContainsFunc(v.ways, holdsIt), "%s by %s names %s, which does not allow it", route, q, got.CapID)
	}
}

func (h *history) newQuestion(caller *person) request {
	q := h.newRequest(caller, pick(h.dice, read, read, update, update, update, update, create, remove, execute), h.anyPath())
	if h.chance(20) || strings.HasPrefix(q.path, ".hub/") {
		q.data = nil
	}
	if q.op == create && h.chance(50) {
		q.keys = h.tags()
	}
	return q
}

// compareChecks has one caller ask about itself, and the owner about everyone.
func (h *history) compareChecks() {
	caller := h.likelySender(update, h.focus)
	var own []request
	for range 6 {
		own = append(own, h.newQuestion(caller))
	}
	h.compareOwnChecks(caller, own)

	var questions []request
	for _, p := range slices.Concat(h.cast.everyone(), h.regulars, h.regulars) {
		questions = append(questions, h.newQuestion(p.asSubject()))
	}
	// Of content that is no object, the manual leaves open whether a field deny that may apply refuses an exact DID.
	if stored := h.ref.assets[h.focus]; stored == nil || isObject(stored.content) {
		questions = append(questions, h.newRequest(h.cast.uma, read, h.focus))
	}
	var envelopes []envelope
	for _, q := range questions {
		e := q.envelope()
		e.Subject = q.caller.subject()
		envelopes = append(envelopes, e)
	}
	h.requireAnswers("check with a subject", h.owner, envelopes, questions)
}

func (h *history) compareOwnChecks(caller *person, questions []request) {
	var envelopes []envelope
	for _, q := range questions {
		envelopes = append(envelopes, q.envelope())
	}
	h.requireAnswers("check", caller, envelopes, questions)
}

func (h *history) requireAnswers(route string, asker *person, envelopes []envelope, questions []request) {
	answers := decode[[]decision](h.t, h.ask(asker, "POST", "check", encode(envelopes)).Is(200).Body)
	require.Len(h.t, answers, len(questions))
	for i, q := range questions {
		h.requireDecision(route, q, answers[i])
	}
}

// entity is an AuthZEN subject, action or resource.
type entity struct {
	Type       string `json:"type,omitempty"`
	ID         string `json:"id,omitempty"`
	Name       string `json:"name,omitempty"`
	Properties keys   `json:"properties,omitempty"`
}

type evaluation struct {
	Subject  entity `json:"subject"`
	Action   entity `json:"action"`
	Resource entity `json:"resource"`
}

func (q request) evaluation() evaluation {
	who := entity{Type: "did", ID: q.caller.did}
	if q.caller.user != "" {
		who = entity{Type: "user", ID: q.caller.user, Properties: keys{"groups": q.caller.groups}}
	}
	folder, rest, _ := strings.Cut(q.path, "/")
	return evaluation{who, entity{Name: operationNames[q.op], Properties: q.arguments}, entity{Type: folder, ID: rest}}
}

func (h *history) compareAuthZEN() {
	var questions []request
	var evaluations []evaluation
	for _, p := range slices.Concat(h.regulars, h.regulars) {
		q := request{caller: p.asSubject(), op: pick(h.dice, operations...), path: h.anyPath(), arguments: h.arguments()}
		if q.path == "profile" {
			q.path = hold + "/app" // A resource has a type and an id, so its path has two segments at least.
		}
		questions = append(questions, q)
		evaluations = append(evaluations, q.evaluation())
	}
	type result struct {
		Decision bool
		Context  decision
	}
	response := h.ask(h.owner, "POST", "access/v1/evaluations", `{"evaluations":`+encode(evaluations)+"}").Is(200)
	results := decode[[]result](h.t, response.Body.Member("evaluations"))
	require.Len(h.t, results, len(questions))
	for i, r := range results {
		r.Context.Allowed = r.Decision
		h.requireDecision("AuthZEN", questions[i], r.Context)
	}
}
