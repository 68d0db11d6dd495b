package client

import (
	"context"
	"slices"
	"sync"
	"time"

	"github.com/caphub/caphub/capspec"
	"github.com/caphub/caphub/internal/keys"
)

// A token is used again and again, so that the hub checks its signature once.
const (
	tokenLife  = 10 * time.Minute
	tokenReuse = 5 * time.Minute
)

// Key is a private key, and the [TokenSource] that signs with it.
type Key struct {
	private *keys.Private
	did     capspec.DID
	// scope is nil unless its tokens are narrowed.
	scope *capspec.Scope

	mu              sync.Mutex
	token, audience string
	minted          time.Time
}

// GenerateKey returns a new Ed25519 key.
func GenerateKey() (*Key, error) { return newKey(keys.Generate(keys.EdDSA)) }

// ParseKey reads an Ed25519, P-256, secp256k1 or RSA private key in PEM.
func ParseKey(pem []byte) (*Key, error) { return newKey(keys.ParsePrivate(pem)) }

func newKey(private *keys.Private, err error) (*Key, error) {
	if err != nil {
		return nil, err
	}
	return &Key{private: private, did: capspec.DID(private.Public().DID())}, nil
}

// PEM returns the private key as [ParseKey] reads it.
func (k *Key) PEM() []byte { return k.private.PEM() }

// DID returns who the key signs as: its did:key, unless it came from [Key.As].
func (k *Key) DID() capspec.DID { return k.did }

// As returns the key signing as another DID, whose document must list it.
func (k *Key) As(did capspec.DID) *Key { return &Key{private: k.private, did: did, scope: k.scope} }

// Narrowed returns the key signing tokens that are good only within a scope, which takes the place of any that it had.
func (k *Key) Narrowed(scope ...capspec.ScopeEntry) *Key {
	return &Key{private: k.private, did: k.did, scope: new(capspec.Scope(slices.Clone(scope)))}
}

// Sign returns a new token for the hub at the URL audience. A hub accepts a life of up to an hour.
func (k *Key) Sign(audience string, life time.Duration) (string, error) {
	if k.scope != nil {
		return k.private.NarrowedToken(string(k.did), audience, time.Now(), life, k.scope)
	}
	return k.private.Token(string(k.did), audience, time.Now(), life)
}

// Token returns a token with at least five minutes left.
func (k *Key) Token(_ context.Context, audience string) (string, error) {
	k.mu.Lock()
	defer k.mu.Unlock()
	// Round(0) makes it the wall clock, which runs on while a machine sleeps.
	now := time.Now().Round(0)
	if audience != k.audience || now.Sub(k.minted).Abs() > tokenReuse {
		token, err := k.Sign(audience, tokenLife)
		if err != nil {
			return "", err
		}
		k.token = token
		k.audience = audience
		k.minted = now
	}
	return k.token, nil
}
