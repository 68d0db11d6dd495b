package client

import (
	"context"
	"iter"
	"net/http"

	"github.com/caphub/caphub/capspec"
)

// Name is what an owner's admins call a DID. Show it beside the DID, and never instead of it.
type Name struct {
	DID  capspec.DID `json:"did"`
	Name string      `json:"name"`
}

// Names lists the names, by DID.
func (c *Client) Names(ctx context.Context) iter.Seq2[Name, error] {
	return pages[Name](ctx, c, list("names"))
}

// Named returns the DID that has a name, in any letter case, or "" if none has.
func (c *Client) Named(ctx context.Context, name string) (capspec.DID, error) {
	if name == "" {
		return "", nil // It would be no filter at all.
	}
	found, err := receive[[]Name](ctx, c, list("names", "name", name))
	if len(found) == 0 {
		return "", err
	}
	return found[0].DID, err
}

// SetName gives a DID a name, in place of any that it has. No other DID may have that name.
func (c *Client) SetName(ctx context.Context, did capspec.DID, name string) (Name, error) {
	return exchange[Name](ctx, c, segmentsCall(http.MethodPut, "names", string(did)), map[string]string{"name": name})
}

// RemoveName takes a DID's name away.
func (c *Client) RemoveName(ctx context.Context, did capspec.DID) error {
	return c.do(ctx, segmentsCall(http.MethodDelete, "names", string(did)))
}
