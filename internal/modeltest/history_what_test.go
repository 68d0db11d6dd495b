package modeltest

import (
	"net/url"
	"slices"
	"strings"

	"github.com/stretchr/testify/require"
)

// entitlement is an entry of what.
type entitlement struct {
	spec
	Within []string
}

func (e entitlement) allows(op operation, path string, control, arguments keys) bool {
	outside := slices.ContainsFunc(e.Within, func(pattern string) bool { return !matches(pattern, path) })
	return e.Allow.has(op) && e.reaches(path) && !outside && control.satisfy(e.Object) && arguments.satisfy(e.Arguments)
}

// compareWhat requires that the listed allows allow just what the reference's do, and that the denies that matter stand beside them.
func (h *history) compareWhat() {
	caller := h.likelyCaller(read, h.focus)
	if caller == h.owner {
		caller = h.cast.admin
	}
	response := h.ask(h.owner, "GET", "access/what?limit=1000"+whatQuery(caller), "").Is(200)
	listed := decode[[]entitlement](h.t, response.Body)
	isListed := func(s *spec) bool {
		return slices.ContainsFunc(listed, func(e entitlement) bool { return e.ID == s.ID })
	}

	for _, path := range []string{h.focus, h.anyPath(), hold + "/app"} {
		arguments := h.arguments()
		for _, op := range operations {
			for _, control := range h.someControls() {
				q := request{caller: caller.asSubject(), op: op, path: path, arguments: arguments}
				chains, _ := h.ref.allowing(q, control)
				allowing := where(listed, func(e entitlement) bool { return e.allows(op, path, control, arguments) })
				require.Len(h.t, allowing, countStored(chains),
					"what, read for %s with the object %s: %s", q, encode(control), response.Body)

				for _, deny := range h.ref.deniesOn(issuers(slices.Concat(chains...)), q, []keys{control}) {
					matters := deny.ID != "" && deny.Deny.has(op)
					require.True(h.t, !matters || isListed(deny), "what lacks the deny %s on an issuer, for %s: %s", deny.ID, q, response.Body)
				}
			}
		}
	}

	var passedOn []*person
	for _, e := range listed {
		if e.Parent != "" {
			passedOn = append(passedOn, issuers(h.ref.chain(h.ref.find(e.ID)))...)
			h.reached.count("what: a delegation")
		}
		if e.Allow != "" && e.Grantee.kind() == "team" {
			h.requireEnd(caller, e)
		}
	}
	for _, deny := range where(h.ref.specs, func(s *spec) bool { return s.Deny != "" }) {
		isDenied := func(p *person) bool { return deny.inForce() && h.ref.covers(deny.Grantee, p) }
		want := isDenied(caller)
		isOptional := !want && slices.ContainsFunc(passedOn, isDenied)
		h.reached.countIf(want && deny.Grantee.kind() == "team", "what: a deny of a team")
		require.True(h.t, isOptional || want == isListed(deny), "the deny %s in what for %s: %s", deny.ID, caller.name, response.Body)
	}
}

// countStored counts the stored specs that the chains start with. A caller can be in a team under several names.
func countStored(chains [][]*spec) int {
	count := 0
	counted := map[string]bool{}
	for _, chain := range chains {
		if chain[0].team == "" || !counted[chain[0].ID] {
			count++
		}
		counted[chain[0].ID] = true
	}
	return count
}

// requireEnd requires that the allow of a team is shown to end when the last of the caller's own specs would.
func (h *history) requireEnd(caller *person, e entitlement) {
	stored := h.ref.find(e.ID)
	end := longAgo
	for _, own := range h.ref.heldBy(caller.asSubject(), stored) {
		end = lastEnd(end, own.ExpiresAt)
	}
	for _, link := range h.ref.chain(stored) {
		end = firstEnd(end, link.ExpiresAt)
	}
	require.Equal(h.t, end, e.ExpiresAt, "the end of %s in what for %s", e.ID, caller.name)
	h.reached.count("what: an allow of a team")
	h.reached.countIf(end != stored.ExpiresAt, "what: ends with the membership")
}

func whatQuery(caller *person) string {
	switch {
	case caller.did != "":
		return "&did=" + caller.did
	case caller.user == "":
		return ""
	}
	var groups []string
	for _, group := range caller.groups {
		groups = append(groups, url.QueryEscape(group))
	}
	return "&user=" + caller.user + "&groups=" + strings.Join(groups, ",")
}
