package hub

import (
	"context"
	"errors"
	"slices"

	"github.com/caphub/caphub/capspec"
	"github.com/caphub/caphub/internal/identity"
)

// withAccounts has ask put req to the evaluator. Ask returns the DIDs whose accounts
// were missing. They are looked up and added to req, until none is missing.
func (az *authorizer) withAccounts(ctx context.Context, req *capspec.Request, ask func() []capspec.DID) error {
	for {
		req.Now = az.now
		req.Accounts = az.accounts
		missing := ask()
		if len(missing) == 0 {
			return nil
		}
		if err := az.lookUp(ctx, missing); err != nil {
			return err
		}
	}
}

// lookUp adds the accounts of DIDs to what the evaluator is told.
func (az *authorizer) lookUp(ctx context.Context, dids []capspec.DID) error {
	if az.accounts == nil {
		az.accounts = make(map[capspec.DID]capspec.Account, len(dids))
	}
	for _, did := range dids {
		account, cached := az.hub.Accounts.Cached(did)
		if !cached && az.tx != nil {
			return az.postpone(func(ctx context.Context) error { return az.lookUp(ctx, dids) })
		}
		if !cached {
			account = az.hub.Accounts.Lookup(ctx, did)
		}
		az.accounts[did] = account
	}
	return ctx.Err()
}

// held is [capspec.Index.Held] with the caller's account, if that matters.
// Specs that it is still unsure of are among them.
func (az *authorizer) held(ctx context.Context, caller capspec.Caller) ([]*capspec.Spec, error) {
	// Without the account, every spec for a handle or a PDS would be gathered as unsure.
	if _, cached := az.hub.Accounts.Cached(caller.DID); cached {
		if err := az.lookUp(ctx, []capspec.DID{caller.DID}); err != nil {
			return nil, err
		}
	}
	req := capspec.Request{Caller: caller}
	var held, unsure []*capspec.Spec
	err := az.withAccounts(ctx, &req, func() []capspec.DID {
		held, unsure = az.rules.Held(&req)
		if _, lookedUp := az.accounts[caller.DID]; lookedUp || len(unsure) == 0 {
			return nil
		}
		return []capspec.DID{caller.DID}
	})
	return append(held, unsure...), err
}

// signingKeys are the keys in a DID's document, each as a did:key.
type signingKeys struct {
	listed []capspec.DID
	// unknown says that the document could not be fetched.
	unknown bool
}

func (k signingKeys) mayHold(key capspec.DID) bool {
	return k.unknown || slices.Contains(k.listed, key)
}

// keysOf returns the keys that a DID can sign with. One without a document has none.
func (az *authorizer) keysOf(ctx context.Context, did capspec.DID) (signingKeys, error) {
	if keys, known := az.keys[did]; known {
		return keys, nil
	}
	if az.tx != nil {
		return signingKeys{}, az.postpone(func(ctx context.Context) error {
			_, err := az.keysOf(ctx, did)
			return err
		})
	}
	document, err := az.hub.Resolver.Resolve(ctx, did)
	keys := signingKeys{unknown: err != nil && !errors.Is(err, identity.ErrNotFound)}
	if err == nil {
		for _, key := range document.Keys {
			keys.listed = append(keys.listed, capspec.DID(key.DID()))
		}
	}
	if az.keys == nil {
		az.keys = map[capspec.DID]signingKeys{}
	}
	az.keys[did] = keys
	return keys, ctx.Err()
}
