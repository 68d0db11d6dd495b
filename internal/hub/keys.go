package hub

import (
	"context"

	"github.com/caphub/caphub/internal/keys"
)

// IdentityKey is a key in the hub's DID document.
type IdentityKey struct {
	Generation int
	Public     keys.Public
}

// IdentityKeys returns the keys that the hub's DID document lists, the signing one first.
func (h *Hub) IdentityKeys(ctx context.Context) ([]IdentityKey, error) {
	current, err := h.Keys.Current(ctx)
	if err != nil {
		return nil, err
	}
	var listed []IdentityKey
	for _, accepted := range current.Identity {
		listed = append(listed, IdentityKey{Generation: accepted.Generation, Public: accepted.Key.Public()})
	}
	return listed, nil
}

// RegistryCertificates returns, in PEM, the certificates that a registry must trust, the signing one first.
func (h *Hub) RegistryCertificates(ctx context.Context) ([]byte, error) {
	current, err := h.Keys.Current(ctx)
	if err != nil {
		return nil, err
	}
	var bundle []byte
	for _, accepted := range current.Registry {
		bundle = append(bundle, accepted.Key.Certificate()...)
	}
	return bundle, nil
}
