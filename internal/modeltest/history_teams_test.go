package modeltest

import (
	"net/url"
	"slices"
	"strings"

	"github.com/stretchr/testify/require"
)

var teams = []string{"staff", "guests", "staff2"}

func (h *history) team() string {
	return pick(h.dice, "staff", "staff", "staff", "guests", "guests", "staff2")
}

func (h *history) endOfMembership() string { return pick(h.dice, "", "", "", nextEnd, nextEnd, past) }

func (h *history) newMembership() membership {
	members := h.someone().memberNames()
	if len(members) == 0 {
		members = []grantee{grantee(h.cast.uma.did)}
	}
	return membership{Team: h.team(), Member: pick(h.dice, members...), ExpiresAt: h.endOfMembership()}
}

// likelyMembership returns a membership that is often of a member whom the team has or had.
func (h *history) likelyMembership() membership {
	if len(h.ref.members) == 0 || h.chance(50) {
		return h.newMembership()
	}
	old := pick(h.dice, h.ref.members...)
	return membership{Team: old.Team, Member: old.Member, ExpiresAt: h.endOfMembership()}
}

// perhapsThroughTeam now and then puts a member in a team, and returns that in its place.
func (h *history) perhapsThroughTeam(member grantee) grantee {
	if !h.chance(35) {
		return member
	}
	team := h.team()
	h.putMember(h.owner, membership{Team: team, Member: member})
	return teamGrantee(team)
}

// path leaves a star as it is, since a DID in a URL keeps its escapes.
func (m membership) path() string {
	return "teams/" + m.Team + "/members/" + strings.ReplaceAll(url.PathEscape(string(m.Member)), "%2A", "*")
}

func (m membership) body() string {
	if m.ExpiresAt == "" {
		return "{}"
	}
	return encode(keys{"expires_at": m.ExpiresAt})
}

// teamLead returns someone to change a team: a manager, or one who is given some levels on it.
func (h *history) teamLead(team string) *person {
	if !h.chance(35) {
		return h.manager()
	}
	lead := pick(h.dice, h.cast.bob, h.cast.cat, h.cast.lee)
	allowed := pick[levels](h.dice, "C", "C", "U", "U", "RD", "CRUD")
	h.store(h.owner, &spec{ID: h.newID(), Grantee: grantee(lead.id()), Path: teamPath(team), Allow: allowed})
	return h.perhapsNarrowed(lead, teamPath(team))
}

// changeTeam adds, changes or removes a few members of one team.
func (h *history) changeTeam() {
	m := h.likelyMembership()
	caller := h.teamLead(m.Team)
	for range 3 {
		if h.chance(25) {
			h.removeMember(caller, m)
		} else {
			h.putMember(caller, m)
		}
		if h.chance(50) {
			m.Member = h.newMembership().Member
		}
		m.ExpiresAt = h.endOfMembership()
	}
	if h.chance(20) {
		m.Member = pick[grantee](h.dice, "*", "anyone", "did:key:*", "handle:pat.team.example.com", "team:guests")
		h.expect("store a member", h.send(h.owner, "PUT", m.path(), "{}"), 422)
	}
	h.compareMembers(h.owner, m.Team)
}

func (h *history) putMember(caller *person, m membership) {
	old := h.ref.storedAs(m)
	status := 200
	switch {
	case !h.ref.mayPut(caller, m):
		status = refusal(caller)
		hasOtherLevel := h.ref.may(caller, "C", teamPath(m.Team)) || h.ref.may(caller, "U", teamPath(m.Team))
		h.reached.countIf(hasOtherLevel, "store a member: refused for want of "+string(h.ref.levelToPut(m)))
	case old == nil:
		status = 201
	case old.Source != "":
		status = 409
	}
	if h.expect("store a member", h.send(caller, "PUT", m.path(), m.body()), status) {
		h.reached.countIf(old != nil && old.expired() && !m.expired(), "store a member: brings one back")
		h.ref.putMember(m)
	}
}

func (h *history) removeMember(caller *person, m membership) {
	old := h.ref.storedAs(m)
	status := 204
	switch {
	case !h.ref.may(caller, "D", teamPath(m.Team)):
		status = refusal(caller)
	case old == nil:
		status = 404
	case old.Source != "":
		status = 409
	}
	if h.expect("remove a member", h.send(caller, "DELETE", m.path(), ""), status) {
		h.ref.removeMember(m)
	}
}

// writeAsMember has someone write as a member of one team, whose place in a team that is denied has expired.
func (h *history) writeAsMember() {
	caller := pick(h.dice, h.regulars...)
	member := grantee(caller.id())
	h.putMember(h.owner, membership{Team: "staff", Member: member})
	h.putMember(h.owner, membership{Team: "staff2", Member: member, ExpiresAt: past})
	h.store(h.owner, &spec{ID: h.newID(), Grantee: teamGrantee("staff"), Path: h.pattern(), Allow: "CRUD"})
	h.store(h.owner, &spec{ID: h.newID(), Grantee: teamGrantee("staff2"), Path: h.pattern(), Deny: "CU"})
	op := update
	if h.ref.assets[h.focus] == nil {
		op = create
	}
	h.carryOut(h.newRequest(caller, op, h.focus), byEnvelope)
}

// admitUnknown allows a team with a member whose handle is unknown, beside a deny of handles that nobody has.
func (h *history) admitUnknown() {
	team := h.team()
	h.putMember(h.owner, membership{Team: team, Member: grantee(h.cast.uma.did)})
	h.store(h.owner, &spec{ID: h.newID(), Grantee: teamGrantee(team), Path: h.pattern(), Allow: "R"})
	deny := &spec{ID: h.newID(), Path: h.pattern() + pick(h.dice, "", "", "#pin"), Deny: "R"}
	deny.Grantee = pick[grantee](h.dice, "handle:*.nobody.example", "pds:https://nobody.example")
	h.store(h.owner, deny)
}

func (h *history) membersOf(team string) []membership {
	return where(h.ref.members, func(m membership) bool { return m.Team == team })
}

func (h *history) compareMembers(caller *person, team string) {
	response := h.ask(caller, "GET", "teams/"+team+"/members", "")
	if !h.ref.may(caller, "R", teamPath(team)) {
		h.expect("list members", response, refusal(caller))
		return
	}
	h.expect("list members", response, 200)
	type listed struct {
		membership
		Expired bool
	}
	var want []listed
	for _, m := range h.membersOf(team) {
		want = append(want, listed{m, m.expired()})
		h.reached.countIf(m.expired(), "list members: an expired one")
	}
	require.ElementsMatch(h.t, want, decode[[]listed](h.t, response.Body), "the members of %s", team)
}

// compareTeams requires that someone is shown just the teams that it may read, and their members.
func (h *history) compareTeams() {
	team := h.team()
	caller := h.likelySender(read, teamPath(team))
	h.compareMembers(caller, team)

	type listed struct {
		Name             string
		Members, Expired int
	}
	var want []listed
	for _, name := range slices.Sorted(slices.Values(teams)) {
		members := h.membersOf(name)
		expired := len(where(members, membership.expired))
		if len(members) > 0 && h.ref.may(caller, "R", teamPath(name)) {
			want = append(want, listed{name, len(members) - expired, expired})
		}
	}
	response := h.ask(caller, "GET", "teams", "")
	if len(want) == 0 && response.Status == refusal(caller) {
		return // The manual leaves open whether one who may read no team is refused or shown none.
	}
	h.expect("list teams", response, 200)
	require.ElementsMatch(h.t, want, decode[[]listed](h.t, response.Body), "the teams for %s", caller.name)
}
