package api

import (
	"cmp"
	"net/http"

	"github.com/caphub/caphub/capspec"
	"github.com/caphub/caphub/crudx"
	"github.com/caphub/caphub/internal/hub"
	"github.com/caphub/caphub/internal/jsondoc"
	"github.com/caphub/caphub/internal/problem"
)

func reportEvent(r *request) error {
	r.precheck = func(int64) error { return r.Hub.PrecheckReport(r.ctx, &r.call) }
	body, err := r.object("id", "event", "path", "actor", "object")
	if err != nil {
		return err
	}
	var e hub.Event
	err = cmp.Or(
		jsondoc.Required(body, "id", &e.ID, label(255)),
		jsondoc.Required(body, "event", &e.Operation, crudx.ParseEvent),
		jsondoc.Required(body, "path", &e.Path, r.parsePath),
		jsondoc.Optional(body, "actor", &e.Actor, label(2048)),
	)
	if err != nil {
		return err
	}
	if e.ID == "" {
		return problem.Invalidf("/id", `"id" is empty: give each event an id of its own`)
	}
	if object := body.Member("object"); object != nil {
		e.Object = new(capspec.Values)
		if err := e.Object.UnmarshalJSON(object); err != nil {
			return problem.At("/object", err)
		}
	}
	if err := r.Hub.Report(r.ctx, &r.call, &e); err != nil {
		return err
	}
	return r.sendStatus(http.StatusAccepted)
}
