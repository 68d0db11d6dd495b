package api

import (
	"errors"
	"fmt"
	"net/http"
	"slices"
	"strconv"
	"time"

	"github.com/google/uuid"

	"github.com/caphub/caphub/capspec"
	"github.com/caphub/caphub/crudx"
	"github.com/caphub/caphub/internal/hub"
	"github.com/caphub/caphub/internal/jsondoc"
	"github.com/caphub/caphub/internal/names"
	"github.com/caphub/caphub/internal/problem"
)

const (
	maxMessage = 1000
	maxWait    = time.Minute
)

// requestableMembers are the parts of a spec that a requester asks for, and an approver may replace.
var requestableMembers = []string{
	"path", "allow", "role", "object_filters", "argument_filters", "ext", "not_before", "expires_at",
}

type requestBody struct {
	ID           uuid.UUID         `json:"id"`
	Status       hub.RequestStatus `json:"status"`
	Requester    string            `json:"requester"`
	ClaimedName  string            `json:"name,omitzero"`
	Spec         *capspec.Spec     `json:"spec"`
	Message      string            `json:"message,omitzero"`
	Warnings     []string          `json:"warnings,omitzero"`
	CreatedAt    time.Time         `json:"created_at"`
	PendingUntil time.Time         `json:"pending_until"`
	DecidedAt    *time.Time        `json:"decided_at,omitzero"`
	DecidedBy    string            `json:"decided_by,omitzero"`
	Reason       string            `json:"reason,omitzero"`
	CapID        *uuid.UUID        `json:"cap_id,omitzero"`
	Team         capspec.Team      `json:"team,omitzero"`
}

func requestView(r *hub.AccessRequest) requestBody {
	body := requestBody{
		ID: r.ID, Status: r.Status, Requester: r.Spec.Grantee.String(), Spec: r.Spec, Message: r.Message,
		ClaimedName: r.ClaimedName, CreatedAt: r.CreatedAt.UTC(), PendingUntil: r.ExpiresAt.UTC(),
		DecidedAt: r.DecidedAt, DecidedBy: r.DecidedBy, Reason: r.Reason, CapID: r.CapID, Team: r.Team,
	}
	if r.Spec.Path.Prefix().IsAdministrative() {
		body.Warnings = append(body.Warnings, "It reaches .hub, the hub's administration: whoever may write specs or approve requests can grant anything.")
	}
	for _, callback := range r.Spec.Ext.Callbacks {
		told := callback.Target()
		if callback.Pull {
			told = "the requester"
		}
		body.Warnings = append(body.Warnings, fmt.Sprintf("It holds a callback: %s would be told of what anyone does there.", told))
	}
	return body
}

// amend returns the spec with those of requestableMembers that body has in place of its own.
func (r *request) amend(spec, body jsondoc.Value) (*capspec.Spec, error) {
	for _, name := range requestableMembers {
		if value := body.Member(name); value != nil && name != "role" {
			spec = spec.With([]string{name}, value)
		}
	}
	if body.Member("role") != nil {
		var role crudx.Role
		err := jsondoc.Required(body, "role", &role, crudx.ParseRole)
		if err != nil || role == crudx.RoleOwner || body.Member("allow") != nil {
			return nil, problem.Invalidf("/role", `"role" is read, write or admin, and takes the place of "allow"; to administer the hub, ask for the path ".hub/*"`)
		}
		spec = spec.With([]string{"allow"}, jsondoc.Quote(role.Data().String()))
	}
	amended, err := capspec.ParseSpec(r.call.Owner, capspec.Path{}, spec)
	if err != nil {
		return nil, err
	}
	if amended.Allow == crudx.None && len(amended.Ext.Callbacks) == 0 {
		return nil, problem.Invalidf("/allow", `this would allow nothing: give levels in "allow", or a "role"`)
	}
	return amended, nil
}

func askForAccess(r *request) error {
	requester := r.call.Caller.Name()
	if requester == "" {
		return hub.ErrAnonymous
	}
	body, err := r.object(append(slices.Clone(requestableMembers), "message", "name", "did")...)
	if err != nil {
		return err
	}
	var message, claimedName string
	if err := jsondoc.Optional(body, "name", &claimedName, names.Parse); err != nil {
		return err
	}
	if err := jsondoc.Optional(body, "message", &message, prose(maxMessage)); err != nil {
		return err
	}
	if did := body.Member("did"); did != nil && did.Text() != requester {
		return problem.Invalidf("/did", `a request is for oneself: leave "did" out`)
	}
	var start jsondoc.Builder
	start.AddText("did", requester)
	spec, err := r.amend(start.Value(), body)
	if err != nil {
		return err
	}
	requested, err := r.Hub.RequestAccess(r.ctx, &r.call, spec, message, claimedName)
	if err != nil {
		return err
	}
	if requested.Status == hub.Granted {
		return sendJSON(r, http.StatusOK, struct {
			Status hub.RequestStatus `json:"status"`
			CapID  uuid.UUID         `json:"cap_id,omitzero"`
		}{requested.Status, *requested.CapID})
	}
	r.warnOf(spec)
	r.setHeader("Location", r.urlOf("requests/"+requested.ID.String()))
	return sendJSON(r, http.StatusAccepted, requestView(requested))
}

