package main

import (
	"context"
	"fmt"
	"net/http"
	"slices"
	"time"

	"github.com/caphub/caphub/capspec"
	"github.com/caphub/caphub/client"
)

// caller is a new did:key, with its token for one hub.
type caller struct {
	did   capspec.DID
	token string
}

func newCaller(hubAddress string) (caller, error) {
	key, err := client.GenerateKey()
	if err != nil {
		return caller{}, err
	}
	token, err := key.Sign("http://"+hubAddress, time.Hour)
	return caller{key.DID(), token}, err
}

// owner is one owner on a hub. Loads come from its service, which may ask about
// others and write to any collection.
type owner struct {
	self, service caller
	// address is the hub's, and root the path of the owner's routes.
	address, root string
}

// newOwner returns one that has stored nothing yet.
func newOwner(hubAddress string) (*owner, error) {
	self, err := newCaller(hubAddress)
	if err != nil {
		return nil, err
	}
	service, err := newCaller(hubAddress)
	return &owner{self: self, service: service, address: hubAddress, root: "/.identity/" + string(self.did)}, err
}

func (o *owner) admitService(ctx context.Context) error {
	return o.grant(ctx,
		fmt.Sprintf(`{"did":%q,"path":".hub/check","allow":"X"}`, o.service.did),
		fmt.Sprintf(`{"did":%q,"path":"collections/*","allow":"CU"}`, o.service.did),
	)
}

// request returns one for a route below the owner.
func (o *owner) request(from caller, method, route string, body []byte) request {
	return request{method: method, url: "http://" + o.address + o.root + route, token: from.token, body: body}
}

// get returns a request of the owner itself.
func (o *owner) get(route string) request { return o.request(o.self, http.MethodGet, route, nil) }

// grant stores specs, given as JSON, and leaves the answers unparsed.
func (o *owner) grant(ctx context.Context, specs ...string) error {
	for part := range slices.Chunk(specs, 10_000) {
		if err := o.request(o.self, http.MethodPost, "/capabilities", jsonArray(part)).do(ctx); err != nil {
			return err
		}
	}
	return nil
}

// storedSpec is what is read of a spec in an answer.
type storedSpec struct {
	ID   string `json:"cap_id"`
	Path string `json:"path"`
}

// grantOne stores one spec, and returns its id.
func (o *owner) grantOne(ctx context.Context, from caller, spec string) (id string, took time.Duration, err error) {
	var stored storedSpec
	took, err = o.request(from, http.MethodPost, "/capabilities", []byte(spec)).decode(ctx, &stored)
	return stored.ID, took, err
}

func (o *owner) revoke(ctx context.Context, id string) (took time.Duration, err error) {
	return o.request(o.self, http.MethodDelete, "/capabilities/"+id, nil).decode(ctx, nil)
}

// check asks one question, and fails if the answer is wrong.
func (o *owner) check(ctx context.Context, q question) (took time.Duration, err error) {
	var d client.Decision
	took, err = o.request(o.service, http.MethodPost, "/check", []byte(q.envelope())).decode(ctx, &d)
	if err == nil && d.Allowed != q.allowed {
		err = fmt.Errorf("the answer to %s is wrong: %s", q.envelope(), d.Reason)
	}
	return took, err
}
