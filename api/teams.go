package api

import (
	"net/http"
	"time"

	"github.com/caphub/caphub/capspec"
	"github.com/caphub/caphub/internal/hub"
	"github.com/caphub/caphub/internal/jsondoc"
)

type teamBody struct {
	Name    capspec.Team `json:"name"`
	Members int          `json:"members"`
	Expired int          `json:"expired,omitzero"`
}

type membershipBody struct {
	Team      capspec.Team `json:"team"`
	Member    string       `json:"member"`
	ExpiresAt time.Time    `json:"expires_at,omitzero"`
	Expired   bool         `json:"expired,omitzero"`
	Source    string       `json:"source,omitzero"`
}

func membershipView(m *capspec.Membership) membershipBody {
	return membershipBody{
		Team: m.Team, Member: m.Member.String(), ExpiresAt: m.ExpiresAt, Expired: m.Expired(time.Now()), Source: m.Source,
	}
}

// membership returns the team and the member in the URL.
func (r *request) membership() (*capspec.Membership, error) {
	team, err := segment(r, "team", capspec.ParseTeam)
	if err != nil {
		return nil, err
	}
	member, err := segment(r, "member", capspec.ParseMember)
	return &capspec.Membership{Team: team, Member: member}, err
}

func listTeams(r *request) error {
	paging, err := r.paging()
	if err != nil {
		return err
	}
	page, err := r.Hub.Teams(r.ctx, &r.call, paging)
	if err != nil {
		return err
	}
	return sendPage(r, page, func(t hub.Team) teamBody { return teamBody{t.Name, t.Members, t.Expired} })
}

func listMembers(r *request) error {
	team, err := segment(r, "team", capspec.ParseTeam)
	if err != nil {
		return err
	}
	paging, err := r.paging()
	if err != nil {
		return err
	}
	page, err := r.Hub.Members(r.ctx, &r.call, team, paging)
	if err != nil {
		return err
	}
	return sendPage(r, page, membershipView)
}

func putMember(r *request) error {
	m, err := r.membership()
	if err != nil {
		return err
	}
	r.precheck = func(int64) error { return r.Hub.PrecheckPutMember(r.ctx, &r.call, m.Team) }
	body, err := r.object("expires_at")
	if err != nil {
		return err
	}
	if err := jsondoc.Optional(body, "expires_at", &m.ExpiresAt, capspec.ParseMembershipEnd); err != nil {
		return err
	}
	created, err := r.Hub.PutMember(r.ctx, &r.call, m)
	if err != nil {
		return err
	}
	r.warnOfMembers(m)
	return sendJSON(r, createdOrOK(created), membershipView(m))
}

func removeMember(r *request) error {
	m, err := r.membership()
	if err != nil {
		return err
	}
	if err := r.Hub.RemoveMember(r.ctx, &r.call, m.Team, m.Member); err != nil {
		return err
	}
	return r.sendStatus(http.StatusNoContent)
}
