package keys

import (
	"crypto/rsa"
	"encoding/base64"
	"errors"
	"math/big"
	"slices"

	"github.com/go-json-experiment/json"
)

type jwk struct {
	Type       string    `json:"kty"`
	Curve      string    `json:"crv"`
	Use        string    `json:"use"`
	Operations []string  `json:"key_ops"`
	X          base64URL `json:"x"`
	Y          base64URL `json:"y"`
	N          base64URL `json:"n"`
	E          base64URL `json:"e"`
}

type base64URL []byte

func (b *base64URL) UnmarshalText(text []byte) (err error) {
	*b, err = base64.RawURLEncoding.DecodeString(string(text))
	return err
}

func fromJWK(data []byte) (Public, error) {
	var members map[string]any
	if json.Unmarshal(data, &members) == nil && isPrivateJWK(members) {
		return Public{}, errPrivate
	}
	var key jwk
	if err := json.Unmarshal(data, &key); err != nil || key.Type == "" {
		return Public{}, errors.New(`the JWK is malformed; it needs "kty", each member once, and numbers in base64url without padding`)
	}
	if key.Use != "" && key.Use != "sig" || key.Operations != nil && !slices.Contains(key.Operations, "verify") {
		return Public{}, errUnsupported
	}
	switch {
	case key.Type == "OKP" && key.Curve == "Ed25519":
		return fromEd25519(key.X)
	case key.Type == "EC" && key.Curve == "P-256":
		return fromP256(key.point())
	case key.Type == "EC" && key.Curve == "secp256k1":
		return fromSecp256k1(key.point())
	case key.Type == "RSA":
		exponent := new(big.Int).SetBytes(key.E)
		if exponent.BitLen() > 31 {
			return Public{}, errors.New("the RSA exponent is too large; use 65537")
		}
		return fromRSA(&rsa.PublicKey{N: new(big.Int).SetBytes(key.N), E: int(exponent.Int64())})
	}
	return Public{}, errUnsupported
}

// point returns the uncompressed SEC 1 point, or nil if a coordinate has the wrong size.
func (k jwk) point() []byte {
	if len(k.X) != scalarBytes || len(k.Y) != scalarBytes {
		return nil
	}
	return slices.Concat([]byte{uncompressedTag}, k.X, k.Y)
}

func isPrivateJWK(members map[string]any) bool {
	return members["kty"] != nil && slices.ContainsFunc(
		[]string{"d", "p", "q", "dp", "dq", "qi", "oth", "k"},
		func(name string) bool { return members[name] != nil })
}
