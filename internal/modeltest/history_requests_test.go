package modeltest

import (
	"slices"

	"github.com/stretchr/testify/require"
)

// wish is the body of a request for access, or what an approval replaces in it.
type wish struct {
	Path      string `json:"path,omitempty"`
	Allow     levels `json:"allow,omitempty"`
	Object    keys   `json:"object_filters,omitempty"`
	NotBefore string `json:"not_before,omitempty"`
	ExpiresAt string `json:"expires_at,omitempty"`
	Name      string `json:"name,omitempty"` // only in a request
	Team      string `json:"team,omitempty"` // only in an approval
}

type accessRequest struct {
	wish
	id        string
	requester *person
	decided   bool
}

// askForAccess makes a request, and then decides that one or an earlier one.
func (h *history) askForAccess() {
	h.makeRequest(pick(h.dice, h.regulars...))
	if len(h.requests) == 0 {
		return
	}
	asked := h.requests[len(h.requests)-1]
	if h.chance(30) {
		asked = pick(h.dice, h.requests...)
	}
	h.decideRequest(h.manager(), asked)
	if asked.Name != "" {
		h.compareNamesFor(h.owner) // What a requester claims does not become its name.
	}
}

func (h *history) makeRequest(requester *person) {
	w := wish{Path: h.pattern(), Allow: pick[levels](h.dice, "R", "CRU", "CRUD")}
	if h.chance(20) {
		w.Object = keys{"tags": "red"}
	}
	if h.chance(25) {
		w.NotBefore = pick(h.dice, longAgo, nextStart, nextStart)
	}
	if h.chance(30) {
		w.ExpiresAt = nextEnd
	}
	if requester.did != "" && h.chance(40) {
		w.Name = h.name()
	}
	sender := requester
	if requester.did != "" && h.chance(35) {
		sender = h.narrowed(requester, scopeEntry{Path: pick(h.dice, "*", requestsPath), Allow: "C"})
	}
	response := h.send(sender, "POST", "requests", encode(w))
	switch {
	case !h.ref.mayAsk(sender):
		h.expect("ask", response, 403)
	case response.Status == 200:
		h.reached.count("ask: 200")
		h.requireCovered(requester, w)
	default:
		h.expect("ask", response, 202)
		id := response.Get("id")
		if !slices.ContainsFunc(h.requests, func(r *accessRequest) bool { return r.id == id }) {
			h.requests = append(h.requests, &accessRequest{wish: w, id: id, requester: requester})
			require.Equal(h.t, w.Name, response.Get("name"), "the name that the requester claims")
		}
	}
}

// requireCovered requires that specs allow all of a wish that the hub called granted.
func (h *history) requireCovered(requester *person, w wish) {
	// Only the specs count that last for all of the time that is wished.
	then := *h.ref
	then.specs = nil
	for _, s := range h.ref.expand(h.ref.specs...) {
		throughout := *s
		if w.NotBefore == nextStart {
			throughout.NotBefore = ""
		}
		if lastEnd(s.ExpiresAt, w.ExpiresAt) != s.ExpiresAt {
			throughout.ExpiresAt = past
		}
		then.specs = append(then.specs, &throughout)
	}
	for _, path := range slices.Concat(assetPaths, otherPaths) {
		for _, op := range operations {
			if w.Allow.has(op) && (&spec{Path: w.Path}).reaches(path) {
				chains, _ := then.allowing(request{caller: requester, op: op, path: path}, w.Object)
				require.NotEmpty(h.t, chains, "the request was called granted, but nothing allows %s on %s", op, path)
			}
		}
	}
}

func (h *history) decideRequest(caller *person, asked *accessRequest) {
	status := 200
	switch {
	case !h.ref.may(caller, "U", requestsPath):
		status = refusal(caller)
	case asked.decided:
		status = 409
	}
	if h.chance(20) {
		if h.expect("reject", h.send(caller, "POST", "requests/"+asked.id+"/reject", "{}"), status) {
			asked.decided = true
		}
		return
	}
	if h.chance(45) {
		h.approveIntoTeam(caller, asked, status)
		return
	}

	granted := &spec{
		Grantee: grantee(asked.requester.id()), Path: asked.Path, Allow: asked.Allow, Object: asked.Object,
		NotBefore: asked.NotBefore, ExpiresAt: asked.ExpiresAt,
	}
	var replaced wish
	if h.chance(40) {
		replaced = wish{Path: h.pattern(), Allow: "RU"}
		granted.Path = replaced.Path
		granted.Allow = replaced.Allow
	}
	response := h.send(caller, "POST", "requests/"+asked.id+"/approve", encode(replaced))
	if h.expect("approve", response, status) {
		asked.decided = true
		granted.ID = response.Get("cap_id")
		h.ref.specs = append(h.ref.specs, granted)
		h.reached.countIf(granted.notYetValid(), "approve: for a later time")
	}
}

// approveIntoTeam approves with a place in a team for as long as was asked. The status is that of a plain approval.
func (h *history) approveIntoTeam(caller *person, asked *accessRequest, status int) {
	m := membership{Team: h.team(), Member: grantee(asked.requester.id()), ExpiresAt: asked.ExpiresAt}
	isForTeam := func(s *spec) bool { return s.Grantee == teamGrantee(m.Team) }
	if caller.did != "" && caller.scope == nil && h.chance(30) {
		caller = h.narrowed(caller, scopeEntry{Path: requestsPath, Allow: "U"})
	}
	old := h.ref.storedAs(m)
	isInAlready := old != nil && lastEnd(old.ExpiresAt, m.ExpiresAt) == old.ExpiresAt
	switch {
	case !h.ref.may(caller, "C", teamPath(m.Team)):
		status = refusal(caller)
	case status != 200: // It is refused as any approval would be.
	case asked.NotBefore == nextStart:
		status = 422 // A place in a team has no start.
	case len(h.membersOf(m.Team)) == 0 && !slices.ContainsFunc(h.ref.specs, isForTeam):
		status = 422
	case isInAlready: // An approval takes nothing away.
	case old != nil && old.Source != "":
		status = 409
	case !h.ref.mayPut(caller, m):
		status = refusal(caller)
	}
	response := h.send(caller, "POST", "requests/"+asked.id+"/approve", encode(wish{Team: m.Team}))
	if h.expect("approve into a team", response, status) {
		asked.decided = true
		require.Equal(h.t, m.Team, response.Get("team"))
		if !isInAlready {
			h.ref.putMember(m)
		}
	}
	h.compareMembers(h.owner, m.Team)
}
