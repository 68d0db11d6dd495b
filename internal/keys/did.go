package keys

import (
	"encoding/base64"
	"errors"
	"fmt"
	"strings"

	"github.com/mr-tron/base58"
)

const (
	didKeyPrefix = "did:key:"
	didJWKPrefix = "did:jwk:"

	// maxBase58Bytes is enough for the largest RSA key. It is bounded because decoding takes quadratic time.
	maxBase58Bytes = 2048
)

// Multicodec prefixes, as varints.
const (
	codecEd25519   = "\xed\x01"
	codecSecp256k1 = "\xe7\x01"
	codecP256      = "\x80\x24"
	codecRSA       = "\x85\x24"
)

// FromDID returns the key that a did:key or a did:jwk spells out.
func FromDID(did string) (Public, error) {
	if encoded, ok := strings.CutPrefix(did, didKeyPrefix); ok {
		key, err := fromMultibase(encoded)
		if err != nil {
			return Public{}, fmt.Errorf("unusable did:key: %w", err)
		}
		// A key has one did:key, so that a rule naming it cannot be sidestepped.
		if key.did != did {
			return Public{}, fmt.Errorf("the did:key is not in canonical form; write it as %s", key.did)
		}
		return key, nil
	}
	if encoded, ok := strings.CutPrefix(did, didJWKPrefix); ok {
		data, err := base64.RawURLEncoding.DecodeString(encoded)
		if err != nil {
			return Public{}, errors.New("unusable did:jwk: it must end with a JWK in base64url without padding")
		}
		key, err := fromJWK(data)
		if err != nil {
			return Public{}, fmt.Errorf("unusable did:jwk: %w", err)
		}
		return key, nil
	}
	return Public{}, errors.New("only a did:key or a did:jwk spells out a key; resolve any other DID")
}

func didKey(codec string, key []byte) string {
	return didKeyPrefix + "z" + base58.Encode(append([]byte(codec), key...))
}

func fromMultibase(encoded string) (Public, error) {
	data, err := decodeMultibase(encoded)
	if err != nil {
		return Public{}, err
	}
	return fromMulticodec(data)
}

func fromMulticodec(data []byte) (Public, error) {
	if len(data) < 2 {
		return Public{}, errors.New("the key is too short; check that it was copied whole")
	}
	codec := string(data[:2])
	key := data[2:]
	switch codec {
	case codecEd25519:
		return fromEd25519(key)
	case codecSecp256k1:
		return fromSecp256k1(key)
	case codecP256:
		return fromP256(key)
	case codecRSA:
		return fromPKCS1(key)
	}
	if codec[0] >= 0x80 && codec[1] == 0x26 { // The codecs from 0x1300 up are private keys.
		return Public{}, errPrivate
	}
	return Public{}, errUnsupported
}

func decodeMultibase(encoded string) ([]byte, error) {
	rest, ok := strings.CutPrefix(encoded, "z")
	if !ok {
		return nil, errors.New(`the key is not in base58btc; its multibase form must start with "z"`)
	}
	return decodeBase58(rest)
}

func decodeBase58(encoded string) ([]byte, error) {
	if len(encoded) > maxBase58Bytes {
		return nil, fmt.Errorf("the key is too long; no supported key needs over %d characters", maxBase58Bytes)
	}
	data, err := base58.Decode(encoded)
	if err != nil {
		return nil, errors.New("the key is not base58; check that it was copied whole")
	}
	return data, nil
}
