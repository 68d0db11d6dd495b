package client

import (
	"cmp"
	"context"
	"fmt"
	"iter"
	"net/http"
	"net/url"
	"strings"

	"github.com/caphub/caphub/capspec"
)

// Target names an asset, and what a request for it comes with.
type Target struct {
	Path capspec.Path
	// Capability has the request judged by that one spec.
	Capability capspec.Capability
	// Arguments are what argument filters see.
	Arguments map[string]string
	// IfMatch is an entity tag that the asset must still have.
	IfMatch string
	// OnlyCreate makes a [Client.Put] fail if the asset exists.
	OnlyCreate bool
}

// Content is an asset's bytes and what is stored with them.
type Content struct {
	Bytes []byte
	// Type is the media type. Empty is "application/octet-stream".
	Type string
	// Object is the control object. In a write it holds the writer's own keys.
	Object capspec.Values
	// ETag is the entity tag of an asset that was read.
	ETag string
}

func (t Target) call(method string) call {
	c := call{method: method, path: t.Path.String(), query: url.Values{}}
	c.header = headers("Capability", t.Capability.String(), "If-Match", t.IfMatch)
	if t.OnlyCreate {
		c.header.Set("If-None-Match", "*")
	}
	if !t.Path.InAssetTree() { // it would be the URL of some other route
		c.err = fmt.Errorf(`a hub holds assets at "profile" and below "collections/", "stores/" and "extensions/", not at %q`, t.Path)
	}
	for name, value := range t.Arguments {
		c.query.Set(name, value)
	}
	return c
}

// Get reads an asset, without the fields that are hidden from the caller.
func (c *Client) Get(ctx context.Context, t Target) (Content, error) {
	body, header, err := c.send(ctx, t.call(http.MethodGet))
	if err != nil {
		return Content{}, err
	}
	if header.Get("Hub-Object") == "" {
		return Content{}, fmt.Errorf("%q is a folder, and no asset: list it instead", t.Path)
	}
	content := Content{Bytes: body, Type: header.Get("Content-Type"), ETag: header.Get("ETag")}
	err = content.Object.UnmarshalJSON([]byte(header.Get("Hub-Object")))
	return content, err
}

// Put creates an asset, or replaces the one that is there.
func (c *Client) Put(ctx context.Context, t Target, content Content) (Result, error) {
	return c.write(ctx, t.call(http.MethodPut), content)
}

// Patch applies content, a JSON Merge Patch, to an asset.
func (c *Client) Patch(ctx context.Context, t Target, content Content) (Result, error) {
	return c.write(ctx, t.call(http.MethodPatch), content)
}

// Add creates an asset below t's path, under a new UUID.
func (c *Client) Add(ctx context.Context, t Target, content Content) (Result, error) {
	return c.write(ctx, t.call(http.MethodPost), content)
}

func (c *Client) write(ctx context.Context, call call, content Content) (Result, error) {
	call.body = content.Bytes
	call.header.Set("Content-Type", cmp.Or(content.Type, "application/octet-stream"))
	if !content.Object.IsZero() {
		keys, err := content.Object.MarshalJSON()
		if err != nil {
			return Result{}, err
		}
		// DEL is the one character that JSON leaves bare and a header may not hold.
		call.header.Set("Hub-Object", strings.ReplaceAll(string(keys), "\x7f", `\u007f`))
	}
	return receive[Result](ctx, c, call)
}

// Delete removes an asset.
func (c *Client) Delete(ctx context.Context, t Target) error {
	return c.do(ctx, t.call(http.MethodDelete))
}

// List yields the assets below t's path that the caller may read, without their content.
func (c *Client) List(ctx context.Context, t Target) iter.Seq2[Result, error] {
	first := t.call(http.MethodGet)
	first.path += "/"
	first.query.Set("limit", "1000")
	return pages[Result](ctx, c, first)
}
