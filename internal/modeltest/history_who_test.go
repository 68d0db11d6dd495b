package modeltest

import (
	"slices"

	"github.com/stretchr/testify/require"
)

// holder is an entry of who.
type holder struct {
	ID        string  `json:"cap_id"`
	Grantee   grantee `json:"did"`
	Arguments keys
	Object    keys
	Omit      []pointer
	Locked    []pointer
	Except    []exception
}

type exception struct {
	Grantee   grantee `json:"did"`
	Object    keys    `json:"object_filters"`
	Arguments keys    `json:"argument_filters"`
	Field     pointer
	Issuer    string
	ID        string `json:"cap_id"`
}

// compareWho reads the list as a person would, for every caller, argument and object, and requires that it says what the reference does.
func (h *history) compareWho() {
	path := h.anyPath()
	op := pick(h.dice, read, read, create, update, remove)
	response := h.ask(h.owner, "GET", "access/who?limit=1000&path="+path+"&operation="+string(op), "").Is(200)
	holders := decode[[]holder](h.t, response.Body)
	require.Equal(h.t, grantee(h.owner.did), holders[0].Grantee)
	h.requireTeamRows(holders, string(response.Body))

	for _, caller := range h.cast.everyone() {
		for _, arguments := range []keys{nil, {"ward": "east"}} {
			q := request{caller: caller, op: op, path: path, arguments: arguments}
			stored := h.ref.assets[path]
			if stored != nil && op != create {
				h.requireHolders(q, stored.control, h.ref.check(q), holders, string(response.Body))
				continue
			}
			for _, control := range []keys{{}, {"tags": "red"}, {"tags": []any{"red", "blue"}}} {
				h.requireHolders(q, control, h.ref.checkUnheld(q, control), holders, string(response.Body))
			}
		}
	}
}

// requireTeamRows requires that the spec of a team is one row, under the team's name, and none if it has no members.
func (h *history) requireTeamRows(holders []holder, answer string) {
	for _, s := range where(h.ref.specs, func(s *spec) bool { return s.Grantee.kind() == "team" }) {
		rows := where(holders, func(entry holder) bool { return entry.ID == s.ID })
		require.LessOrEqual(h.t, len(rows), min(1, len(h.ref.expand(s))), "the rows of %s in who: %s", s.ID, answer)
		for _, row := range rows {
			require.Equal(h.t, s.Grantee, row.Grantee, "who: %s", answer)
			h.reached.count("who: a team")
			h.reached.countIf(len(row.Except) > 0, "who: a team with exceptions")
		}
	}
}

func (h *history) requireHolders(q request, control keys, v verdict, holders []holder, answer string) {
	// An entry holds for certain if no exception is about the caller, and perhaps if one is.
	certain, perhaps := false, false
	hidden := area(allPlaces)
	for _, entry := range holders {
		if !h.ref.includes(entry.Grantee, q.caller) ||
			!q.arguments.satisfy(entry.Arguments) || !control.satisfy(entry.Object) {
			continue
		}
		perhaps = true
		exceptions := where(entry.Except, func(e exception) bool {
			// An update may not leave a deny's object filters, whatever its arguments.
			mayLeave := q.op == update && len(e.Object) > 0
			return (e.Issuer != "" || h.ref.covers(e.Grantee, q.caller)) &&
				(mayLeave || q.arguments.satisfy(e.Arguments)) && control.satisfy(e.Object)
		})
		if slices.ContainsFunc(exceptions, func(e exception) bool { return e.Field == "" || h.fieldCanRefuse(q, e) }) {
			continue
		}
		if q.op == remove && len(entry.Locked) > 0 {
			continue // A member from whom the locked fields are hidden may not delete.
		}
		certain = true
		fields := slices.Clone(entry.Omit)
		for _, e := range exceptions {
			if h.ref.find(e.ID).Deny.has(read) {
				fields = append(fields, e.Field)
			}
		}
		hidden = hidden.intersection(areaOf(fields))
		h.reached.countIf(len(entry.Except) > 0, "who: a holder with exceptions")
		h.reached.countIf(len(entry.Object) > 0, "who: a holder with an object")
		isOfTeam := func(e exception) bool { return e.Grantee.kind() == "team" }
		h.reached.countIf(slices.ContainsFunc(entry.Except, isOfTeam), "who: a team as an exception")
	}

	const failure = "who, read for %s with the object %s: %s"
	if q.op == read || q.op == create {
		require.Equal(h.t, v.allowed(), certain, failure, q, encode(control), answer)
	} else {
		// Whether a deny stops an update or a delete can depend on the new object or the content, which an exception does not show.
		require.True(h.t, certain == v.allowed() || perhaps && v.allowed(), failure, q, encode(control), answer)
	}
	if q.op == read && v.allowed() {
		if h.ref.assets[q.path] == nil {
			hidden = hidden.intersection(v.hidden()) // Without an object, omit has the fields of every deny that might match.
		}
		require.Equal(h.t, v.hidden(), hidden, "omit in "+failure, q, encode(control), answer)
	}
}

// fieldCanRefuse reports whether an exception with a field can refuse the whole request.
func (h *history) fieldCanRefuse(q request, e exception) bool {
	stored := h.ref.assets[q.path]
	if q.op == read {
		return stored != nil && !isObject(stored.content) && h.ref.find(e.ID).Deny.has(read)
	}
	return q.op != create
}
