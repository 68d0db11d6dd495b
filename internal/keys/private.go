package keys

import (
	"crypto"
	"crypto/ecdsa"
	"crypto/ed25519"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/rsa"
	"encoding/pem"
	"errors"
	"fmt"

	"github.com/bluesky-social/indigo/atproto/atcrypto"
)

// Private is a key that signs tokens.
type Private struct {
	key    crypto.PrivateKey
	public Public
	pkcs8  []byte
}

// Generate makes a new key for [EdDSA], [ES256], [ES256K] or [RS256] (2048 bits).
func Generate(algorithm string) (*Private, error) {
	var key crypto.PrivateKey
	var err error
	switch algorithm {
	case EdDSA:
		_, key, err = ed25519.GenerateKey(rand.Reader)
	case ES256:
		key, err = ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	case ES256K:
		key, err = atcrypto.GeneratePrivateKeyK256()
	case RS256:
		key, err = rsa.GenerateKey(rand.Reader, minRSABits)
	default:
		return nil, fmt.Errorf("unknown algorithm %q; use EdDSA, ES256, ES256K or RS256", algorithm)
	}
	if err != nil {
		return nil, fmt.Errorf("generating a key for %s: %w", algorithm, err)
	}
	return newPrivate(key)
}

// ParsePrivate reads an unencrypted key in PEM: PKCS #8, SEC 1 or PKCS #1.
func ParsePrivate(data []byte) (*Private, error) {
	block, rest := pem.Decode(data)
	if block != nil && block.Type == "EC PARAMETERS" { // "openssl ecparam" writes these first.
		block, _ = pem.Decode(rest)
	}
	if block == nil {
		return nil, errors.New(`the private key is not PEM; it must start with "-----BEGIN PRIVATE KEY-----"`)
	}
	key, err := parsePrivateBlock(block)
	if err != nil {
		return nil, fmt.Errorf("the private key is unreadable: %w; give an unencrypted PKCS #8 key", err)
	}
	return newPrivate(key)
}

func newPrivate(key crypto.PrivateKey) (*Private, error) {
	var public crypto.PublicKey
	var err error
	switch key := key.(type) {
	case crypto.Signer:
		public = key.Public()
	case *atcrypto.PrivateKeyK256:
		if public, err = key.PublicKey(); err != nil {
			return nil, fmt.Errorf("deriving the public key: %w", err)
		}
	}
	private := &Private{key: key}
	if private.public, err = fromCrypto(public); err != nil {
		return nil, err
	}
	if private.pkcs8, err = marshalPKCS8(key); err != nil {
		return nil, fmt.Errorf("encoding the private key: %w", err)
	}
	return private, nil
}

// Public returns the key's public half.
func (p *Private) Public() Public { return p.public }

// PEM returns the key as unencrypted PKCS #8.
func (p *Private) PEM() []byte {
	return pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: p.pkcs8})
}

// String names the key by its public half, so that printing it reveals nothing.
func (p *Private) String() string { return "private key of " + p.public.did }
