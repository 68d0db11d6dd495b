package hub

import (
	"context"
	"slices"
	"time"

	"github.com/google/uuid"

	"github.com/caphub/caphub/capspec"
	"github.com/caphub/caphub/crudx"
	"github.com/caphub/caphub/internal/problem"
	"github.com/caphub/caphub/internal/store"
)

// Verdict is a decision on access requests.
type Verdict struct {
	// Approve returns the spec to grant for the one that was asked. Nil rejects.
	Approve func(asked *capspec.Spec) (*capspec.Spec, error)
	// Team, in an approval, takes the requester in for as long as that spec would last, and no spec is made.
	Team   capspec.Team
	Reason string
}

// DecideRequests approves or rejects requests, all or none, and returns them with the specs
// that it made. The first decision on one stands.
func (h *Hub) DecideRequests(
	ctx context.Context, call *Call, ids []uuid.UUID, verdict Verdict,
) (decided []*AccessRequest, granted []*capspec.Spec, err error) {
	authorize := func(ctx context.Context, az *authorizer) error {
		if err := az.require(ctx, crudx.Update, requestsPath); err != nil {
			return err
		}
		if verdict.Team == "" {
			return nil
		}
		return az.require(ctx, crudx.Create, verdict.Team.Path())
	}
	err = h.changeRules(ctx, call, authorize, func(ctx context.Context, c *change) error {
		decided = make([]*AccessRequest, len(ids))
		for i, id := range ids {
			var err error
			if decided[i], err = c.decideRequest(ctx, id, verdict); err != nil {
				return err
			}
		}
		granted = c.put
		return nil
	})
	for _, id := range ids {
		h.requestWaiters.Wake(id)
	}
	return decided, granted, err
}

func (c *change) decideRequest(ctx context.Context, id uuid.UUID, verdict Verdict) (*AccessRequest, error) {
	r, err := c.tx.Request(ctx, id)
	if err != nil {
		return nil, err
	}
	if r == nil {
		return nil, errNoRequest(id)
	}
	if r.Status != store.RequestPending {
		return nil, problem.New(problem.Conflict, "the request %s is %s already", id, r.Status)
	}
	r.Status = store.RequestRejected
	r.DecidedAt = &c.now
	r.DecidedBy = c.call.actor()
	r.Reason = verdict.Reason
	var granted *capspec.Spec
	if verdict.Approve != nil {
		if granted, err = c.approve(ctx, r, verdict); err != nil {
			return nil, err
		}
	}
	entry := c.requestEntry("request."+string(r.Status), r, r.Spec, granted)
	entry.Team = r.Team
	c.events = append(c.events, c.requestEvent(crudx.Update, r))
	c.entries = append(c.entries, entry)
	return r, c.tx.DecideRequest(ctx, r)
}

// approve stages what a verdict grants, and notes it in r. It returns the spec, if it has made one.
func (c *change) approve(ctx context.Context, r *AccessRequest, verdict Verdict) (*capspec.Spec, error) {
	spec, err := verdict.Approve(r.Spec)
	if err != nil {
		return nil, err
	}
	if spec.Expired(c.now) {
		return nil, problem.Invalidf("/expires_at", "the spec of the request %s would have expired already: approve it with a later time", r.ID)
	}
	r.Status = store.RequestApproved
	if verdict.Team != "" {
		r.Team = verdict.Team
		return nil, c.admit(ctx, verdict.Team, spec)
	}
	granted, err := c.store(spec)
	if err != nil {
		return nil, err
	}
	r.CapID = &granted.ID
	return granted, nil
}

// admit has the grantee of a spec be in a team for at least as long as the spec would last.
func (c *change) admit(ctx context.Context, team capspec.Team, spec *capspec.Spec) error {
	member, err := capspec.ParseMember(spec.Grantee.String())
	if err != nil {
		return problem.At("/team", err)
	}
	if spec.NotYetValid(c.now) {
		return problem.Invalidf("/team", `the request is for a later time, and a place in a team starts at once: approve it as a spec, or once that time has come`)
	}
	m := &capspec.Membership{Team: team, Member: member, ExpiresAt: spec.ExpiresAt.Truncate(time.Microsecond)}
	old := c.rules.Membership(team, member)
	switch {
	case old != nil && old.Outlasts(m):
		return nil
	case old != nil && old.Source != "":
		return errDerivedMember(old)
	}
	if err := c.require(ctx, c.levelOfPut(old, m), team.Path()); err != nil {
		return err
	}
	if !c.knowsTeam(team) { // A decision cannot be made again, so a misspelt name would cost the request.
		return problem.Invalidf("/team", "the team %s has no member and no spec: check its name, or give it a spec first", team)
	}
	// One requester may have several requests among those that are decided together.
	at := slices.IndexFunc(c.putMembers, func(staged *capspec.Membership) bool {
		return capspec.CompareMemberships(staged, m) == 0
	})
	switch {
	case at < 0:
		c.putMember(m)
	case m.Outlasts(c.putMembers[at]):
		c.putMembers[at] = m
	}
	return nil
}

// knowsTeam reports whether a team has a member or a spec.
func (c *change) knowsTeam(team capspec.Team) bool {
	for range c.rules.Members(team) {
		return true
	}
	for spec := range c.rules.All() {
		if spec.Grantee.Team() == team {
			return true
		}
	}
	return false
}
