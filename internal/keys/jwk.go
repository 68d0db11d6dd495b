package keys

import (
	"bytes"
	"crypto/rsa"
	"errors"
	"fmt"
	"math/big"
	"slices"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"
)

// jwk holds the members of a JWK that make up the key. Certificates and thumbprints
// are not read, so a fault in them costs nothing.
type jwk struct {
	Type  string      `json:"kty"`
	Curve string      `json:"crv"`
	Use   string      `json:"use"`
	X     base64Bytes `json:"x"`
	Y     base64Bytes `json:"y"`
	N     base64Bytes `json:"n"`
	E     base64Bytes `json:"e"`

	Operations jsontext.Value `json:"key_ops"`
}

type base64Bytes []byte

func (b *base64Bytes) UnmarshalText(text []byte) (err error) {
	*b, err = decodeBase64(string(text))
	return err
}

// ErrNotForSigning means that a key is marked for another use, such as encryption.
var ErrNotForSigning = errors.New(`its "use" or "key_ops" is not for signatures`)

// parseJWK reads the JWK of a public key whose "use", if it has one, is signing.
func parseJWK(data []byte) (jwk, error) {
	var members map[string]any
	if json.Unmarshal(data, &members) == nil && isPrivateJWK(members) {
		return jwk{}, errPrivate
	}
	var key jwk
	if err := json.Unmarshal(data, &key); err != nil || key.Type == "" {
		return jwk{}, errors.New(`the JWK is malformed; it needs "kty", each member once, and numbers in base64url`)
	}
	if key.Use != "" && key.Use != "sig" {
		return jwk{}, unsupported(ErrNotForSigning)
	}
	return key, nil
}

func fromJWK(data []byte) (Public, error) {
	key, err := parseJWK(data)
	if err != nil {
		return Public{}, err
	}
	var operations []string
	if key.Operations != nil && json.Unmarshal(key.Operations, &operations) != nil {
		return Public{}, errors.New(`the JWK is malformed; its "key_ops" must be a list of strings`)
	}
	if operations != nil && !slices.Contains(operations, "verify") {
		return Public{}, unsupported(ErrNotForSigning)
	}
	switch {
	case key.Type == "OKP" && key.Curve == "Ed25519":
		return fromEd25519(key.X)
	case key.Type == "EC" && key.Curve == "P-256":
		return fromP256(key.point(scalarBytes))
	case key.Type == "EC" && key.Curve == "secp256k1":
		return fromSecp256k1(key.point(scalarBytes))
	case key.Type == "EC" && (key.Curve == "P-256K" || key.Curve == "K-256"): // Drafts' names for secp256k1.
		return olderForm(fromSecp256k1(key.point(scalarBytes)))
	case key.Type == "RSA":
		public, err := key.rsa()
		if err != nil {
			return Public{}, err
		}
		return fromRSA(public)
	}
	return Public{}, key.errUnknownType()
}

func (k jwk) errUnknownType() error {
	return unsupported(fmt.Errorf(`the hub checks no signature with "kty" %.20q and "crv" %.20q`, k.Type, k.Curve))
}

func (k jwk) rsa() (*rsa.PublicKey, error) {
	exponent := new(big.Int).SetBytes(k.E)
	if exponent.BitLen() > 31 {
		return nil, errors.New("the RSA exponent is too large; use 65537")
	}
	return &rsa.PublicKey{N: new(big.Int).SetBytes(k.N), E: int(exponent.Int64())}, nil
}

// point returns the uncompressed SEC 1 point with coordinates of size bytes, or nil if one
// is too large. Libraries that write them as integers drop leading zeros, or add one for the sign.
func (k jwk) point(size int) []byte {
	x := bytes.TrimLeft(k.X, "\x00")
	y := bytes.TrimLeft(k.Y, "\x00")
	if len(x) > size || len(y) > size {
		return nil
	}
	return slices.Concat([]byte{uncompressedTag}, make([]byte, size-len(x)), x, make([]byte, size-len(y)), y)
}

func isPrivateJWK(members map[string]any) bool {
	return members["kty"] != nil && slices.ContainsFunc(
		[]string{"d", "p", "q", "dp", "dq", "qi", "oth", "k"},
		func(name string) bool { return members[name] != nil })
}
