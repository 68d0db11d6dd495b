// Package keys reads the public keys that DIDs and DID documents name, checks
// their signatures, and holds the private keys that sign tokens. It uses neither
// the network nor the clock.
package keys

import (
	"crypto"
	"crypto/ecdsa"
	"crypto/ed25519"
	"crypto/elliptic"
	"crypto/rsa"
	"crypto/sha256"
	"crypto/x509"
	"errors"
	"fmt"
	"math"
	"math/big"
	"strings"

	"github.com/bluesky-social/indigo/atproto/atcrypto"
)

// The JWS algorithms. Each type of key has exactly one.
const (
	EdDSA  = "EdDSA"
	ES256  = "ES256"
	ES256K = "ES256K"
	RS256  = "RS256"
)

const (
	minRSABits = 2048
	maxRSABits = 8192

	// scalarBytes is the size of a coordinate, or of half a signature, on both ECDSA curves.
	scalarBytes       = 32
	compressedBytes   = 1 + scalarBytes
	uncompressedBytes = 1 + 2*scalarBytes
	// uncompressedTag is the first byte of an uncompressed SEC 1 point.
	uncompressedTag = 4
)

var (
	errUnsupported = errors.New("the key is of an unsupported type; use an Ed25519, P-256, secp256k1 or RSA signing key")
	errPrivate     = errors.New("it holds private key material; replace that key, and give only the public half of the new one")
	errSignature   = errors.New("the signature does not match the key")
)

// Public is an Ed25519, P-256, secp256k1 or RSA public key. The zero Public
// verifies nothing. Compare two keys by their DID.
type Public struct {
	did       string
	algorithm string
	key       crypto.PublicKey
}

// DID returns the key's canonical did:key, which is the same however the key was written.
func (p Public) DID() string { return p.did }

// Multibase returns the key as the publicKeyMultibase of a Multikey.
func (p Public) Multibase() string { return strings.TrimPrefix(p.did, didKeyPrefix) }

// Algorithm returns the one JWS algorithm that the key signs with.
func (p Public) Algorithm() string { return p.algorithm }

// Verify checks a JWS signature of message. An ECDSA signature is R and S side by
// side, never DER. A high S is accepted, since most JWT libraries produce one.
func (p Public) Verify(message, signature []byte) error {
	var ok bool
	switch key := p.key.(type) {
	case ed25519.PublicKey:
		ok = ed25519.Verify(key, message, signature)
	case *ecdsa.PublicKey:
		digest := sha256.Sum256(message)
		ok = len(signature) == 2*scalarBytes && ecdsa.Verify(key, digest[:],
			new(big.Int).SetBytes(signature[:scalarBytes]), new(big.Int).SetBytes(signature[scalarBytes:]))
	case *atcrypto.PublicKeyK256:
		ok = key.HashAndVerifyLenient(message, signature) == nil
	case *rsa.PublicKey:
		digest := sha256.Sum256(message)
		ok = rsa.VerifyPKCS1v15(key, crypto.SHA256, digest[:], signature) == nil
	}
	if !ok {
		return errSignature
	}
	return nil
}

func fromEd25519(point []byte) (Public, error) {
	if err := checkEd25519(point); err != nil {
		return Public{}, err
	}
	return Public{didKey(codecEd25519, point), EdDSA, ed25519.PublicKey(point)}, nil
}

// fromP256 takes a SEC 1 point, compressed or not.
func fromP256(point []byte) (Public, error) {
	if x, y := elliptic.UnmarshalCompressed(elliptic.P256(), point); x != nil {
		point = make([]byte, uncompressedBytes)
		point[0] = uncompressedTag
		x.FillBytes(point[1:compressedBytes])
		y.FillBytes(point[compressedBytes:])
	}
	key, err := ecdsa.ParseUncompressedPublicKey(elliptic.P256(), point)
	if err != nil {
		return Public{}, errors.New("the key is not a point on P-256; check that it was copied whole")
	}
	// A compressed point is 2 for an even y or 3 for an odd one, and then x.
	parity := point[uncompressedBytes-1] & 1
	compressed := append([]byte{2 | parity}, point[1:compressedBytes]...)
	return Public{didKey(codecP256, compressed), ES256, key}, nil
}

// fromSecp256k1 takes a SEC 1 point, compressed or not.
func fromSecp256k1(point []byte) (Public, error) {
	parse := atcrypto.ParsePublicUncompressedBytesK256
	if len(point) == compressedBytes {
		parse = atcrypto.ParsePublicBytesK256
	}
	key, err := parse(point)
	if err != nil {
		return Public{}, errors.New("the key is not a point on secp256k1; check that it was copied whole")
	}
	return Public{didKey(codecSecp256k1, key.Bytes()), ES256K, key}, nil
}

func fromRSA(key *rsa.PublicKey) (Public, error) {
	if bits := key.N.BitLen(); bits < minRSABits || bits > maxRSABits {
		return Public{}, fmt.Errorf("the RSA key has %d bits; use one of %d to %d", bits, minRSABits, maxRSABits)
	}
	if err := checkRSANumbers(key); err != nil {
		return Public{}, err
	}
	return Public{didKey(codecRSA, x509.MarshalPKCS1PublicKey(key)), RS256, key}, nil
}

func checkRSANumbers(key *rsa.PublicKey) error {
	if key.N.Bit(0) == 0 || key.E < 3 || key.E%2 == 0 || key.E > math.MaxInt32 {
		return errors.New("the RSA key has an impossible modulus or exponent; check that it was copied whole")
	}
	return nil
}

func fromPKCS1(der []byte) (Public, error) {
	key, err := x509.ParsePKCS1PublicKey(der)
	if err != nil {
		return Public{}, errors.New("the RSA key is not in PKCS #1 form; check that it was copied whole")
	}
	return fromRSA(key)
}

func fromCrypto(key crypto.PublicKey) (Public, error) {
	switch key := key.(type) {
	case ed25519.PublicKey:
		return fromEd25519(key)
	case *rsa.PublicKey:
		return fromRSA(key)
	case *atcrypto.PublicKeyK256:
		return fromSecp256k1(key.Bytes())
	case *ecdsa.PublicKey:
		if point, err := key.Bytes(); err == nil && key.Curve == elliptic.P256() {
			return fromP256(point)
		}
	}
	return Public{}, errUnsupported
}
