package client

import (
	"context"
	"iter"
	"net/http"

	"github.com/caphub/caphub/capspec"
	"github.com/caphub/caphub/internal/jsondoc"
)

// Team is a team that has members, or has had some whose place has expired.
type Team struct {
	Name capspec.Team `json:"name"`
	// Members counts the current ones, and Expired the others.
	Members int `json:"members"`
	Expired int `json:"expired,omitempty"`
}

// Teams lists the teams that the caller may read, by name.
func (c *Client) Teams(ctx context.Context) iter.Seq2[Team, error] {
	return pages[Team](ctx, c, list("teams"))
}

// Members lists the memberships of a team, by member. Those that have expired are among them.
func (c *Client) Members(ctx context.Context, team capspec.Team) iter.Seq2[*capspec.Membership, error] {
	first := segmentsCall(http.MethodGet, "teams", string(team), "members")
	first.query = query("limit", "1000")
	return pages[*capspec.Membership](ctx, c, first)
}

func memberCall(method string, team capspec.Team, member capspec.Grantee) call {
	c := segmentsCall(method, "teams", string(team), "members")
	c.name = member.String()
	return c
}

// PutMember adds a member to a team, or changes when its place there ends. It returns what is stored.
func (c *Client) PutMember(ctx context.Context, m *capspec.Membership) (*capspec.Membership, error) {
	var body jsondoc.Builder
	body.AddText("expires_at", timeIfAny(m.ExpiresAt))
	put := memberCall(http.MethodPut, m.Team, m.Member)
	put.body = body.Value()
	return receive[*capspec.Membership](ctx, c, put)
}

// RemoveMember takes a member out of a team. Once it has returned, no node applies the team's specs to that member.
func (c *Client) RemoveMember(ctx context.Context, team capspec.Team, member capspec.Grantee) error {
	return c.do(ctx, memberCall(http.MethodDelete, team, member))
}
