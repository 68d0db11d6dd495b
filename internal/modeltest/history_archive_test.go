package modeltest

import (
	"fmt"

	"github.com/stretchr/testify/require"
)

// almostOwner returns someone who may do much, but perhaps not what is for the owner alone.
func (h *history) almostOwner() *person {
	if h.chance(40) {
		return h.cast.admin
	}
	entry := scopeEntry{Path: pick(h.dice, "*", capabilities, archivePath), Allow: pick[levels](h.dice, "CRUDX", "UX")}
	return h.narrowed(h.owner, entry)
}

// asOwner sends a request that is for the owner alone: first as someone who is mostly refused,
// and then if need be as the owner.
func (h *history) asOwner(step string, op operation, m message, status int) []byte {
	caller := h.almostOwner()
	if !h.ref.mayAsOwner(caller, op) {
		h.expect(step, h.ask(caller, m.method, m.path, m.body), 403)
		caller = h.owner
	}
	// An archive is too long for the transcript.
	h.transcript = append(h.transcript, fmt.Sprintf("%s: %s %s", caller.name, m.method, m.path))
	response := h.ask(caller, m.method, m.path, m.body)
	h.expect(step, response, status)
	return response.Body
}

// erase ends the tree, and starts it again with an id that it had used.
func (h *history) erase() {
	used := h.ref.specs[0].ID
	if len(h.ref.spent) > 0 {
		used = pick(h.dice, h.ref.spent...)
	}
	h.eraseTree()
	h.furnish(used)
}

// eraseTree erases the tree, and requires that every answer is then that of an empty one.
func (h *history) eraseTree() {
	h.expect("erase", h.send(h.owner, "POST", "erase", encode(keys{"confirm": h.cast.admin.did})), 422)
	h.asOwner("erase", remove, message{method: "POST", path: "erase", body: encode(keys{"confirm": h.owner.did})}, 204)
	h.ref = newReference(h.owner)
	h.forgetWhatIsNotArchived()
	h.compareAnswers()
	h.compareStored()
}

func (h *history) forgetWhatIsNotArchived() {
	h.requests = nil
	h.expected = nil
	h.subscriber.forget(h.owner)
}

// saveAndLoad goes on with the history in a tree that is loaded from an archive: the owner's own, or that of a new DID.
func (h *history) saveAndLoad() {
	if h.chance(40) {
		h.subscribe()
		h.putName(h.owner, h.regulars[0].did, h.name())
	}
	saved := h.ref
	secrets := h.secrets()
	archive := h.asOwner("save", read, message{method: "GET", path: "archive"}, 200)
	load := message{method: "PUT", path: "archive", body: string(archive)}
	h.expect("load", h.ask(h.owner, load.method, load.path, load.body), 409) // The tree is not empty.

	if h.chance(50) {
		h.eraseTree()
		h.reached.count("load: after an erase")
	} else {
		h.changeOwner()
		h.forgetWhatIsNotArchived()
		saved.moveTo(h.owner)
		h.reached.count("load: under a new DID")
	}
	h.ref = saved
	h.asOwner("load", create, load, 200)

	h.compareStored()
	require.Equal(h.t, secrets, h.secrets(), "the secrets after a load")
	h.reached.countIf(len(secrets) > 0, "load: with a secret")
	h.reached.countIf(len(saved.records) > 0, "load: with a crew")
	h.reached.countIf(len(saved.names) > 0, "load: with a name")
	h.reached.countIf(len(issuers(saved.specs)) > 0, "load: with a delegation")
	if len(saved.spent) > 0 {
		again := &spec{ID: pick(h.dice, saved.spent...), Grantee: "anyone", Path: "*", Allow: "R"}
		h.expect("store a spent id after a load", h.send(h.owner, "POST", "capabilities", encode(again)), 409)
	}
}

// secrets returns those of the callbacks, by cap_id.
func (h *history) secrets() map[string]string {
	secrets := map[string]string{}
	for _, s := range where(h.ref.specs, func(s *spec) bool { return len(s.Ext.Callbacks) > 0 }) {
		secrets[s.ID] = h.ask(h.owner, "GET", "capabilities/"+s.ID+"/secret", "").Is(200).Get("secret")
	}
	return secrets
}

// compareStored has the owner read all that is not compared after every step.
func (h *history) compareStored() {
	for _, path := range assetPaths {
		h.read(request{caller: h.owner, op: read, path: path}, byMethod)
	}
	for _, team := range teams {
		h.compareMembers(h.owner, team)
	}
	h.compareNamesFor(h.owner)
}
