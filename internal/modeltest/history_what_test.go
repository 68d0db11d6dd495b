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

	controls := []keys{
		{}, {"tags": "red"}, {"tags": "blue"},
		{"tags": []any{"red", "blue"}, "author": h.owner.did, "updated_by": h.owner.did},
	}
	for _, path := range []string{h.focus, h.anyPath(), hold + "/app"} {
		arguments := h.arguments()
		for _, op := range operations {
			for _, control := range controls {
				q := request{caller: caller.asSubject(), op: op, path: path, arguments: arguments}
				chains, _ := h.ref.allowing(q, control)
				allowing := where(listed, func(e entitlement) bool { return e.allows(op, path, control, arguments) })
				require.Len(h.t, allowing, len(chains), "what, read for %s with the object %s: %s", q, encode(control), response.Body)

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
	}
	for _, deny := range where(h.ref.specs, func(s *spec) bool { return s.Deny != "" }) {
		want := !deny.expired() && deny.Grantee.covers(caller)
		isOptional := !want && !deny.expired() && slices.ContainsFunc(passedOn, deny.Grantee.covers)
		require.True(h.t, isOptional || want == isListed(deny), "the deny %s in what for %s: %s", deny.ID, caller.name, response.Body)
	}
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
