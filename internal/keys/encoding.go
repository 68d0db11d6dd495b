package keys

import (
	"encoding/base64"
	"encoding/hex"
	"errors"
	"strings"
)

// decodeBase64 reads either alphabet, with or without padding. JOSE allows only base64url
// without padding, but published keys come in all four spellings.
func decodeBase64(encoded string) ([]byte, error) {
	encoded = strings.TrimRight(encoded, "=")
	encoded = strings.ReplaceAll(encoded, "+", "-")
	encoded = strings.ReplaceAll(encoded, "/", "_")
	data, err := base64.RawURLEncoding.DecodeString(encoded)
	if err != nil {
		return nil, errors.New("the key is not base64; check that it was copied whole")
	}
	return data, nil
}

func decodeHex(encoded string) ([]byte, error) {
	data, err := hex.DecodeString(strings.TrimPrefix(encoded, "0x"))
	if err != nil {
		return nil, errors.New("the key is not hexadecimal; check that it was copied whole")
	}
	return data, nil
}

// decodeAnyMultibase also reads the bases that a document may use, and a did:key may not.
func decodeAnyMultibase(encoded string) ([]byte, error) {
	if encoded != "" {
		switch encoded[0] {
		case 'f', 'F':
			return decodeHex(encoded[1:])
		case 'm', 'M', 'u', 'U':
			return decodeBase64(encoded[1:])
		}
	}
	return decodeMultibase(encoded)
}
