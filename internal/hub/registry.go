package hub

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"time"

	"github.com/caphub/caphub/capspec"
	"github.com/caphub/caphub/crudx"
	"github.com/caphub/caphub/internal/audit"
	"github.com/caphub/caphub/internal/identity"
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
//
// A client keeps a token until it ends. So if a failed lookup leaves a part in doubt,
// there is an error, and no token without that part.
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
	did, err := h.Accounts.ResolveHandle(ctx, name)
	if errors.Is(err, identity.ErrNotFound) {
		return "", nil // Without an owner the scope grants nothing, and spoils no other.
	}
	if err != nil {
		return "", fmt.Errorf("finding the owner %s: %w", name, err)
	}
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
		req := az.request(op, path)
		if err := az.addExternalObject(ctx, req); err != nil {
			return crudx.None, err
		}
		d, err := az.enforce(ctx, req)
		switch {
		case d.Allowed:
			az.recordDecision(audit.Allowed, req, &d)
			allowed |= op
		case d.Reason == "": // A failure, and not a refusal.
			return crudx.None, err
		case az.refusalIsInDoubt(*req):
			return crudx.None, problem.New(problem.Unavailable,
				"the handle or the PDS of %s cannot be looked up, and the rules of %q ask for it: try again shortly",
				call.Caller.DID, path)
		}
	}
	return allowed, nil
}

// refusalIsInDoubt reports whether a refused request might have been allowed, had the
// lookup of the caller's account not failed.
func (az *authorizer) refusalIsInDoubt(req capspec.Request) bool {
	did := req.Caller.DID
	account := az.accounts[did]
	if !account.HandleUnknown && !account.PDSUnknown {
		return false
	}
	// A deny that matches what is known stands, whatever else the lookup would have found.
	account.HandleUnknown = false
	if account.PDSUnknown {
		account.PDS = "" // It is only the last one seen.
		account.PDSUnknown = false
	}
	req.Accounts = maps.Clone(az.accounts)
	req.Accounts[did] = account
	if az.rules.Decide(&req).Reason == capspec.ReasonDenied {
		return false
	}
	// The account may have been looked up for another level. Without it, the evaluator says if this one needs it.
	delete(req.Accounts, did)
	return slices.Contains(az.rules.Decide(&req).Missing.Accounts, did)
}
