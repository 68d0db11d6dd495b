package client

import (
	"context"
	"net/http"

	"github.com/caphub/caphub/capspec"
)

// Erase deletes everything that the hub keeps for the owner, for good. Only the owner may,
// and confirm must be its DID.
//
// A large tree takes minutes, so unless c has an HTTP client of its own, only ctx bounds the wait.
// An erasure that has begun goes on without the caller.
func (c *Client) Erase(ctx context.Context, confirm capspec.DID) error {
	patient := *c
	if c.HTTP == nil {
		unbounded := *defaultHTTP
		unbounded.Timeout = 0
		patient.HTTP = &unbounded
	}
	erase := call{method: http.MethodPost, path: "erase"}
	erase.body, erase.err = encode(map[string]capspec.DID{"confirm": confirm})
	return patient.do(ctx, erase)
}
