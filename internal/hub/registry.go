package hub

import (
	"context"
	"time"

	"github.com/caphub/caphub/capspec"
	"github.com/caphub/caphub/crudx"
	"github.com/caphub/caphub/internal/problem"
	"github.com/caphub/caphub/internal/ratelimit"
	"github.com/caphub/caphub/internal/registry"
)

const (
	maxScopes = 100
	// ownersTimeout bounds resolving all the handles of one request.
	ownersTimeout = 15 * time.Second
)

// RegistryToken is a token for a container registry.
type RegistryToken struct {
	Token    string
	IssuedAt time.Time
	Access   []registry.Access
}

// RegistryToken returns a token with the part of what was asked that the caller
// is allowed. The call has no owner: each repository names its own.
func (h *Hub) RegistryToken(ctx context.Context, call *Call, asked []registry.Access) (token RegistryToken, err error) {
	if len(asked) > maxScopes {
		return token, problem.New(problem.TooLarge, "a token may be asked for at most %d resources", maxScopes)
	}
	lookups, cancel := context.WithTimeout(ctx, ownersTimeout)
	defer cancel()
	for _, access := range asked {
		name, path, ok := access.Repository()
		if !ok {
			continue
		}
		scoped := *call
		scoped.Owner, err = h.repositoryOwner(lookups, call, name)
		if err != nil {
			return token, err
		}
		if scoped.Owner == "" || !h.Admits(scoped.Owner) {
			continue
		}
		allowed, err := h.allowedLevels(ctx, &scoped, access.Needs(), path)
		if err != nil {
			return token, err
		}
		if granted := access.Within(allowed); len(granted.Actions) > 0 {
			token.Access = append(token.Access, granted)
		}
	}
	current, err := h.Keys.Current(ctx)
	if err != nil {
		return token, err
	}
	token.IssuedAt = clock()
	token.Token, err = h.Registry.Sign(current.Registry.Signer(), call.Caller.Name(), token.Access, token.IssuedAt)
	return token, err
}

// repositoryOwner returns the DID that the first part of a repository's name stands for, or "".
func (h *Hub) repositoryOwner(ctx context.Context, call *Call, name string) (capspec.DID, error) {
	did, hyphenated := registry.ParseHyphenated(name)
	if _, err := capspec.ParseDID(string(did)); err == nil && h.Admits(did) {
		return did, nil
	}
	// A did:key cannot be read back from lower case, but one that the operator named can be recognized.
	for _, owner := range h.Owners {
		if owner.DID() != "" && registry.Hyphenate(owner.DID()) == name {
			return owner.DID(), nil
		}
	}
	if hyphenated {
		return "", nil
	}
	if !h.networkLimit.Allow(ratelimit.Network(call.Remote)) {
		return "", problem.New(problem.RateLimited, "too many repositories were named by handle from this address: wait a second, or name them by DID")
	}
	did, _ = h.Accounts.ResolveHandle(ctx, name) // without an owner the scope grants nothing, and spoils no other
	return did, nil
}

// allowedLevels enforces each of the levels by itself, and returns those that pass.
func (h *Hub) allowedLevels(
	ctx context.Context, call *Call, levels crudx.Set, path capspec.Path,
) (allowed crudx.Set, err error) {
	az, err := h.newAuthorizer(ctx, call)
	if err != nil {
		return crudx.None, err
	}
	for op := range levels.Levels() {
		err := az.require(ctx, op, path)
		switch {
		case err == nil:
			allowed |= op
		case problem.CodeOf(err) == "": // A failure, and not a refusal.
			return crudx.None, err
		}
	}
	return allowed, nil
}
