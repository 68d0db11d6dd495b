package api

import (
	"cmp"
	"net/http"
	"strings"
	"time"

	"github.com/google/uuid"

	"github.com/caphub/caphub/capspec"
	"github.com/caphub/caphub/crudx"
	"github.com/caphub/caphub/internal/hub"
	"github.com/caphub/caphub/internal/jsondoc"
	"github.com/caphub/caphub/internal/problem"
)

type explainedBody struct {
	Allowed     bool            `json:"allowed"`
	Reason      capspec.Reason  `json:"reason"`
	CapID       uuid.UUID       `json:"cap_id,omitzero"`
	Omit        []capspec.Field `json:"omit,omitzero"`
	Locked      []capspec.Field `json:"locked,omitzero"`
	Explanation string          `json:"explanation"`
	Trace       []stepBody      `json:"trace"`
	Omitted     int             `json:"trace_omitted,omitzero"`
}

type stepBody struct {
	CapID   uuid.UUID       `json:"cap_id"`
	Grantee capspec.Grantee `json:"did"`
	Path    string          `json:"path"`
	Effect  string          `json:"effect"`
	Levels  crudx.Set       `json:"levels"`
	Failed  capspec.Test    `json:"failed,omitzero"`
	Detail  string          `json:"detail"`
}

func explainedView(x hub.Explained) explainedBody {
	return explainedBody{
		Allowed: x.Allowed, Reason: x.Reason, CapID: x.CapID, Omit: x.Omit(), Locked: x.Locked(x.Request.Operation),
		Explanation: x.Summary, Omitted: x.Omitted,
		Trace: views(x.Steps, func(s capspec.Step) stepBody {
			spec := x.InForce(s.Spec)
			step := stepBody{spec.ID, spec.Grantee, spec.Path.String(), "allow", spec.Allow, s.Failed, s.Why(x.Request)}
			if s.Deny {
				step.Effect, step.Levels = "deny", spec.Deny
			}
			return step
		}),
	}
}

func (r *request) explain(envelopes []capspec.Envelope, isArray bool) error {
	explained, err := r.Hub.Explain(r.ctx, &r.call, envelopes)
	switch {
	case err != nil:
		return aboutItems(err, isArray)
	case isArray:
		return sendJSON(r, http.StatusOK, views(explained, explainedView))
	}
	return sendJSON(r, http.StatusOK, explainedView(explained[0]))
}

type holderBody struct {
	Grantee   capspec.Grantee `json:"did"`
	Reason    capspec.Reason  `json:"reason"`
	CapID     uuid.UUID       `json:"cap_id,omitzero"`
	Omit      []capspec.Field `json:"omit,omitzero"`
	Locked    []capspec.Field `json:"locked,omitzero"`
	Arguments capspec.Values  `json:"arguments,omitzero"`
	Object    *capspec.Values `json:"object,omitzero"`
	ExpiresAt time.Time       `json:"expires_at,omitzero"`
	MinSize   *int64          `json:"min_size,omitzero"`
	MaxSize   *int64          `json:"max_size,omitzero"`
	Except    []exceptionBody `json:"except,omitempty"`
}

type exceptionBody struct {
	Grantee         capspec.Grantee `json:"did"`
	CapID           uuid.UUID       `json:"cap_id"`
	ObjectFilters   capspec.Values  `json:"object_filters,omitzero"`
	ArgumentFilters capspec.Values  `json:"argument_filters,omitzero"`
	Field           capspec.Field   `json:"field,omitzero"`
	Issuer          capspec.DID     `json:"issuer,omitzero"`
}

func holderView(h hub.Holder, op crudx.Set) holderBody {
	body := holderBody{
		Grantee: h.Grantee, Reason: h.Reason, CapID: h.CapID, Omit: h.Omit(), Locked: h.Locked(op),
		Object: h.Object, Except: views(h.Except, exceptionView),
	}
	if h.Spec == nil {
		return body
	}
	body.Arguments = h.Spec.ArgumentFilters
	body.ExpiresAt = h.Spec.ExpiresAt
	if op == crudx.Create || op == crudx.Update {
		body.MinSize, body.MaxSize = h.Spec.Ext.MinSize, h.Spec.Ext.MaxSize
	}
	return body
}

func exceptionView(e capspec.Exception) exceptionBody {
	deny := e.Deny
	return exceptionBody{deny.Grantee, deny.ID, deny.ObjectFilters, deny.ArgumentFilters, deny.Path.Field(), e.Issuer}
}

func whoCan(r *request) error {
	e := capspec.Envelope{Action: r.query["action"]}
	paging, err := r.paging()
	if err != nil {
		return err
	}
	err = cmp.Or(
		parameter(r, "path", &e.Path, r.parsePath),
		parameter(r, "operation", &e.Operation, crudx.ParseOperation),
	)
	if err != nil {
		return err
	}
	if e.Path.IsRoot() || e.Operation == crudx.None && e.Action == "" {
		return problem.New(problem.Malformed, "give the query parameters path and operation")
	}
	if e.Operation, err = capspec.ResolveOperation(e.Operation, e.Action); err != nil {
		return err
	}
	page, err := r.Hub.Who(r.ctx, &r.call, e, paging)
	if err != nil {
		return err
	}
	return sendPage(r, page, func(h hub.Holder) holderBody { return holderView(h, e.Operation) })
}

const maxGroupName = 1024

func whatCan(r *request) error {
	var stated jsondoc.Builder
	for _, name := range []string{"did", "handle", "user"} {
		stated.AddText(name, r.query[name])
	}
	groups, separated := r.listParameter("groups")
	// An encoded comma is part of a name, but some clients also encode those between
	// names. The hub tells which is meant, unless the text is too long for one name.
	ambiguous := len(groups) == 1 && !separated
	if ambiguous && len(groups[0]) > maxGroupName {
		groups = strings.Split(groups[0], ",")
		ambiguous = false
	}
	stated.Add("groups", jsondoc.List(groups, jsondoc.Quote))
	var subject capspec.Caller
	paging, err := r.paging()
	if err != nil {
		return err
	}
	if err := malformed("the subject", subject.UnmarshalJSON(stated.Value())); err != nil {
		return err
	}
	page, err := r.Hub.What(r.ctx, &r.call, subject, ambiguous, paging)
	if err != nil {
		return err
	}
	return sendPage(r, page, specViewUnder(capspec.Path{}))
}