func listRequests(r *request) error {
	parseStatus := oneOf[hub.RequestStatus]("pending", "approved", "rejected", "expired")
	var status hub.RequestStatus
	paging, err := r.paging()
	if err != nil {
		return err
	}
	if err := parameter(r, "status", &status, parseStatus); err != nil {
		return err
	}
	page, err := r.Hub.Requests(r.ctx, &r.call, status, paging)
	if err != nil {
		return err
	}
	return sendPage(r, page, requestView)
}

func getRequest(r *request) error {
	var wait time.Duration
	id, err := r.pathID()
	if err != nil {
		return err
	}
	if err := parameter(r, "wait", &wait, parseWait); err != nil {
		return err
	}
	found, err := r.Hub.Request(r.ctx, &r.call, id, wait)
	if err != nil {
		return err
	}
	return sendJSON(r, http.StatusOK, requestView(found))
}

func parseWait(s string) (time.Duration, error) {
	if _, err := strconv.Atoi(s); err == nil {
		s += "s"
	}
	wait, err := time.ParseDuration(s)
	if err != nil || wait < 0 || wait > maxWait {
		return 0, errors.New(`it must be a time of up to "60s"; ask again to wait longer`)
	}
	return wait, nil
}

func approveOne(r *request) error {
	id, err := r.pathID()
	if err != nil {
		return err
	}
	r.precheck = func(int64) error { return r.Hub.PrecheckDecideRequests(r.ctx, &r.call) }
	body, err := r.object(append(slices.Clone(requestableMembers), "team")...)
	if err != nil {
		return err
	}
	var team capspec.Team
	if err := jsondoc.Optional(body, "team", &team, capspec.ParseTeam); err != nil {
		return err
	}
	for name := range body.Members() {
		if team != "" && string(name) != "team" && string(name) != "expires_at" {
			return problem.Invalidf(jsondoc.Pointer(string(name)), `a member gets what the team's specs allow: beside "team", give only "expires_at"`)
		}
	}
	approve := func(requested *capspec.Spec) (*capspec.Spec, error) {
		return r.amend(requested.MarshalUnder(capspec.Path{}), body)
	}
	return r.decideOne(id, hub.Verdict{Approve: approve, Team: team})
}

func rejectOne(r *request) error {
	id, err := r.pathID()
	if err != nil {
		return err
	}
	r.precheck = func(int64) error { return r.Hub.PrecheckDecideRequests(r.ctx, &r.call) }
	body, err := r.object("reason")
	if err != nil {
		return err
	}
	var verdict hub.Verdict
	if err := jsondoc.Optional(body, "reason", &verdict.Reason, prose(maxMessage)); err != nil {
		return err
	}
	return r.decideOne(id, verdict)
}

func (r *request) decideOne(id uuid.UUID, verdict hub.Verdict) error {
	decided, err := r.decide([]uuid.UUID{id}, verdict)
	if err != nil {
		return err
	}
	return sendJSON(r, http.StatusOK, requestView(decided[0]))
}

func approveSeveral(r *request) error {
	asItIs := func(requested *capspec.Spec) (*capspec.Spec, error) { return requested, nil }
	return r.decideSeveral(hub.Verdict{Approve: asItIs}, "ids", "team")
}

func rejectSeveral(r *request) error { return r.decideSeveral(hub.Verdict{}, "ids", "reason") }

func (r *request) decideSeveral(verdict hub.Verdict, members ...string) error {
	r.precheck = func(int64) error { return r.Hub.PrecheckDecideRequests(r.ctx, &r.call) }
	body, err := r.object(members...)
	if err != nil {
		return err
	}
	if err := jsondoc.Optional(body, "reason", &verdict.Reason, prose(maxMessage)); err != nil {
		return err
	}
	if err := jsondoc.Optional(body, "team", &verdict.Team, capspec.ParseTeam); err != nil {
		return err
	}
	ids, err := jsondoc.Each(body.Member("ids"), maxLimit, "ids", func(v jsondoc.Value) (uuid.UUID, error) {
		return jsondoc.Parse(v, capspec.ParseID)
	})
	if err != nil {
		return problem.At("/ids", err)
	}
	decided, err := r.decide(ids, verdict)
	if err != nil {
		return err
	}
	return sendJSON(r, http.StatusOK, views(decided, requestView))
}

// decide carries out a verdict, and warns of the specs that it grants.
func (r *request) decide(ids []uuid.UUID, verdict hub.Verdict) ([]*hub.AccessRequest, error) {
	decided, granted, err := r.Hub.DecideRequests(r.ctx, &r.call, ids, verdict)
	if err != nil {
		return nil, err
	}
	r.warnOf(granted...)
	return decided, nil
}
