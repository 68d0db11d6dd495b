package keys

import (
	"crypto/ed25519"
	"errors"

	"github.com/go-json-experiment/json/jsontext"
)

// method is a verification method of a DID document: a public key in one of four forms.
type method struct {
	ID        string         `json:"id"`
	Type      string         `json:"type"`
	Multibase string         `json:"publicKeyMultibase"`
	Base58    string         `json:"publicKeyBase58"`
	PEM       string         `json:"publicKeyPem"`
	JWK       jsontext.Value `json:"publicKeyJwk"`
}

// key returns the method's key. The error is errUnsupported for a key that is merely of
// a form or a type that the hub does not use.
func (m method) key() (Public, error) {
	hasJWK := m.JWK != nil && m.JWK.Kind() != 'n'
	forms := 0
	for _, present := range []bool{hasJWK, m.Multibase != "", m.Base58 != "", m.PEM != ""} {
		if present {
			forms++
		}
	}
	switch {
	case forms == 0:
		return Public{}, errUnsupported
	case forms > 1:
		return Public{}, errors.New("the key is given in more than one form; keep one")
	case hasJWK:
		return fromJWK(m.JWK)
	case m.PEM != "":
		return fromPEM(m.PEM)
	}

	// Types older than Multikey name the curve themselves and give the bare key.
	var fromBare func([]byte) (Public, error)
	switch m.Type {
	case "Ed25519VerificationKey2018", "Ed25519VerificationKey2020":
		fromBare = fromEd25519
	case "EcdsaSecp256k1VerificationKey2019", "Secp256k1VerificationKey2018":
		fromBare = fromSecp256k1
	case "EcdsaSecp256r1VerificationKey2019", "P256Key2021":
		fromBare = fromP256
	case "Multikey", "":
	default:
		return Public{}, errUnsupported
	}

	if m.Base58 != "" {
		if fromBare == nil {
			return Public{}, errors.New(`a publicKeyBase58 does not say its curve; give a "type" such as Ed25519VerificationKey2018`)
		}
		data, err := decodeBase58(m.Base58)
		if err != nil {
			return Public{}, err
		}
		return fromBare(data)
	}
	data, err := decodeMultibase(m.Multibase)
	if err != nil {
		return Public{}, err
	}
	// No key with a multicodec prefix has the size of a bare one.
	isBare := len(data) == ed25519.PublicKeySize || len(data) == compressedBytes || len(data) == uncompressedBytes
	if isBare && fromBare != nil {
		return fromBare(data)
	}
	return fromMulticodec(data)
}
