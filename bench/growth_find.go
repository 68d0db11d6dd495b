package main

import (
	"context"
	"net/http"
	"net/url"
)

func buildFind(ctx context.Context, o *owner, n int) ([]operation, error) {
	s := listedFolder{"collections/docs", n}
	if err := inParallel(ctx, n, writers, func(ctx context.Context, i int) error {
		return o.putAsset(ctx, s.path(i), s.keys(i))
	}); err != nil {
		return nil, err
	}
	reader, err := newCaller(o.address)
	if err != nil {
		return nil, err
	}
	finding := func(name string, from caller, where string) operation {
		route := "/find?" + url.Values{"path": {s.name}, "where": {where}}.Encode()
		return listing(name, o.request(from, http.MethodGet, route, nil), "path", s.shared())
	}
	operations := []operation{
		finding("ten by a tag", o.self, `{"tags":"shared"}`),
		finding("ten by a tag, for a reader by a common tag", reader, `{"tags":"shared"}`),
	}
	return operations, o.grant(ctx, allowRead(string(reader.did), s.name+"/*", `,"object_filters":{"tags":"report"}`))
}
