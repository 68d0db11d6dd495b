package hub

import (
	"context"
	"crypto/rand"
	"crypto/sha256"
	"time"

	"github.com/caphub/caphub/crudx"
	"github.com/caphub/caphub/internal/problem"
	"github.com/caphub/caphub/internal/ratelimit"
)

// HandoffLife is how long a one-time code can be redeemed.
const HandoffLife = 2 * time.Minute

// handoffKeys derives from a code what its token is stored under, and sealed with.
func handoffKeys(code string) (id []byte, s sealer, err error) {
	digest := sha256.Sum256([]byte("id " + code))
	key := sha256.Sum256([]byte("key " + code))
	s, err = newSealer(key[:])
	return digest[:], s, err
}

// CreateHandoff returns a one-time code for the caller's own token, so that a URL can
// sign a browser in without holding the token. It grants nothing.
func (h *Hub) CreateHandoff(ctx context.Context, call *Call, token string) (code string, err error) {
	if !call.Caller.Authenticated() {
		return "", ErrAnonymous
	}
	if err := h.requireInScope(call, right{crudx.Create, handoffsPath}); err != nil {
		return "", err
	}
	if !h.networkLimit.Allow(ratelimit.Network(call.Remote)) {
		return "", problem.New(problem.RateLimited, "too many sign-ins come from this address: wait a second")
	}
	if err := h.limitForEmptyOwner(ctx, call); err != nil {
		return "", err
	}
	code = rand.Text()
	id, s, err := handoffKeys(code)
	if err != nil {
		return "", err
	}
	return code, h.Store.Tree(call.Owner).PutHandoff(ctx, id, s.seal(token), HandoffLife)
}

// RedeemHandoff returns the token behind a code, once.
func (h *Hub) RedeemHandoff(ctx context.Context, call *Call, code string) (token string, err error) {
	id, s, err := handoffKeys(code)
	if err != nil {
		return "", err
	}
	sealed, err := h.Store.Tree(call.Owner).TakeHandoff(ctx, id)
	if err != nil {
		return "", err
	}
	if sealed == "" {
		return "", problem.New(problem.NotFound, `the code was used already or has expired: run "caphub console" for a new one`)
	}
	return s.open(sealed)
}
