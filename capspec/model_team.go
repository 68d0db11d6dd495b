package capspec

import (
	"cmp"
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strings"
	"time"

	"github.com/caphub/caphub/internal/jsondoc"
	"github.com/caphub/caphub/internal/problem"
)

// maxMemberships bounds what [ParseTeams] reads.
const maxMemberships = 100_000

// Team is the name of a list of members that an owner keeps. A spec for the team
// decides as if it were stored once for each of its current members.
type Team string

var teamName = regexp.MustCompile(`^[A-Za-z0-9][A-Za-z0-9._-]{0,127}$`)

// ParseTeam reads the name of a team, without "team:".
func ParseTeam(s string) (Team, error) {
	if !teamName.MatchString(s) {
		return "", fmt.Errorf(`%.100q is not the name of a team: write up to 128 letters, digits, ".", "_" and "-", `+
			"and start with a letter or a digit", s)
	}
	return Team(s), nil
}

// Grantee returns the grantee "team:NAME".
func (t Team) Grantee() Grantee { return Grantee{kind: granteeTeam, text: teamPrefix + string(t)} }

// Path returns the path that stands for the team's administration.
func (t Team) Path() Path { return Path{hubFolder + "/teams/" + string(t)} }

// Team returns the team of a grantee that is one, and "" for any other.
func (g Grantee) Team() Team {
	if g.kind != granteeTeam {
		return ""
	}
	return Team(g.name())
}

// Membership is one member's place in a team. It must not be changed once it is in an [Index].
type Membership struct {
	Team Team `json:"team"`
	// Member is an exact DID, a user or a group.
	Member Grantee `json:"member"`
	// ExpiresAt is the instant from which it is no member. Zero is never.
	ExpiresAt time.Time `json:"expires_at,omitzero"`
	// Source is set by the hub, and names the rules file that lists the member.
	Source string `json:"source,omitempty"`
}

// Expired reports whether the membership has ended by now.
func (m *Membership) Expired(now time.Time) bool {
	return !m.ExpiresAt.IsZero() && !now.Before(m.ExpiresAt)
}

// Outlasts reports whether the membership lasts for as long as the other one does.
func (m *Membership) Outlasts(other *Membership) bool { return outlasts(m.ExpiresAt, other.ExpiresAt) }

// CompareMemberships orders by team and then by member. It is 0 for two that one index cannot hold together.
func CompareMemberships(a, b *Membership) int {
	return cmp.Or(cmp.Compare(a.Team, b.Team), cmp.Compare(a.Member.text, b.Member.text))
}

// Warnings returns what is probably a mistake in a membership.
func (m *Membership) Warnings(now time.Time) (warnings []Warning) {
	if m.Expired(now) {
		warnings = append(warnings, Warning{"expired", expiryWarning(m.ExpiresAt)})
	}
	if detail := m.Member.warning(); detail != "" {
		warnings = append(warnings, Warning{"grantee", detail})
	}
	return warnings
}

// ParseMember reads a grantee that can be a member of a team.
func ParseMember(s string) (Grantee, error) {
	if strings.HasPrefix(s, teamPrefix) {
		return Grantee{}, errors.New("teams do not nest: add the other team's members, or give it specs of its own")
	}
	member, err := ParseGrantee(s)
	claimsToBeOne := slices.ContainsFunc([]string{didPrefix, userPrefix, groupPrefix},
		func(prefix string) bool { return strings.HasPrefix(s, prefix) })
	if err != nil && claimsToBeOne {
		return Grantee{}, err
	}
	// A client that escapes a URL's path makes this of a pattern, and it would be a DID that nobody has.
	isEscapedPattern := strings.HasPrefix(s, didPrefix) && strings.Contains(strings.ToUpper(s), "%2A")
	if err != nil || !member.canBeMember() || isEscapedPattern {
		return Grantee{}, fmt.Errorf("%.100q cannot be a member of a team: give an exact DID, "+
			"or user: or group: with a name; a pattern or a handle needs a spec of its own", s)
	}
	return member, nil
}

