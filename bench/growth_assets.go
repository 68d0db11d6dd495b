package main

import (
	"context"
	"fmt"
	"net/http"
	"strings"
)

// writers is how many requests at once fill a hub.
const writers = 16

// listedFolder is n paths below a folder. Ten of them, spread evenly, are for the readers.
type listedFolder struct {
	name string
	n    int
}

func (s listedFolder) isShared(i int) bool { return i%(s.n/wanted) == 0 }

func (s listedFolder) path(i int) string {
	if s.isShared(i) {
		return fmt.Sprintf("%s/%06d.pdf", s.name, i)
	}
	return fmt.Sprintf("%s/%06d.txt", s.name, i)
}

func (s listedFolder) shared() []string {
	return generate(wanted, func(k int) string { return s.path(k * (s.n / wanted)) })
}

// keys returns the control keys of path i.
func (s listedFolder) keys(i int) string {
	if s.isShared(i) {
		return `{"tags":["shared","report"]}`
	}
	return `{"tags":["report"]}`
}

const sharedTag = `,"object_filters":{"tags":"shared"}`

// putAsset stores a small asset with control keys.
func (o *owner) putAsset(ctx context.Context, path, keys string) error {
	envelope := fmt.Appendf(nil, `{"operation":"C","path":%q,"data":%s,"object":%s}`, path, smallRecord, keys)
	return o.request(o.self, http.MethodPost, "", envelope).do(ctx)
}

// idsOf returns the AuthZEN ids of paths, whose first segment is their type.
func idsOf(paths []string) []string {
	return each(paths, func(path string) string { return path[strings.Index(path, "/")+1:] })
}

func buildAssets(ctx context.Context, o *owner, n int) ([]operation, error) {
	s := listedFolder{"collections/docs", n}
	if err := inParallel(ctx, n, writers, func(ctx context.Context, i int) error {
		return o.putAsset(ctx, s.path(i), s.keys(i))
	}); err != nil {
		return nil, err
	}
	team := generate(wanted, func(i int) string { return fmt.Sprint(s.name, "/team/", i) })
	for _, path := range team {
		if err := o.putAsset(ctx, path, "{}"); err != nil {
			return nil, err
		}
	}
	var listings, searches []operation
	for _, r := range []struct {
		name          string
		granted, sees []string
		filters       string
	}{
		{name: "ten by exact paths", granted: s.shared(), sees: s.shared()},
		{name: "ten by the pattern `team/*`", granted: []string{s.name + "/team/*"}, sees: team},
		{name: "ten by the pattern `*.pdf`", granted: []string{s.name + "/*.pdf"}, sees: s.shared()},
		{name: "ten by a tag", granted: []string{s.name + "/*"}, sees: s.shared(), filters: sharedTag},
		{name: "none", granted: []string{"stores/elsewhere/*"}},
	} {
		reader, err := newCaller(o.address)
		if err != nil {
			return nil, err
		}
		did := string(reader.did)
		specs := each(r.granted, func(path string) string { return allowRead(did, path, r.filters) })
		if err := o.grant(ctx, specs...); err != nil {
			return nil, err
		}
		folder := o.request(reader, http.MethodGet, "/"+s.name+"/", nil)
		listings = append(listings, listing("list "+r.name, folder, "path", r.sees))
		searches = append(searches, searchingResources("search for "+r.name, o, did, "collections", idsOf(r.sees)))
	}
	return append(listings, searches...), nil
}

func buildObjects(ctx context.Context, o *owner, n int) ([]operation, error) {
	s := listedFolder{"record", n}
	if err := inParallel(ctx, n, writers, func(ctx context.Context, i int) error {
		return o.request(o.self, http.MethodPut, "/objects/"+s.path(i), []byte(s.keys(i))).do(ctx)
	}); err != nil {
		return nil, err
	}
	op := searchingResources("search for ten by a tag", o, person(0), s.name, idsOf(s.shared()))
	return []operation{op}, o.grant(ctx, allowRead(person(0), s.name+"/*", sharedTag))
}

func buildDeletedAssets(ctx context.Context, o *owner, n int) ([]operation, error) {
	s := listedFolder{"collections/docs", n}
	err := inParallel(ctx, n, writers, func(ctx context.Context, i int) error {
		if err := o.putAsset(ctx, s.path(i), "{}"); err != nil {
			return err
		}
		if s.isShared(i) {
			return nil
		}
		return o.request(o.self, http.MethodDelete, "/"+s.path(i), nil).do(ctx)
	})
	return []operation{listing("list the ten that are left", o.get("/"+s.name+"/"), "path", s.shared())}, err
}
