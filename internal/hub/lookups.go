package hub

import (
	"context"
	"errors"
	"slices"

	"github.com/caphub/caphub/capspec"
	"github.com/caphub/caphub/internal/identity"
	"github.com/caphub/caphub/internal/store"
)

var errLookUpFirst = errors.New("a lookup must be made outside the transaction")

// transact runs fn in a transaction. No lock is held while someone else's server
// is asked about an account: fn is rolled back instead, and runs again after.
func (j *judge) transact(ctx context.Context, fn func(context.Context, *store.Tx) error) error {
	for {
		err := j.tree().Transact(ctx, func(ctx context.Context, tx *store.Tx) error {
			j.tx = tx
			return fn(ctx, tx)
		})
		j.tx = nil
		if !errors.Is(err, errLookUpFirst) {
			return err
		}
		if err := j.postponed(ctx); err != nil {
			return err
		}
	}
}

// lookUp adds the accounts of DIDs to what the evaluator is told.
func (j *judge) lookUp(ctx context.Context, dids []capspec.DID) error {
	if j.accounts == nil {
		j.accounts = make(map[capspec.DID]capspec.Account, len(dids))
	}
	for _, did := range dids {
		account, cached := j.hub.Accounts.Cached(did)
		if !cached && j.tx != nil {
			j.postponed = func(ctx context.Context) error { return j.lookUp(ctx, dids) }
			return errLookUpFirst
		}
		if !cached {
			account = j.hub.Accounts.Lookup(ctx, did)
		}
		j.accounts[did] = account
	}
	return ctx.Err()
}

// held is [capspec.Index.Held] with the caller's account, if that matters.
func (j *judge) held(ctx context.Context, caller capspec.Caller) (held, unsure []*capspec.Spec, err error) {
	req := capspec.Request{Caller: caller, Now: j.now, Accounts: j.accounts}
	held, unsure = j.rules.Held(&req)
	if _, asked := j.accounts[caller.DID]; len(unsure) == 0 || asked {
		return held, unsure, nil
	}
	if err := j.lookUp(ctx, []capspec.DID{caller.DID}); err != nil {
		return nil, nil, err
	}
	return j.held(ctx, caller)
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
func (j *judge) keysOf(ctx context.Context, did capspec.DID) (signingKeys, error) {
	if keys, known := j.keys[did]; known {
		return keys, nil
	}
	if j.tx != nil {
		j.postponed = func(ctx context.Context) error {
			_, err := j.keysOf(ctx, did)
			return err
		}
		return signingKeys{}, errLookUpFirst
	}
	document, err := j.hub.Resolver.Resolve(ctx, did)
	keys := signingKeys{unknown: err != nil && !errors.Is(err, identity.ErrNotFound)}
	if err == nil {
		for _, key := range document.Keys {
			keys.listed = append(keys.listed, capspec.DID(key.DID()))
		}
	}
	if j.keys == nil {
		j.keys = map[capspec.DID]signingKeys{}
	}
	j.keys[did] = keys
	return keys, ctx.Err()
}
