package api

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/caphub/caphub/capspec"
	"github.com/caphub/caphub/internal/hub"
	"github.com/caphub/caphub/internal/jsondoc"
	"github.com/caphub/caphub/internal/problem"
)

// maxWhereKeys bounds the places in the index that one search reads.
const maxWhereKeys = 32

func find(r *request) (err error) {
	// Any other parameter is an argument, so a misspelt one must not pass for no condition.
	if r.query["path"] == "" || r.query["where"] == "" {
		return problem.New(problem.Malformed,
			`this route needs the query parameters path and where, such as path=collections and where={"tags":"red"}`)
	}
	folder := hub.Target{Action: r.query["action"], Arguments: r.arguments("path", "where", "limit", "cursor")}
	if err := parameter(r, "path", &folder.Path, r.parseAssetFolder); err != nil {
		return err
	}
	var where capspec.Values
	if err := parameter(r, "where", &where, parseWhere); err != nil {
		return err
	}
	paging, err := r.paging()
	if err != nil {
		return err
	}
	page, err := r.Hub.Find(r.ctx, &r.call, &folder, where, paging)
	if err != nil {
		return err
	}
	return sendPage(r, page, assetView)
}

func (r *request) parseAssetFolder(text string) (capspec.Path, error) {
	folder, err := capspec.ParsePath(r.call.Owner, text)
	if err != nil {
		return folder, err
	}
	if !folder.InAssetTree() || folder.String() == "profile" {
		return folder, fmt.Errorf(`%q is no folder of assets: give "collections", "stores", "extensions" or one below them`, folder)
	}
	if slices.Contains(strings.Split(folder.String(), "/"), "*") {
		return folder, errors.New(`a search is below a folder, not a pattern: write "collections", not "collections/*"`)
	}
	return folder, nil
}

func parseWhere(text string) (where capspec.Values, err error) {
	object, err := jsondoc.Read([]byte(text))
	if err != nil {
		return where, err
	}
	if object.Kind() != jsondoc.Object {
		return where, errors.New(`it must be a JSON object, such as {"tags":"red"}`)
	}
	if object.Len() > maxWhereKeys {
		return where, fmt.Errorf("it has %d members, and the limit is %d", object.Len(), maxWhereKeys)
	}
	for name, value := range object.Members() {
		if value.Kind() == jsondoc.Object || value.Kind() == jsondoc.Array {
			return where, fmt.Errorf("%.100q is nested: give one string, number or boolean, which also finds a list that holds it", name)
		}
	}
	err = where.UnmarshalJSON(object)
	return where, err
}

// arguments returns the query's parameters as argument filters see them, without the route's own.
func (r *request) arguments(own ...string) capspec.Values {
	arguments := map[string]capspec.Value{}
	for name, value := range r.query {
		arguments[name] = capspec.Text(value)
	}
	for _, name := range append(own, "action") {
		delete(arguments, name)
	}
	return capspec.NewValues(arguments)
}
