package identitytest

import (
	"crypto/rand"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/caphub/caphub/capspec"
	"github.com/caphub/caphub/internal/keys"
)

// Account is a did:plc in a [Directory].
type Account struct {
	DID capspec.DID

	directory *Directory
	key       *keys.Private
	handle    string
	services  map[string]string
}

// Create adds an account with a new DID and a new secp256k1 key. Its handle is
// verified both ways. Either handle or pdsURL may be empty.
func (d *Directory) Create(handle, pdsURL string) *Account {
	did := capspec.DID("did:plc:" + strings.ToLower(rand.Text()[:24]))
	a := &Account{DID: did, directory: d, services: map[string]string{}}
	a.RotateKey()
	a.SetHandle(handle)
	a.SetPDS(pdsURL)
	d.locked(func() { d.accounts[a.DID] = a })
	return a
}

// Key returns the current "#atproto" key.
func (a *Account) Key() (key *keys.Private) {
	a.directory.locked(func() { key = a.key })
	return key
}

// Token returns a token for audience, signed by the current key, that is good for
// the next hour by the real clock.
func (a *Account) Token(audience string) string {
	token, err := a.Key().Token(string(a.DID), audience, time.Now(), time.Hour)
	require.NoError(a.directory.t, err)
	return token
}

// SetKey replaces the "#atproto" key.
func (a *Account) SetKey(key *keys.Private) { a.directory.locked(func() { a.key = key }) }

// RotateKey replaces the "#atproto" key with a new one.
func (a *Account) RotateKey() {
	key, err := keys.Generate(keys.ES256K)
	require.NoError(a.directory.t, err)
	a.SetKey(key)
}

// SetHandle moves the account to a handle, in both directions, and frees its old one.
func (a *Account) SetHandle(handle string) {
	d := a.directory
	d.locked(func() {
		maps.DeleteFunc(d.handles, func(_ string, did capspec.DID) bool { return did == a.DID })
		a.handle = handle
		if handle != "" {
			d.handles[strings.ToLower(handle)] = a.DID
		}
	})
}

// ClaimHandle puts a handle in the document without the consent of its domain.
func (a *Account) ClaimHandle(handle string) { a.directory.locked(func() { a.handle = handle }) }

// SetPDS names the account's PDS, or none if url is empty.
func (a *Account) SetPDS(url string) { a.SetService(pdsType, url) }

// SetService names the endpoint of a service, such as "IdentityHub", or none if url is empty.
func (a *Account) SetService(serviceType, url string) {
	a.directory.locked(func() { a.services[serviceType] = url })
}

// Delete makes the DID unknown to the directory.
func (a *Account) Delete() { a.directory.locked(func() { delete(a.directory.accounts, a.DID) }) }

const pdsType = "AtprotoPersonalDataServer"

// document returns the account's DID document. The directory's lock must be held.
func (a *Account) document() object {
	var names []string
	if a.handle != "" {
		names = []string{"at://" + a.handle}
	}
	var services []object
	for _, serviceType := range slices.Sorted(maps.Keys(a.services)) {
		id := "#" + serviceType
		if serviceType == pdsType {
			id = "#atproto_pds"
		}
		if url := a.services[serviceType]; url != "" {
			services = append(services, object{"id": id, "type": serviceType, "serviceEndpoint": url})
		}
	}
	return object{
		"id":          a.DID,
		"alsoKnownAs": names,
		"service":     services,
		"verificationMethod": []object{{
			"id":                 a.DID + "#atproto",
			"type":               "Multikey",
			"controller":         a.DID,
			"publicKeyMultibase": a.key.Public().Multibase(),
		}},
	}
}
