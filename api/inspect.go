package api

import (
	"cmp"
	"net/http"
	"strings"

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
			step := stepBody{s.Spec.ID, s.Spec.Grantee, s.Spec.Path.String(), "allow", s.Spec.Allow, s.Failed, s.Why(x.Request)}
			if s.Deny {
				step.Effect, step.Levels = "deny", s.Spec.Deny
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
	Arguments capspec.Values  `json:"arguments,omitzero"`
	Object    *capspec.Values `json:"object,omitzero"`
	Except    []exceptionBody `json:"except,omitempty"`
}

type exceptionBody struct {
	Grantee         capspec.Grantee `json:"did"`
	CapID           uuid.UUID       `json:"cap_id"`
	ObjectFilters   capspec.Values  `json:"object_filters,omitzero"`
	ArgumentFilters capspec.Values  `json:"argument_filters,omitzero"`
}

func whoCan(r *request) error {
	e := capspec.Envelope{Action: r.query["action"]}
	paging, err := r.paging()
	if err := cmp.Or(err, parameter(r, "path", &e.Path, r.parsePath), parameter(r, "operation", &e.Operation, crudx.ParseOperation)); err != nil {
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
	return sendPage(r, page, func(h hub.Holder) holderBody {
		return holderBody{h.Grantee, h.Reason, h.CapID, h.Omit(), h.Arguments, h.Object, views(h.Except, func(deny *capspec.Spec) exceptionBody {
			return exceptionBody{deny.Grantee, deny.ID, deny.ObjectFilters, deny.ArgumentFilters}
		})}
	})
}

func whatCan(r *request) error {
	var stated jsondoc.Builder
	for _, name := range []string{"did", "handle", "user"} {
		stated.AddText(name, r.query[name])
	}
	if groups := r.query["groups"]; groups != "" {
		stated.Add("groups", jsondoc.List(strings.Split(groups, ","), jsondoc.Quote))
	}
	var subject capspec.Caller
	paging, err := r.paging()
	if err := cmp.Or(err, malformed("the subject", subject.UnmarshalJSON(stated.Value()))); err != nil {
		return err
	}
	page, err := r.Hub.What(r.ctx, &r.call, subject, paging)
	if err != nil {
		return err
	}
	return sendPage(r, page, under(capspec.Path{}))
}
