package modeltest

import (
	"slices"

	"github.com/stretchr/testify/require"
)

// wish is the body of a request for access, or what an approval replaces in it.
type wish struct {
	Path   string `json:"path,omitempty"`
	Allow  levels `json:"allow,omitempty"`
	Object keys   `json:"object_filters,omitempty"`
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
}

func (h *history) makeRequest(requester *person) {
	w := wish{Path: h.pattern(), Allow: pick[levels](h.dice, "R", "CRU", "CRUD")}
	if h.chance(20) {
		w.Object = keys{"tags": "red"}
	}
	response := h.send(requester, "POST", "requests", encode(w))
	switch {
	case !h.ref.mayAsk(requester):
		h.expect("ask", response, 403)
	case response.Status == 200:
		h.reached.count("ask: 200")
		h.requireCovered(requester, w)
	default:
		h.expect("ask", response, 202)
		id := response.Get("id")
		if !slices.ContainsFunc(h.requests, func(r *accessRequest) bool { return r.id == id }) {
			h.requests = append(h.requests, &accessRequest{wish: w, id: id, requester: requester})
		}
	}
}

// requireCovered requires that specs allow all of a wish that the hub called granted.
func (h *history) requireCovered(requester *person, w wish) {
	for _, path := range slices.Concat(assetPaths, otherPaths) {
		for _, op := range operations {
			if w.Allow.has(op) && (&spec{Path: w.Path}).reaches(path) {
				chains, _ := h.ref.allowing(request{caller: requester, op: op, path: path}, w.Object)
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

	granted := &spec{Grantee: grantee(asked.requester.id()), Path: asked.Path, Allow: asked.Allow, Object: asked.Object}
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
	}
}
