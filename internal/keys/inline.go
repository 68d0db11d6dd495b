package keys

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/go-json-experiment/json"
)

// Inline returns the keys of a DID document that stands in a spec as its grantee.
// Keys of unsupported types are passed over. A malformed key is an error, since
// its author would otherwise believe it granted or denied, and so is private key
// material anywhere in the document, which would be stored and shown.
//
// Stored specs are read with it too, so it must never refuse what it once took.
func Inline(data []byte) ([]Public, error) {
	var whole any
	var doc struct {
		Credentials []method `json:"authenticationCredential"`
		Methods     []method `json:"verificationMethod"`
	}
	// Private material is reported first, even in a malformed document: its key must be replaced.
	wholeErr := json.Unmarshal(data, &whole)
	if holdsPrivate(whole) {
		return nil, fmt.Errorf("the inline DID document is refused: %w", errPrivate)
	}
	if wholeErr != nil || json.Unmarshal(data, &doc) != nil {
		return nil, errors.New(`the inline DID document is malformed; it must be a JSON object with each member once, and a list of keys in "authenticationCredential" or "verificationMethod"`)
	}
	if n := len(doc.Credentials) + len(doc.Methods); n > maxKeys {
		return nil, fmt.Errorf("the inline DID document has %d keys; keep at most %d", n, maxKeys)
	}

	var found []Public
	var skipped SkippedKeys
	lists := []struct {
		name    string
		methods []method
	}{{"authenticationCredential", doc.Credentials}, {"verificationMethod", doc.Methods}}
	for _, list := range lists {
		for i, m := range list.methods {
			key, err := m.key()
			if errors.Is(err, errUnsupported) {
				skipped.add(m.ID, err)
				continue
			}
			if err != nil {
				return nil, fmt.Errorf("%s[%d] of the inline DID document is unusable: %w", list.name, i, err)
			}
			// A spec means the same whenever it is read, so the time in "revoked" does not count.
			if m.isMarkedRevoked() && !m.hasPlainForm() {
				skipped.add(m.ID, errRevoked)
				continue
			}
			found = appendKey(found, key)
		}
	}
	if len(found) == 0 {
		return nil, fmt.Errorf(`the inline DID document has no usable key; list an Ed25519, P-256, secp256k1 or RSA `+
			`public key in "authenticationCredential" or "verificationMethod"%s`, skipped.Note())
	}
	return found, nil
}

// holdsPrivate reports whether decoded JSON has private key material at any depth.
func holdsPrivate(value any) bool {
	switch value := value.(type) {
	case string:
		return isPrivatePEM(value)
	case []any:
		return slices.ContainsFunc(value, holdsPrivate)
	case map[string]any:
		for name, member := range value {
			if strings.HasPrefix(name, "privateKey") || strings.HasPrefix(name, "secretKey") || holdsPrivate(member) {
				return true
			}
		}
		return isPrivateJWK(value)
	}
	return false
}
