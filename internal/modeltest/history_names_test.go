package modeltest

import (
	"strings"

	"github.com/stretchr/testify/require"
)

// name returns one of so few names that they often clash, some only in letter case.
func (h *history) name() string { return pick(h.dice, "Ann Lee", "ann lee", "staff") }

// changeNames gives a few DIDs a name, and takes one away.
func (h *history) changeNames() {
	someDID := func() string { return pick(h.dice, h.regulars[:2]...).did }
	for range 3 {
		h.putName(h.manager(), someDID(), h.name())
	}
	h.deleteName(h.manager(), someDID())
	nonsense := encode(keys{"name": pick(h.dice, h.cast.bob.did, "Ann\nLee")})
	h.expect("store a name", h.send(h.owner, "PUT", "names/"+someDID(), nonsense), 422)
	h.compareNamesFor(h.owner)
}

func (h *history) putName(caller *person, did, name string) {
	status := 201
	if h.ref.names[did] != "" {
		status = 200
	}
	for other, taken := range h.ref.names {
		if other != did && strings.EqualFold(taken, name) {
			status = 409
		}
	}
	response := h.send(caller, "PUT", "names/"+did, encode(keys{"name": name}))
	if h.expect("store a name", response, h.statusFor(caller, "U", status)) {
		h.ref.names[did] = name
	}
}

func (h *history) deleteName(caller *person, did string) {
	status := 204
	if h.ref.names[did] == "" {
		status = 404
	}
	if h.expect("delete a name", h.send(caller, "DELETE", "names/"+did, ""), h.statusFor(caller, "U", status)) {
		delete(h.ref.names, did)
	}
}

func (h *history) compareNames() {
	caller := pick(h.dice, h.cast.admin, h.owner, h.someone())
	if caller.did != "" && h.chance(60) {
		path := pick(h.dice, capabilities, requestsPath, auditPath, deliveriesPath)
		caller = h.narrowed(caller, scopeEntry{Path: path, Allow: "R"})
	}
	h.compareNamesFor(caller)
}

func (h *history) compareNamesFor(caller *person) {
	response := h.ask(caller, "GET", "names", "")
	if !h.ref.mayListNames(caller) {
		h.expect("list names", response, refusal(caller))
		return
	}
	h.expect("list names", response, 200)
	got := map[string]string{}
	for _, listed := range decode[[]struct{ DID, Name string }](h.t, response.Body) {
		got[listed.DID] = listed.Name
	}
	require.Equal(h.t, h.ref.names, got, "the names for %s", caller.name)
}
