package modeltest

import (
	"slices"
	"strings"
)

// membership is a member's place in a team, as it is listed.
type membership struct {
	Team      string  `json:"team"`
	Member    grantee `json:"member"`
	ExpiresAt string  `json:"expires_at"`
	Source    string  `json:"source"`
}

func (m membership) expired() bool { return m.ExpiresAt == past }

func (m membership) isOfSameMember(other membership) bool {
	return m.Team == other.Team && m.Member == other.Member
}

func teamPath(team string) string { return ".hub/teams/" + team }

func teamGrantee(team string) grantee { return grantee("team:" + team) }

// expand returns the specs as if those for a team were stored once for each current member.
// That is all that the reference knows of how a team decides.
func (ref *reference) expand(specs ...*spec) []*spec {
	var expanded []*spec
	for _, s := range specs {
		team, isTeam := strings.CutPrefix(string(s.Grantee), "team:")
		if !isTeam {
			expanded = append(expanded, s)
			continue
		}
		for _, m := range ref.members {
			if m.Team != team || m.expired() {
				continue
			}
			own := *s
			own.Grantee = m.Member
			own.ExpiresAt = firstEnd(s.ExpiresAt, m.ExpiresAt)
			own.team = team
			expanded = append(expanded, &own)
		}
	}
	return expanded
}

// heldBy returns those of the expanded specs that are for the person, as allows are.
func (ref *reference) heldBy(p *person, specs ...*spec) []*spec {
	return where(ref.expand(specs...), func(s *spec) bool { return s.Grantee.includes(p) })
}

// includes is like [grantee.includes] for a grantee that may be a team.
func (ref *reference) includes(g grantee, p *person) bool {
	return len(ref.heldBy(p, &spec{Grantee: g})) > 0
}

// covers is like [grantee.covers] for a grantee that may be a team.
func (ref *reference) covers(g grantee, p *person) bool {
	return slices.ContainsFunc(ref.expand(&spec{Grantee: g}), func(s *spec) bool { return s.Grantee.covers(p) })
}

// storedAs returns what is stored of that member in that team, or nil.
func (ref *reference) storedAs(m membership) *membership {
	at := slices.IndexFunc(ref.members, m.isOfSameMember)
	if at < 0 {
		return nil
	}
	return new(ref.members[at])
}

func (ref *reference) putMember(m membership) {
	ref.removeMember(m)
	ref.members = append(ref.members, m)
}

func (ref *reference) removeMember(m membership) {
	ref.members = where(ref.members, func(other membership) bool { return !m.isOfSameMember(other) })
}

// levelToPut returns the level on its team that it takes to store a membership.
// To bring back a member whose place has expired is to add one.
func (ref *reference) levelToPut(m membership) levels {
	old := ref.storedAs(m)
	if old == nil || old.expired() && !m.expired() {
		return "C"
	}
	return "U"
}

// mayPut reports whether the caller may store the membership by hand. C is enough to repeat a request.
func (ref *reference) mayPut(caller *person, m membership) bool {
	old := ref.storedAs(m)
	repeats := old != nil && old.ExpiresAt == m.ExpiresAt
	return ref.may(caller, ref.levelToPut(m), teamPath(m.Team)) || repeats && ref.may(caller, "C", teamPath(m.Team))
}

func (ref *reference) listedBy(source string) []membership {
	return where(ref.members, func(m membership) bool { return m.Source == "sources/"+source })
}

// mayList reports whether the caller has the level for each change that it is for a source to list just these members.
func (ref *reference) mayList(caller *person, source string, listed []membership) bool {
	for _, old := range ref.listedBy(source) {
		if !slices.ContainsFunc(listed, old.isOfSameMember) && !ref.may(caller, "D", teamPath(old.Team)) {
			return false
		}
	}
	for _, m := range listed {
		if !slices.Contains(ref.members, m) && !ref.may(caller, ref.levelToPut(m), teamPath(m.Team)) {
			return false
		}
	}
	return true
}

// isListedElsewhere reports whether another source than its own lists the member.
func (ref *reference) isListedElsewhere(m membership) bool {
	old := ref.storedAs(m)
	return old != nil && old.Source != "" && old.Source != m.Source
}

// list has a source list just these members. It takes over those that were stored by hand.
func (ref *reference) list(source string, listed []membership) {
	for _, old := range ref.listedBy(source) {
		ref.removeMember(old)
	}
	for _, m := range listed {
		ref.putMember(m)
	}
}
