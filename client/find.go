package client

import (
	"context"
	"fmt"
	"iter"
	"net/http"

	"github.com/caphub/caphub/capspec"
)

// Find is like [Client.List] for the assets whose control object has all the keys in where.
// A key matches if it equals the value, or is a list that holds it.
func (c *Client) Find(ctx context.Context, t Target, where capspec.Values) iter.Seq2[Result, error] {
	first := t.call(http.MethodGet)
	first.path = "find"
	text, _ := where.MarshalJSON() // It cannot fail.
	own := map[string]string{"path": t.Path.String(), "where": string(text), "limit": "1000"}
	for name, value := range own {
		if first.query.Has(name) {
			first.err = fmt.Errorf("a search cannot have an argument named %q, which is one of its own parameters", name)
		}
		first.query.Set(name, value)
	}
	return pages[Result](ctx, c, first)
}
