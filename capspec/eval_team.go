package capspec

import (
	"time"

	"github.com/caphub/caphub/crudx"
)

// A spec for a team is matched against its members, by the very tests that their own specs would get.

// memberships visits the current memberships through which a spec with the given effect
// is about p: those in one team, or with "" in all. One can come more than once.
func (p *principal) memberships(team Team, e effect, visit func(*Membership) bool) bool {
	if p.ix == nil || p.ix.roster.byMember.isEmpty() {
		return true
	}
	if !p.membershipsUnder(string(p.DID), team, e, visit) || !p.membershipsUnder(p.User, team, e, visit) {
		return false
	}
	for _, group := range p.Groups {
		if !p.membershipsUnder(group, team, e, visit) {
			return false
		}
	}
	return e == allowing || p.membershipsUnder(string(p.key()), team, e, visit)
}

func (p *principal) membershipsUnder(name string, team Team, e effect, visit func(*Membership) bool) bool {
	if name == "" {
		return true
	}
	for _, m := range p.ix.roster.byMember.find(p.ix.nameKey(name)).of(team) {
		matches := p.matchesAllow(&m.Member) || e == denying && p.matchesDeny(&m.Member)
		if matches && !m.Expired(p.now) && !visit(m) {
			return false
		}
	}
	return true
}

// isInTeam reports whether a spec with the given effect for a team is one for p.
func (p *principal) isInTeam(team Team, e effect) bool {
	if p.standsInFor() == team {
		return true
	}
	return !p.memberships(team, e, func(*Membership) bool { return false })
}

// standsInFor returns the team of which p is just some member, or "".
func (p *principal) standsInFor() Team {
	if p.standIn == nil {
		return ""
	}
	return p.standIn.Team()
}

// isNamedByDID reports whether an allow that is p's reaches it by its exact DID.
func (p *principal) isNamedByDID(g *Grantee) bool {
	if g.kind != granteeTeam {
		return g.kind == granteeDID
	}
	return !p.memberships(g.Team(), allowing, func(m *Membership) bool { return m.Member.kind != granteeDID })
}

// forAsLongAsHeld returns a spec that is about p. One for a team ends no later than p's place in that.
func (p *principal) forAsLongAsHeld(spec *Spec, e effect) *Spec {
	if spec.Grantee.kind != granteeTeam {
		return spec
	}
	var longest *Membership
	p.memberships(spec.Grantee.Team(), e, func(m *Membership) bool {
		if longest == nil || m.Outlasts(longest) {
			longest = m
		}
		return true
	})
	if longest == nil || outlasts(longest.ExpiresAt, spec.ExpiresAt) {
		return spec
	}
	shortened := *spec
	shortened.ExpiresAt = longest.ExpiresAt
	return &shortened
}

// AsHeldBy returns a spec that is about the request's caller, for as long as it is: one
// for a team ends no later than the caller's place in that. Only Caller and Now of the request count.
func (ix *Index) AsHeldBy(spec *Spec, req *Request) *Spec {
	caller := ix.principal(&req.Caller, req)
	if spec.Allow == crudx.None {
		return caller.forAsLongAsHeld(spec, denying)
	}
	return caller.forAsLongAsHeld(spec, allowing)
}

// leftTeamAt returns when p's place in a team that it is not in expired, or zero if it has had none.
func (p *principal) leftTeamAt(team Team) (end time.Time) {
	formerly := *p
	formerly.now = time.Time{}
	formerly.memberships(team, allowing, func(m *Membership) bool {
		if m.ExpiresAt.After(end) {
			end = m.ExpiresAt
		}
		return true
	})
	return end
}

// isForNobody reports whether a spec is for a team that has no members.
func (ix *Index) isForNobody(spec *Spec, now time.Time) bool {
	return spec.Grantee.kind == granteeTeam && !ix.HasMembers(spec.Grantee.Team(), now)
}

// FollowsKey reports whether a deny covers whoever signs with a key, which is written as a did:key.
func (ix *Index) FollowsKey(deny *Spec, key DID, now time.Time) bool {
	signer := ix.principal(&Caller{Key: key}, &Request{Now: now})
	return ix.namesKeys(&deny.Grantee) && signer.matchesDeny(&deny.Grantee)
}

// namesKeys reports whether the grantee is a key or has some, or is a team that may have one among its members.
func (ix *Index) namesKeys(g *Grantee) bool {
	return len(g.Keys()) > 0 || g.kind == granteeTeam && ix.lineup(g.Team()).keys > 0
}
