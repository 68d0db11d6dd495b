package api

import (
	"errors"
	"net/http"
	"strings"

	"github.com/caphub/caphub/capspec"
	"github.com/caphub/caphub/internal/hub"
	"github.com/caphub/caphub/internal/jsondoc"
	"github.com/caphub/caphub/internal/problem"
)

// maxPostedSpecs is the most that [capspec.ParseSpecs] takes.
const maxPostedSpecs = 10_000

// base returns what the paths of specs are relative to, in and out.
func (r *request) base() (base capspec.Path, err error) {
	if text, given := r.query["path"]; given && text == "" && r.http.Method != get {
		return base, problem.New(problem.Malformed, "the query parameter path is empty: leave it out if the whole tree is meant")
	}
	err = parameter(r, "path", &base, func(s string) (capspec.Path, error) {
		return capspec.ParseBase(r.call.Owner, s)
	})
	return base, err
}

// specViewUnder returns how specs are shown, with paths relative to base.
func specViewUnder(base capspec.Path) func(*capspec.Spec) jsondoc.Value {
	return func(spec *capspec.Spec) jsondoc.Value { return hub.Shown(spec).MarshalUnder(base) }
}

// parseGranteeFilter also takes a DID without its "did:".
func parseGranteeFilter(s string) (string, error) {
	grantee, err := capspec.ParseGrantee(s)
	if err != nil {
		if did, didErr := capspec.ParseGrantee("did:" + s); didErr == nil {
			return did.String(), nil
		}
	}
	return grantee.String(), err
}

func listSpecs(r *request) error {
	filter := hub.SpecFilter{Search: r.query["search"]}
	paging, err := r.paging()
	if err != nil {
		return err
	}
	base, err := r.base()
	if err != nil {
		return err
	}
	withKeys, err := r.flag("issuer_keys")
	if err != nil {
		return err
	}
	if err := parameter(r, "did", &filter.Grantee, parseGranteeFilter); err != nil {
		return err
	}
	filter.Under = base
	page, err := r.Hub.Specs(r.ctx, &r.call, filter, paging)
	if err != nil {
		return err
	}
	return sendPage(r, page, func(spec *capspec.Spec) jsondoc.Value {
		shown := hub.Shown(spec)
		if withKeys {
			shown.IssuerKey = spec.IssuerKey
		}
		return shown.MarshalUnder(base)
	})
}

func listGrants(r *request) error {
	paging, err := r.paging()
	if err != nil {
		return err
	}
	page, err := r.Hub.Grants(r.ctx, &r.call, paging)
	if err != nil {
		return err
	}
	return sendPage(r, page, specViewUnder(capspec.Path{}))
}

func createSpecs(r *request) error {
	base, err := r.base()
	if err != nil {
		return err
	}
	if err := r.refuseEarly(func() error { return r.Hub.PrecheckGrant(r.ctx, &r.call) }); err != nil {
		return err
	}
	body, err := r.specsBody(maxPostedSpecs)
	if err != nil {
		return err
	}
	specs, isArray, err := capspec.ParseSpecs(r.call.Owner, base, body)
	if err != nil {
		return err
	}
	stored, err := r.Hub.Grant(r.ctx, &r.call, specs)
	if err != nil {
		return aboutItems(err, isArray)
	}
	r.warnOf(specs...)
	if isArray {
		return r.send(http.StatusCreated, jsonType, jsondoc.List(stored, specViewUnder(base)))
	}
	r.setHeader("Location", r.urlOf("capabilities/"+stored[0].ID.String()))
	return r.sendSpec(http.StatusCreated, stored[0], base)
}

// aboutItems takes the index out of a problem's pointer if the body was one item, and no array.
func aboutItems(err error, isArray bool) error {
	if p, ok := errors.AsType[*problem.Error](err); ok && !isArray {
		return &problem.Error{Code: p.Code, Detail: p.Detail, Pointer: strings.TrimPrefix(p.Pointer, "/0")}
	}
	return err
}

func (r *request) sendSpec(status int, spec *capspec.Spec, base capspec.Path) error {
	r.setETag(hub.SpecETag(spec))
	return r.send(status, jsonType, specViewUnder(base)(spec))
}

func getSpec(r *request) error {
	id, err := r.pathID()
	if err != nil {
		return err
	}
	base, err := r.base()
	if err != nil {
		return err
	}
	spec, err := r.Hub.Spec(r.ctx, &r.call, id)
	if err != nil {
		return err
	}
	return r.sendSpec(http.StatusOK, spec, base)
}

func replaceSpec(r *request) error {
	id, err := r.pathID()
	if err != nil {
		return err
	}
	base, err := r.base()
	if err != nil {
		return err
	}
	r.precheck = func(int64) error { return r.Hub.PrecheckReplace(r.ctx, &r.call) }
	body, err := r.body(maxSmallBody, parsedCopies)
	if err != nil {
		return err
	}
	spec, err := capspec.ParseSpec(r.call.Owner, base, body)
	if err != nil {
		return err
	}
	stored, err := r.Hub.Replace(r.ctx, &r.call, id, spec, r.conditions())
	if err != nil {
		return err
	}
	r.warnOf(spec)
	return r.sendSpec(http.StatusOK, stored, base)
}

func deleteSpec(r *request) error {
	id, err := r.pathID()
	if err != nil {
		return err
	}
	if err := r.Hub.Revoke(r.ctx, &r.call, id, r.conditions()); err != nil {
		return err
	}
	return r.sendStatus(http.StatusNoContent)
}
