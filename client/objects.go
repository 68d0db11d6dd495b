package client

import (
	"context"
	"iter"
	"net/http"
	"net/url"

	"github.com/caphub/caphub/capspec"
)

// PutObject stores the control keys of a resource that another service holds, in
// place of any that it has. Checks about that path then use them.
func (c *Client) PutObject(ctx context.Context, path capspec.Path, keys capspec.Values) (Result, error) {
	put := objectCall(http.MethodPut, path)
	put.body, put.err = keys.MarshalJSON()
	return receive[Result](ctx, c, put)
}

// Object returns what [Client.PutObject] has stored.
func (c *Client) Object(ctx context.Context, path capspec.Path) (Result, error) {
	return receive[Result](ctx, c, objectCall(http.MethodGet, path))
}

// DeleteObject removes what [Client.PutObject] has stored.
func (c *Client) DeleteObject(ctx context.Context, path capspec.Path) error {
	return c.do(ctx, objectCall(http.MethodDelete, path))
}

// Objects yields the objects below a folder, which may be the root.
func (c *Client) Objects(ctx context.Context, folder capspec.Path) iter.Seq2[Result, error] {
	query := url.Values{"path": {folder.String()}, "limit": {"1000"}}
	return pages[Result](ctx, c, call{method: http.MethodGet, path: "objects", query: query})
}

func objectCall(method string, path capspec.Path) call {
	return call{method: method, path: "objects/" + path.String()}
}
