package hub

import (
	"context"
	"slices"

	"github.com/caphub/caphub/capspec"
	"github.com/caphub/caphub/crudx"
	"github.com/caphub/caphub/internal/problem"
)

// Team is a team, with the numbers of its current members and of those whose place has expired.
type Team struct {
	Name             capspec.Team
	Members, Expired int
}

// Teams returns a page of the teams that the caller may read, by name.
func (h *Hub) Teams(ctx context.Context, call *Call, paging Paging) (page Page[Team], err error) {
	az, err := h.newAuthorizer(ctx, call)
	if err != nil {
		return page, err
	}
	if err := az.requireSomeTeam(ctx); err != nil {
		return page, err
	}
	for _, name := range slices.Sorted(az.rules.Teams()) {
		if string(name) <= paging.Cursor {
			continue
		}
		mayRead, err := az.may(ctx, crudx.Read, name.Path())
		if err != nil {
			return page, err
		}
		if !mayRead {
			continue
		}
		if len(page.Items) == paging.Limit {
			page.Next = string(page.Items[paging.Limit-1].Name)
			break
		}
		page.Items = append(page.Items, az.countMembers(name))
	}
	return page, nil
}

// requireSomeTeam refuses a caller who could read no team, whichever there are.
func (az *authorizer) requireSomeTeam(ctx context.Context) error {
	req := az.request(crudx.Read, teamsPath)
	selection, err := az.selection(ctx, req)
	if err != nil {
		return err
	}
	if selection != nil {
		return nil
	}
	return az.require(ctx, crudx.Read, teamsPath)
}

func (az *authorizer) countMembers(name capspec.Team) Team {
	team := Team{Name: name}
	for m := range az.rules.Members(name) {
		if m.Expired(az.now) {
			team.Expired++
		} else {
			team.Members++
		}
	}
	return team
}

// Members returns a page of a team's memberships, by member. Those that have expired are among them.
func (h *Hub) Members(
	ctx context.Context, call *Call, team capspec.Team, paging Paging,
) (page Page[*capspec.Membership], err error) {
	az, err := h.requireAdmin(ctx, call, crudx.Read, team.Path())
	if err != nil {
		return page, err
	}
	found, err := az.tree().Members(ctx, team, paging.Cursor, paging.Limit)
	return pageOf(found, func(m *capspec.Membership) string { return m.Member.String() }), err
}

// PutMember adds a member to a team, or changes when its place there ends.
func (h *Hub) PutMember(ctx context.Context, call *Call, m *capspec.Membership) (created bool, err error) {
	authorize := func(ctx context.Context, az *authorizer) error { return az.authorizePutMember(ctx, m) }
	err = h.changeRules(ctx, call, authorize, func(_ context.Context, c *change) error {
		old := c.rules.Membership(m.Team, m.Member)
		created = old == nil
		if old != nil && old.Source != "" {
			return errDerivedMember(old)
		}
		c.putMember(m)
		return nil
	})
	return created, err
}

// authorizePutMember asks for the level that storing a membership amounts to. Whoever may
// neither create nor update is refused as a creator, and so does not learn who is a member.
func (az *authorizer) authorizePutMember(ctx context.Context, m *capspec.Membership) error {
	path := m.Team.Path()
	old := az.rules.Membership(m.Team, m.Member)
	if az.levelOfPut(old, m) == crudx.Create {
		return az.require(ctx, crudx.Create, path)
	}
	if old.ExpiresAt.Equal(m.ExpiresAt) { // A retry passes as the first request did.
		return az.requireEither(ctx, right{crudx.Update, path}, right{crudx.Create, path})
	}
	return az.requireToUpdate(ctx, path)
}

// levelOfPut returns what it is to store m in place of old, which may be nil. To bring
// back a member whose place has expired is to add one.
func (az *authorizer) levelOfPut(old, m *capspec.Membership) crudx.Set {
	if old == nil || old.Expired(az.now) && !m.Expired(az.now) {
		return crudx.Create
	}
	return crudx.Update
}

// RemoveMember takes a member out of a team.
func (h *Hub) RemoveMember(ctx context.Context, call *Call, team capspec.Team, member capspec.Grantee) error {
	return h.changeRules(ctx, call, needs(crudx.Delete, team.Path()), func(_ context.Context, c *change) error {
		old := c.rules.Membership(team, member)
		switch {
		case old == nil:
			return problem.New(problem.NotFound, "%.200s is not in the team %s", member, team)
		case old.Source != "":
			return errDerivedMember(old)
		}
		c.removedMembers = append(c.removedMembers, old)
		return nil
	})
}

func errDerivedMember(m *capspec.Membership) error {
	return problem.New(problem.Conflict, "%.200s is in the team %s by %s: change that instead", m.Member, m.Team, m.Source)
}
