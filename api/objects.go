package api

import (
	"net/http"
	"strings"

	"github.com/caphub/caphub/capspec"
	"github.com/caphub/caphub/internal/problem"
)

func listObjects(r *request) error {
	var folder capspec.Path
	parseFolder := func(s string) (capspec.Path, error) { return capspec.ParseBase(r.call.Owner, s) }
	if err := parameter(r, "path", &folder, parseFolder); err != nil {
		return err
	}
	return r.sendObjects(folder)
}

func (r *request) sendObjects(folder capspec.Path) error {
	paging, err := r.paging()
	if err != nil {
		return err
	}
	page, err := r.Hub.Objects(r.ctx, &r.call, folder, paging)
	if err != nil {
		return err
	}
	return sendPage(r, page, assetView)
}

// getObject lists a folder if the URL ends in a slash, as for assets.
func getObject(r *request) error {
	if r.gin.Param("path") == "/" {
		return r.sendObjects(capspec.Path{})
	}
	path, err := r.pathAfter(1)
	if err != nil {
		return err
	}
	if strings.HasSuffix(r.http.URL.RawPath, "/") {
		return r.sendObjects(path)
	}
	object, err := r.Hub.Object(r.ctx, &r.call, path, r.conditions())
	if err != nil {
		return err
	}
	if object.Unchanged {
		r.setETag(object.ETag)
		return r.sendStatus(http.StatusNotModified)
	}
	return r.sendAsset(object, nil)
}

func putObject(r *request) error {
	path, err := r.pathAfter(1)
	if err != nil {
		return err
	}
	r.precheck = func(int64) error { return r.Hub.PrecheckPutObject(r.ctx, &r.call) }
	keys, err := r.objectKeys()
	if err != nil {
		return err
	}
	object, err := r.Hub.PutObject(r.ctx, &r.call, path, keys, r.conditions())
	if err != nil {
		return err
	}
	return r.sendAssetIn("objects/", object, nil)
}

// objectKeys reads the keys from the body, or as for an asset from the Hub-Object header.
func (r *request) objectKeys() (keys capspec.Values, err error) {
	body, err := r.body(maxSmallBody, parsedCopies)
	if err != nil {
		return keys, err
	}
	inHeader := r.http.Header[objectHeader] != nil
	switch {
	case inHeader && len(body) > 0:
		return keys, problem.New(problem.Malformed, "give the keys in the body or in the %s header, not in both", objectHeader)
	case inHeader:
		return r.headerKeys()
	case len(body) == 0:
		return keys, problem.New(problem.Malformed, `the body is empty: send the keys as a JSON object, such as {"status": "open"}`)
	}
	err = keys.UnmarshalJSON(body)
	return keys, err
}

func deleteObject(r *request) error {
	path, err := r.pathAfter(1)
	if err != nil {
		return err
	}
	if err := r.Hub.DeleteObject(r.ctx, &r.call, path, r.conditions()); err != nil {
		return err
	}
	return r.sendStatus(http.StatusNoContent)
}
