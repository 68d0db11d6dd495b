package keys_test

import (
	"crypto/ecdsa"
	"crypto/ed25519"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/rsa"
	"crypto/x509"
	"encoding/base64"
	"fmt"
	"math/big"
	"slices"
	"strings"
	"testing"

	"github.com/golang-jwt/jwt/v5"
	"github.com/stretchr/testify/require"

	"github.com/caphub/caphub/internal/keys"
)

func parseKeySet(t *testing.T, jwks ...string) *keys.KeySet {
	set, err := keys.ParseKeySet([]byte(`{"keys":[` + strings.Join(jwks, ",") + `]}`))
	require.NoError(t, err)
	return set
}

func TestEachAlgorithmOfAKeySetTakesOnlyItsOwnKindOfKey(t *testing.T) {
	rsaKey, err := rsa.GenerateKey(rand.Reader, 2048)
	require.NoError(t, err)
	edPublic, edKey, err := ed25519.GenerateKey(rand.Reader)
	require.NoError(t, err)
	jwks := []string{
		fmt.Sprintf(`{"kty":"RSA","n":%q,"e":"AQAB"}`, b64(rsaKey.N.Bytes())),
		fmt.Sprintf(`{"kty":"OKP","crv":"Ed25519","x":%q}`, b64(edPublic)),
	}
	signers := map[string]any{"EdDSA": edKey}
	for _, algorithm := range []string{"RS256", "RS384", "RS512", "PS256", "PS384", "PS512"} {
		signers[algorithm] = rsaKey
	}
	curves := map[string]elliptic.Curve{"ES256": elliptic.P256(), "ES384": elliptic.P384(), "ES512": elliptic.P521()}
	for algorithm, curve := range curves {
		key, err := ecdsa.GenerateKey(curve, rand.Reader)
		require.NoError(t, err)
		point, err := key.PublicKey.Bytes()
		require.NoError(t, err)
		half := 1 + len(point)/2
		jwks = append(jwks, fmt.Sprintf(`{"kty":"EC","crv":%q,"x":%q,"y":%q}`,
			curve.Params().Name, b64(point[1:half]), b64(point[half:])))
		signers[algorithm] = key
	}
	set := parseKeySet(t, jwks...)
	require.Empty(t, set.Skipped)

	for _, algorithm := range keys.KeySetAlgorithms() {
		signature, err := jwt.GetSigningMethod(algorithm).Sign("message", signers[algorithm])
		require.NoError(t, err)
		require.Error(t, set.Verify(algorithm, []byte("another"), signature))
		for _, claimed := range append(keys.KeySetAlgorithms(), "none", "HS256") {
			err := set.Verify(claimed, []byte("message"), signature)
			require.Equal(t, claimed == algorithm, err == nil, "%s as %s", algorithm, claimed)
		}
	}

	// A P-256 key can sign a SHA-384 digest, but that is not ES384.
	mixed := &jwt.SigningMethodECDSA{Hash: jwt.SigningMethodES384.Hash, KeySize: 48, CurveBits: 256}
	signature, err := mixed.Sign("message", signers["ES256"])
	require.NoError(t, err)
	require.Error(t, set.Verify("ES384", []byte("message"), signature))
}

// negativeSerial returns a certificate that crypto/x509 refuses for its serial number.
func negativeSerial(t *testing.T, key *rsa.PrivateKey) string {
	template := &x509.Certificate{SerialNumber: new(big.Int).SetBytes([]byte("serial"))}
	der, err := x509.CreateCertificate(rand.Reader, template, template, &key.PublicKey, key)
	require.NoError(t, err)
	der[strings.Index(string(der), "serial")] |= 0x80
	_, err = x509.ParseCertificate(der)
	require.ErrorContains(t, err, "negative serial")
	return base64.StdEncoding.EncodeToString(der)
}

func TestAProvidersKeyIsUsedHoweverItIsDressed(t *testing.T) {
	key, err := rsa.GenerateKey(rand.Reader, 2048)
	require.NoError(t, err)
	signature, err := jwt.SigningMethodRS256.Sign("message", key)
	require.NoError(t, err)
	n := key.N.Bytes()
	for _, members := range []string{
		fmt.Sprintf(`"n":%q,"x5c":[%q]`, b64(n), negativeSerial(t, key)),
		fmt.Sprintf(`"n":%q,"x5t":"not a digest","x5u":"::","key_ops":"verify","kid":7`, b64(n)),
		fmt.Sprintf(`"n":%q,"key_ops":["sign","verify"]`, b64(n)),
		fmt.Sprintf(`"n":%q,"key_ops":null`, b64(n)),
		fmt.Sprintf(`"n":%q`, base64.URLEncoding.EncodeToString(n)),
		fmt.Sprintf(`"n":%q,"use":"sig","alg":"RS256"`, base64.StdEncoding.EncodeToString(n)),
		fmt.Sprintf(`"n":%q`, b64(slices.Concat([]byte{0}, n))),
	} {
		set := parseKeySet(t, `{"kty":"RSA","e":"AQAB",`+members+`}`)
		require.NoError(t, set.Verify("RS256", []byte("message"), signature), "%s%s", members, set.Skipped.Note())
	}

	for members, want := range map[string]string{
		fmt.Sprintf(`"kty":"RSA","e":"AQAB","n":%q,"use":"enc"`, b64(n)):           "not for signatures",
		fmt.Sprintf(`"kty":"RSA","e":"AQAB","n":%q,"key_ops":["encrypt"]`, b64(n)): "not for signatures",
		fmt.Sprintf(`"kty":"RSA","e":"AQAB","n":%q,"key_ops":[]`, b64(n)):          "not for signatures",
		fmt.Sprintf(`"kty":"RSA","e":"AQAB","n":%q,"d":"AQ"`, b64(n)):              "private key material",
		fmt.Sprintf(`"kty":"RSA","n":%q`, b64(n)):                                  "impossible",
		`"kty":"RSA","e":"AQAB","n":"AQAB"`:                                        "17 bits",
		`"kty":"RSA","e":"AQAB","n":"?"`:                                           "malformed",
		`"kty":"EC","crv":"P-384","x":"AQ","y":"AQ"`:                               "not a point on P-384",
		`"kty":"OKP","crv":"Ed25519","x":"AQ"`:                                     "not a point on Ed25519",
		`"kty":"OKP","crv":"Ed448"`:                                                `"crv" "Ed448"`,
	} {
		set := parseKeySet(t, `{`+members+`,"kid":"odd"}`)
		require.Error(t, set.Verify("RS256", []byte("message"), signature))
		require.Contains(t, set.Skipped.Note(), `"odd" was passed over`)
		require.Contains(t, set.Skipped.Note(), want)
	}
}

func FuzzKeySet(f *testing.F) {
	f.Add(`{"keys":[{"kty":"RSA","n":"` + strings.Repeat("_", 172) + `","e":"AQAB"},7]}`)
	f.Add(`{"keys":[{"kty":"EC","crv":"P-521","x":"AQ=="},{"kty":"OKP","crv":"Ed25519"}]}`)
	f.Fuzz(func(t *testing.T, text string) {
		set, err := keys.ParseKeySet([]byte(text))
		if err != nil {
			return
		}
		for _, algorithm := range keys.KeySetAlgorithms() {
			require.Error(t, set.Verify(algorithm, []byte("message"), make([]byte, 64)))
		}
	})
}
