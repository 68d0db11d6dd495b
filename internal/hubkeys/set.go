package hubkeys

import (
	"crypto/aes"
	"crypto/cipher"
	"fmt"
	"slices"

	"github.com/caphub/caphub/internal/keys"
	"github.com/caphub/caphub/internal/registry"
	"github.com/caphub/caphub/internal/store"
)

// Set is the keys that are in force at one moment. It never changes.
type Set struct {
	Identity Accepted[*keys.Private]
	Registry Accepted[*registry.Key]
	Cursor   Accepted[cipher.AEAD]
}

// Accepted is the generations of one key that are published and accepted. The one that
// signs comes first, for readers that take only one.
type Accepted[K any] []Numbered[K]

// Numbered is a key with the number of its generation.
type Numbered[K any] struct {
	Generation int
	Key        K
}

// Signer returns the key that signs.
func (a Accepted[K]) Signer() K { return a[0].Key }

func parseSet(stored store.HubKeys) (set *Set, err error) {
	set = &Set{}
	if set.Identity, err = parseAccepted(stored, Identity, keys.ParsePrivate); err != nil {
		return nil, err
	}
	if set.Registry, err = parseAccepted(stored, Registry, registry.ParseKey); err != nil {
		return nil, err
	}
	if set.Cursor, err = parseAccepted(stored, Cursor, NewAEAD); err != nil {
		return nil, err
	}
	return set, nil
}

func parseAccepted[K any](stored store.HubKeys, name Name, parse func([]byte) (K, error)) (Accepted[K], error) {
	var accepted Accepted[K]
	for _, generation := range Schedule(stored, name) {
		key, err := parse(generation.Material)
		if err != nil {
			return nil, fmt.Errorf(`parsing the hub's %s key: %w; "caphub rotate-keys %[1]s --leaked" replaces it`, name, err)
		}
		at := len(accepted)
		if generation.State == Signing {
			at = 0
		}
		accepted = slices.Insert(accepted, at, Numbered[K]{Generation: generation.Generation, Key: key})
	}
	if len(accepted) == 0 {
		return nil, fmt.Errorf(`the database has no %s key: "caphub rotate-keys %[1]s" makes one`, name)
	}
	return accepted, nil
}

// NewAEAD returns the cipher that the hub seals with: AES-GCM, with a random nonce.
func NewAEAD(key []byte) (cipher.AEAD, error) {
	block, err := aes.NewCipher(key)
	if err != nil {
		return nil, err
	}
	return cipher.NewGCMWithRandomNonce(block)
}