func (g *Grantee) canBeMember() bool {
	switch g.kind {
	case granteeDID, granteeUser, granteeGroup:
		return true
	case granteeNone, granteeDIDPattern, granteeAuthenticated, granteeAnyone, granteeDocument,
		granteeHandle, granteeHandlePattern, granteePDS, granteeTeam:
	}
	return false
}

// ReadStoredMember never fails. A member that it cannot read keeps its text, and is nobody.
func ReadStoredMember(s string) Grantee {
	member, err := parseStoredGrantee(s)
	if err != nil || !member.canBeMember() {
		return Grantee{text: s}
	}
	return member
}

// ParseMembershipEnd is [ParseTime] in whole microseconds, as a hub keeps the end of a membership.
func ParseMembershipEnd(s string) (time.Time, error) {
	end, err := ParseTime(s)
	return end.Truncate(time.Microsecond), err
}

// ParseTeams reads the members of teams, in the order in which they are written:
//
//	{"eng": ["user:kim", {"member": "group:interns", "expires_at": "2030-01-31T12:00:00Z"}]}
func ParseTeams(data []byte) (memberships []*Membership, err error) {
	teams, err := jsondoc.Read(data)
	if err != nil {
		return nil, problem.Recode(err, problem.RepeatedMember, problem.Invalid)
	}
	if teams.Kind() != jsondoc.Object {
		return nil, problem.New(problem.Invalid, `teams are a table with a list of members for each name, `+
			`as in {"eng": ["user:kim"]}; in TOML, start it with [teams]`)
	}
	for name, list := range teams.Members() {
		members, err := parseMembers(string(name), list)
		if err != nil {
			return nil, problem.At(jsondoc.Pointer(string(name)), err)
		}
		memberships = append(memberships, members...)
		if len(memberships) > maxMemberships {
			return nil, problem.New(problem.TooLarge,
				"the teams have over %d members together: move some to another source", maxMemberships)
		}
	}
	return memberships, nil
}

func parseMembers(name string, list jsondoc.Value) ([]*Membership, error) {
	team, err := ParseTeam(name)
	if err != nil {
		return nil, err
	}
	listed := map[string]bool{}
	return jsondoc.Each(list, maxMemberships, "members", func(v jsondoc.Value) (*Membership, error) {
		m, err := parseMembership(team, v)
		if err != nil {
			return nil, err
		}
		if listed[m.Member.text] {
			return nil, fmt.Errorf("%.100q is listed twice in this team: keep one", m.Member)
		}
		listed[m.Member.text] = true
		return m, nil
	})
}

func parseMembership(team Team, v jsondoc.Value) (*Membership, error) {
	m := &Membership{Team: team}
	if v.Kind() != jsondoc.Object {
		return m, readText(&m.Member, v, ParseMember)
	}
	return m, cmp.Or(
		v.Only("member", "expires_at"),
		jsondoc.Required(v, "member", &m.Member, ParseMember),
		jsondoc.Optional(v, "expires_at", &m.ExpiresAt, ParseMembershipEnd),
	)
}

// MarshalTeams writes what [ParseTeams] reads. Teams come in the order of their first members.
func MarshalTeams(memberships []*Membership) []byte {
	var teams []Team
	members := map[Team][]*Membership{}
	for _, m := range memberships {
		if members[m.Team] == nil {
			teams = append(teams, m.Team)
		}
		members[m.Team] = append(members[m.Team], m)
	}
	var out jsondoc.Builder
	for _, team := range teams {
		out.Add(string(team), jsondoc.List(members[team], (*Membership).listItem))
	}
	return out.Value()
}

func (m *Membership) listItem() jsondoc.Value {
	if m.ExpiresAt.IsZero() {
		return m.Member.json()
	}
	var item jsondoc.Builder
	item.Add("member", m.Member.json())
	item.AddText("expires_at", formatTime(m.ExpiresAt))
	return item.Value()
}
