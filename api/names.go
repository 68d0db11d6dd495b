package api

import (
	"cmp"
	"net/http"

	"github.com/caphub/caphub/capspec"
	"github.com/caphub/caphub/internal/hub"
	"github.com/caphub/caphub/internal/jsondoc"
	"github.com/caphub/caphub/internal/names"
)

type nameBody struct {
	DID  capspec.DID `json:"did"`
	Name string      `json:"name"`
}

func nameView(n hub.Name) nameBody { return nameBody{DID: n.DID, Name: n.Name} }

func listNames(r *request) error {
	paging, err := r.paging()
	if err != nil {
		return err
	}
	var like hub.Name
	err = cmp.Or(parameter(r, "did", &like.DID, capspec.ParseDID), parameter(r, "name", &like.Name, jsondoc.AnyText))
	if err != nil {
		return err
	}
	page, err := r.Hub.Names(r.ctx, &r.call, like, paging)
	if err != nil {
		return err
	}
	return sendPage(r, page, nameView)
}

func putName(r *request) (err error) {
	var name hub.Name
	if name.DID, err = segment(r, "subject", capspec.ParseDID); err != nil {
		return err
	}
	r.precheck = func(int64) error { return r.Hub.PrecheckReplace(r.ctx, &r.call) }
	body, err := r.object("name")
	if err != nil {
		return err
	}
	if err := jsondoc.Required(body, "name", &name.Name, names.Parse); err != nil {
		return err
	}
	created, err := r.Hub.PutName(r.ctx, &r.call, name)
	if err != nil {
		return err
	}
	return sendJSON(r, createdOrOK(created), nameView(name))
}

func deleteName(r *request) error {
	did, err := segment(r, "subject", capspec.ParseDID)
	if err != nil {
		return err
	}
	if err := r.Hub.DeleteName(r.ctx, &r.call, did); err != nil {
		return err
	}
	return r.sendStatus(http.StatusNoContent)
}
