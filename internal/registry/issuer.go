package registry

import (
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/base64"
	"encoding/pem"
	"fmt"
	"time"

	"github.com/golang-jwt/jwt/v5"
	"github.com/google/uuid"
)

// TokenLife is how long a registry honours a token, and so how long a revocation
// may take to reach it.
const TokenLife = 5 * time.Minute

// GenerateKey returns a signing key and its certificate, in PEM. A registry stops
// accepting tokens when the certificate expires, so it is made to outlast the hub.
func GenerateKey() ([]byte, error) {
	key, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	if err != nil {
		return nil, fmt.Errorf("generating the registry's signing key: %w", err)
	}
	template := &x509.Certificate{
		Subject:               pkix.Name{CommonName: "caphub registry tokens"},
		NotBefore:             time.Now().AddDate(0, 0, -1),
		NotAfter:              time.Now().AddDate(100, 0, 0),
		KeyUsage:              x509.KeyUsageDigitalSignature | x509.KeyUsageCertSign,
		IsCA:                  true,
		BasicConstraintsValid: true,
	}
	certificate, err := x509.CreateCertificate(rand.Reader, template, template, &key.PublicKey, key)
	if err != nil {
		return nil, fmt.Errorf("making the registry's certificate: %w", err)
	}
	private, err := x509.MarshalPKCS8PrivateKey(key)
	if err != nil {
		return nil, fmt.Errorf("encoding the registry's signing key: %w", err)
	}
	privatePEM := pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: private})
	return append(certificatePEM(certificate), privatePEM...), nil
}

func certificatePEM(der []byte) []byte {
	return pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: der})
}

// Key is a signing key with its certificate.
type Key struct{ pair tls.Certificate }

// ParseKey reads what [GenerateKey] returns.
func ParseKey(material []byte) (*Key, error) {
	pair, err := tls.X509KeyPair(material, material)
	if err != nil {
		return nil, err
	}
	return &Key{pair: pair}, nil
}

// Certificate returns, in PEM, what a registry needs to trust the key.
func (k *Key) Certificate() []byte { return certificatePEM(k.pair.Certificate[0]) }

// Issuer signs tokens for one registry.
type Issuer struct {
	// Name is the issuer of the tokens.
	Name string
	// Service is the registry's name, and the audience of the tokens.
	Service string
}

// claims is the wire format of a token's claims. Its "aud" is a string, since not every
// registry reads a list.
type claims struct {
	jwt.RegisteredClaims
	Audience string   `json:"aud"`
	Access   []Access `json:"access"`
}

// Sign returns a token that grants access to a subject.
func (i Issuer) Sign(key *Key, subject string, access []Access, now time.Time) (string, error) {
	token := jwt.NewWithClaims(jwt.SigningMethodES256, claims{
		RegisteredClaims: jwt.RegisteredClaims{
			Issuer:    i.Name,
			Subject:   subject,
			ID:        uuid.NewString(),
			IssuedAt:  jwt.NewNumericDate(now),
			NotBefore: jwt.NewNumericDate(now),
			ExpiresAt: jwt.NewNumericDate(now.Add(TokenLife)),
		},
		Audience: i.Service,
		Access:   append([]Access{}, access...), // never nil, so that it is written as a list
	})
	// Registries disagree on "kid", and all of them read "x5c".
	token.Header["x5c"] = []string{base64.StdEncoding.EncodeToString(key.pair.Certificate[0])}
	return token.SignedString(key.pair.PrivateKey)
}
