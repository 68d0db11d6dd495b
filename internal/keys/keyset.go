package keys

import (
	"crypto"
	"crypto/ecdsa"
	"crypto/ed25519"
	"crypto/elliptic"
	"crypto/rsa"
	"errors"
	"fmt"
	"slices"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"
	"github.com/golang-jwt/jwt/v5"
)

// minSetRSABits is the least that crypto/rsa verifies with. A provider's key is the
// operator's choice, so it is not held to minRSABits.
const minSetRSABits = 1024

// KeySet is the signing keys of a JWK Set, such as an OIDC provider publishes. Unlike a
// [Public], one of its RSA keys serves several algorithms.
type KeySet struct {
	// Skipped are the first of its other keys, with the reasons.
	Skipped SkippedKeys

	keys []setKey
}

type setKey struct {
	family string // the key's curve, or "RSA"
	public crypto.PublicKey
}

// setAlgorithm is a JWS algorithm, and the one family of keys that it may be used with.
type setAlgorithm struct {
	// method is named directly, since any import can replace what golang-jwt's registry holds.
	method jwt.SigningMethod
	family string
}

var setAlgorithms = []setAlgorithm{
	{jwt.SigningMethodRS256, "RSA"}, {jwt.SigningMethodRS384, "RSA"}, {jwt.SigningMethodRS512, "RSA"},
	{jwt.SigningMethodPS256, "RSA"}, {jwt.SigningMethodPS384, "RSA"}, {jwt.SigningMethodPS512, "RSA"},
	{jwt.SigningMethodES256, "P-256"}, {jwt.SigningMethodES384, "P-384"}, {jwt.SigningMethodES512, "P-521"},
	{jwt.SigningMethodEdDSA, "Ed25519"},
}

var setCurves = map[string]elliptic.Curve{"P-256": elliptic.P256(), "P-384": elliptic.P384(), "P-521": elliptic.P521()}

// KeySetAlgorithms returns the algorithms that [KeySet.Verify] knows.
func KeySetAlgorithms() []string {
	names := make([]string, len(setAlgorithms))
	for i, algorithm := range setAlgorithms {
		names[i] = algorithm.method.Alg()
	}
	return names
}

// ParseKeySet reads a JWK Set. A key that cannot be used is passed over, so that it does
// not take the others with it.
func ParseKeySet(data []byte) (*KeySet, error) {
	var raw struct {
		Keys []jsontext.Value `json:"keys"`
	}
	if json.Unmarshal(data, &raw) != nil || raw.Keys == nil {
		return nil, errors.New(`it is not a JSON object with each member once and a list in "keys"`)
	}
	set := &KeySet{}
	for _, value := range raw.Keys {
		key, err := parseSetKey(value)
		if err != nil {
			set.Skipped.add(keyID(value), err)
			continue
		}
		set.keys = append(set.keys, key)
	}
	return set, nil
}

// keyID returns the "kid" of a JWK, or "" if it has none that can be read.
func keyID(value jsontext.Value) string {
	var named struct {
		ID string `json:"kid"`
	}
	if json.Unmarshal(value, &named) != nil {
		return ""
	}
	return named.ID
}

func parseSetKey(data []byte) (setKey, error) {
	key, err := parseJWK(data)
	if err != nil {
		return setKey{}, err
	}
	hasOperations := key.Operations != nil && key.Operations.Kind() != 'n'
	if hasOperations && !slices.Contains(readStrings(key.Operations), "verify") {
		return setKey{}, unsupported(ErrNotForSigning)
	}
	curve := setCurves[key.Curve]
	switch {
	case key.Type == "RSA":
		public, err := key.rsa()
		if err != nil {
			return setKey{}, err
		}
		return setKey{"RSA", public}, checkSetRSA(public)
	case key.Type == "EC" && curve != nil:
		coordinateBytes := (curve.Params().BitSize + 7) / 8
		public, err := ecdsa.ParseUncompressedPublicKey(curve, key.point(coordinateBytes))
		if err != nil {
			return setKey{}, fmt.Errorf("the key is not a point on %s", key.Curve)
		}
		return setKey{key.Curve, public}, nil
	case key.Type == "OKP" && key.Curve == "Ed25519":
		return setKey{key.Curve, ed25519.PublicKey(key.X)}, checkEd25519(key.X)
	}
	return setKey{}, key.errUnknownType()
}

func checkSetRSA(key *rsa.PublicKey) error {
	if bits := key.N.BitLen(); bits < minSetRSABits {
		return fmt.Errorf(`the RSA key has %d bits in "n", which is too few`, bits)
	}
	return checkRSANumbers(key)
}

// Verify checks that some key of the set made a JWS signature of message with algorithm.
func (s *KeySet) Verify(algorithm string, message, signature []byte) error {
	i := slices.IndexFunc(setAlgorithms, func(a setAlgorithm) bool { return a.method.Alg() == algorithm })
	if i < 0 {
		return errSignature
	}
	chosen := setAlgorithms[i]
	text := string(message)
	for _, key := range s.keys {
		if key.family == chosen.family && chosen.method.Verify(text, signature, key.public) == nil {
			return nil
		}
	}
	return errSignature
}
