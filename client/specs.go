package client

import (
	"context"
	"iter"
	"net/http"

	"github.com/google/uuid"

	"github.com/caphub/caphub/capspec"
)

// Grant stores specs, all or none, and returns them with their ids.
func (c *Client) Grant(ctx context.Context, specs ...*capspec.Spec) ([]*capspec.Spec, error) {
	return exchange[[]*capspec.Spec](ctx, c, call{method: http.MethodPost, path: "capabilities"}, jsonArray(specs))
}

// SpecFilter narrows [Client.Specs]. Its zero fields let everything through.
type SpecFilter struct {
	// Under keeps the specs at or below a path.
	Under capspec.Path
	// Grantee keeps the specs with exactly this grantee.
	Grantee capspec.Grantee
	// Search keeps the specs whose JSON holds this text, as their label may, in any letter case.
	Search string
	// IssuerKeys has delegations come with their IssuerKey, which a copy of them should keep.
	IssuerKeys bool
}

// Specs lists the owner's specs, oldest first. Their paths are relative to the root.
func (c *Client) Specs(ctx context.Context, filter SpecFilter) iter.Seq2[*capspec.Spec, error] {
	first := list("capabilities", "path", filter.Under.String(), "did", filter.Grantee.String(), "search", filter.Search)
	if filter.IssuerKeys {
		first.query.Set("issuer_keys", "true")
	}
	return pages[*capspec.Spec](ctx, c, first)
}

// Grants lists the specs that name the caller exactly, or that it delegated.
func (c *Client) Grants(ctx context.Context) iter.Seq2[*capspec.Spec, error] {
	return pages[*capspec.Spec](ctx, c, list("grants"))
}

func specPath(id uuid.UUID) string { return "capabilities/" + id.String() }

// Spec returns one spec, and its entity tag for [Client.Replace].
func (c *Client) Spec(ctx context.Context, id uuid.UUID) (spec *capspec.Spec, etag string, err error) {
	body, header, err := c.send(ctx, call{method: http.MethodGet, path: specPath(id)})
	if err != nil {
		return nil, "", err
	}
	spec = new(capspec.Spec)
	err = spec.UnmarshalJSON(body)
	return spec, header.Get("ETag"), err
}

// Replace changes the stored spec that has spec's id. With an entity tag, it
// fails if someone else has changed the spec since.
func (c *Client) Replace(ctx context.Context, spec *capspec.Spec, etag string) (*capspec.Spec, error) {
	put := call{method: http.MethodPut, path: specPath(spec.ID), header: headers("If-Match", etag)}
	return exchange[*capspec.Spec](ctx, c, put, spec)
}

// Revoke deletes a spec and all that was delegated from it. Once it has returned,
// no node allows anything by them.
func (c *Client) Revoke(ctx context.Context, id uuid.UUID) error {
	return c.do(ctx, call{method: http.MethodDelete, path: specPath(id)})
}
