package keys

import (
	"crypto"
	"crypto/x509"
	"encoding/asn1"
	"encoding/pem"
	"errors"
	"strings"

	"github.com/bluesky-social/indigo/atproto/atcrypto"
)

// crypto/x509 knows neither secp256k1 nor compressed points, so this file spells
// out the structures that carry them.
var (
	oidECPublicKey = asn1.ObjectIdentifier{1, 2, 840, 10045, 2, 1}
	oidP256        = asn1.ObjectIdentifier{1, 2, 840, 10045, 3, 1, 7}
	oidSecp256k1   = asn1.ObjectIdentifier{1, 3, 132, 0, 10}
)

type ecAlgorithm struct {
	Algorithm, Curve asn1.ObjectIdentifier
}

type pkcs8 struct {
	Version   int
	Algorithm ecAlgorithm
	Key       []byte
}

type sec1 struct {
	Version int
	Scalar  []byte
	Curve   asn1.ObjectIdentifier `asn1:"optional,explicit,tag:0"`
}

func fromPEM(text string) (Public, error) {
	if isPrivatePEM(text) {
		return Public{}, errPrivate
	}
	block, rest := pem.Decode([]byte(text))
	extra, _ := pem.Decode(rest)
	if block != nil && extra == nil {
		switch block.Type {
		case "PUBLIC KEY":
			return fromPKIX(block.Bytes)
		case "RSA PUBLIC KEY":
			return fromPKCS1(block.Bytes)
		}
	}
	return Public{}, errors.New(`the PEM is malformed; give one whole "PUBLIC KEY" block, with its line breaks`)
}

func isPrivatePEM(text string) bool { return strings.Contains(text, "PRIVATE KEY-----") }

func fromPKIX(der []byte) (Public, error) {
	var ec struct {
		Algorithm ecAlgorithm
		Point     asn1.BitString
	}
	if unmarshalDER(der, &ec) && ec.Algorithm.Algorithm.Equal(oidECPublicKey) {
		switch {
		case ec.Algorithm.Curve.Equal(oidSecp256k1):
			return fromSecp256k1(ec.Point.RightAlign())
		case ec.Algorithm.Curve.Equal(oidP256):
			return fromP256(ec.Point.RightAlign())
		}
		return Public{}, errUnsupported
	}
	key, err := x509.ParsePKIXPublicKey(der)
	if err != nil {
		return Public{}, errors.New("the PEM block does not hold a known public key; check that it was copied whole")
	}
	return fromCrypto(key)
}

// unmarshalDER reports whether der is exactly one T, which it stores in into.
func unmarshalDER[T any](der []byte, into *T) bool {
	rest, err := asn1.Unmarshal(der, into)
	return err == nil && len(rest) == 0
}

func parsePrivateBlock(block *pem.Block) (crypto.PrivateKey, error) {
	var wrapped pkcs8
	var ec sec1
	switch block.Type {
	case "PRIVATE KEY":
		isSecp256k1 := unmarshalDER(block.Bytes, &wrapped) && wrapped.Algorithm.Curve.Equal(oidSecp256k1)
		if isSecp256k1 && unmarshalDER(wrapped.Key, &ec) {
			return atcrypto.ParsePrivateBytesK256(ec.Scalar)
		}
		return x509.ParsePKCS8PrivateKey(block.Bytes)
	case "EC PRIVATE KEY":
		if unmarshalDER(block.Bytes, &ec) && ec.Curve.Equal(oidSecp256k1) {
			return atcrypto.ParsePrivateBytesK256(ec.Scalar)
		}
		return x509.ParseECPrivateKey(block.Bytes)
	case "RSA PRIVATE KEY":
		return x509.ParsePKCS1PrivateKey(block.Bytes)
	}
	return nil, errors.New("its PEM block is of another type")
}

func marshalPKCS8(key crypto.PrivateKey) ([]byte, error) {
	k256, ok := key.(*atcrypto.PrivateKeyK256)
	if !ok {
		return x509.MarshalPKCS8PrivateKey(key)
	}
	inner, err := asn1.Marshal(sec1{Version: 1, Scalar: k256.Bytes()})
	if err != nil {
		return nil, err
	}
	return asn1.Marshal(pkcs8{Algorithm: ecAlgorithm{oidECPublicKey, oidSecp256k1}, Key: inner})
}
