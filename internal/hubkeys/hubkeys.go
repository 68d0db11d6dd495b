// Package hubkeys keeps the hub's own keys, which all nodes share through the database.
//
// Each key has generations. A new one is first only published, so that whoever verifies
// can learn of it. It then signs, until the next takes over, and stays published until
// what it signed has run out. All these times are by the database's clock.
//
// [Rotate] changes the keys, and a node reads them through a [Ring].
package hubkeys

import (
	"crypto/rand"
	"fmt"
	"time"

	"github.com/caphub/caphub/internal/keys"
	"github.com/caphub/caphub/internal/registry"
)

// Name names one of the hub's keys. It is part of the storage format.
type Name string

// The hub's keys.
const (
	// Identity is in the hub's DID document, and signs its tokens for other hubs.
	Identity Name = "identity"
	// Registry signs the tokens for a container registry.
	Registry Name = "registry"
	// Cursor seals the cursors of listings.
	Cursor Name = "cursor"
)

// Names returns the names of all keys.
func Names() []Name { return []Name{Identity, Registry, Cursor} }

// ParseName reads the name of a key.
func ParseName(s string) (Name, error) {
	if _, known := policies[Name(s)]; !known {
		return "", fmt.Errorf("the hub has no key %.100q: name identity, registry or cursor", s)
	}
	return Name(s), nil
}

// MaxAge is how long a node uses the keys that it has read. So every node follows a
// change within this time, or fails what needs a key.
const MaxAge = 5 * time.Second

// policy says how a key is made, and how its generations overlap.
type policy struct {
	generate func() ([]byte, error)
	// lead is the usual time from when a generation is made until it signs, and minLead the least.
	lead, minLead time.Duration
	// linger is how long a generation stays accepted after the next has taken over.
	linger time.Duration
}

var policies = map[Name]policy{
	// Other hubs keep the DID document for five minutes, and a token lasts as long.
	Identity: {generate: generateIdentity, lead: 10 * time.Minute, minLead: 6 * time.Minute, linger: 15 * time.Minute},
	// An operator has to restart the registry with the new certificate. A token lasts five minutes.
	Registry: {generate: registry.GenerateKey, lead: 24 * time.Hour, minLead: 2 * MaxAge, linger: 15 * time.Minute},
	// A cursor has no end of its own.
	Cursor: {generate: generateSecret, lead: time.Minute, minLead: 2 * MaxAge, linger: 7 * 24 * time.Hour},
}

func generateIdentity() ([]byte, error) {
	key, err := keys.Generate(keys.EdDSA)
	if err != nil {
		return nil, err
	}
	return key.PEM(), nil
}

// generateSecret returns a key for AES-256.
func generateSecret() ([]byte, error) {
	material := make([]byte, 32)
	_, err := rand.Read(material)
	return material, err
}
