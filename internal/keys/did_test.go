package keys_test

import (
	"bytes"
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/x509"
	"encoding/asn1"
	"encoding/base64"
	"encoding/hex"
	"encoding/pem"
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/bluesky-social/indigo/atproto/atcrypto"
	"github.com/mr-tron/base58"
	"github.com/stretchr/testify/require"

	"github.com/caphub/caphub/internal/keys"
)

var b64 = base64.RawURLEncoding.EncodeToString

func didJWK(format string, args ...any) string {
	return "did:jwk:" + b64(fmt.Appendf(nil, format, args...))
}

func didKey(codec string, key []byte) string {
	return "did:key:z" + base58.Encode(append([]byte(codec), key...))
}

func TestOneKeyHasOneDID(t *testing.T) {
	p256, err := atcrypto.GeneratePrivateKeyP256()
	require.NoError(t, err)
	k256, err := atcrypto.GeneratePrivateKeyK256()
	require.NoError(t, err)
	for _, c := range []struct {
		private              atcrypto.PrivateKey
		curve, legacy, codec string
		oid                  asn1.ObjectIdentifier
	}{
		{p256, "P-256", "EcdsaSecp256r1VerificationKey2019", "\x80\x24", asn1.ObjectIdentifier{1, 2, 840, 10045, 3, 1, 7}},
		{k256, "secp256k1", "EcdsaSecp256k1VerificationKey2019", "\xe7\x01", asn1.ObjectIdentifier{1, 3, 132, 0, 10}},
	} {
		public, err := c.private.PublicKey()
		require.NoError(t, err)
		point := public.UncompressedBytes()
		jwk := fmt.Sprintf(`{"y":%q,"x":%q,"kid":"1","use":"sig","crv":%q,"kty":"EC"}`, b64(point[33:]), b64(point[1:33]), c.curve)
		methods := []string{
			`{"type":"JsonWebKey2020","publicKeyJwk":` + jwk + `}`,
			fmt.Sprintf(`{"type":"Multikey","publicKeyMultibase":%q}`, public.Multibase()),
			fmt.Sprintf(`{"type":%q,"publicKeyMultibase":%q}`, c.legacy, public.Multibase()),
		}
		for _, point := range [][]byte{point, public.Bytes()} {
			der, err := asn1.Marshal(struct {
				Algorithm []asn1.ObjectIdentifier
				Point     asn1.BitString
			}{[]asn1.ObjectIdentifier{{1, 2, 840, 10045, 2, 1}, c.oid}, asn1.BitString{Bytes: point, BitLength: 8 * len(point)}})
			require.NoError(t, err)
			methods = append(methods,
				fmt.Sprintf(`{"publicKeyPem":%q}`, pem.EncodeToMemory(&pem.Block{Type: "PUBLIC KEY", Bytes: der})),
				fmt.Sprintf(`{"type":%q,"publicKeyMultibase":"z%s"}`, c.legacy, base58.Encode(point)),
				fmt.Sprintf(`{"type":%q,"publicKeyBase58":%q}`, c.legacy, base58.Encode(point)))
		}
		for _, method := range methods {
			found, err := keys.Inline([]byte(`{"verificationMethod":[` + method + `]}`))
			require.NoError(t, err, method)
			require.Equal(t, []string{public.DIDKey()}, dids(found), method)
		}

		key, err := keys.FromDID(didJWK("%s", jwk))
		require.NoError(t, err)
		require.Equal(t, public.DIDKey(), key.DID())
		_, err = keys.FromDID(didKey(c.codec, point))
		require.ErrorContains(t, err, "write it as "+public.DIDKey())
	}
}

func TestRSASizesAndSpellings(t *testing.T) {
	modulus := func(bits int) []byte { return bytes.Repeat([]byte{0xff}, bits/8) }
	for bits, ok := range map[int]bool{1024: false, 2040: false, 2048: true, 8192: true, 8200: false} {
		key, err := keys.FromDID(didJWK(`{"kty":"RSA","n":%q,"e":"AQAB"}`, b64(modulus(bits))))
		if !ok {
			require.ErrorContains(t, err, "use one of 2048 to 8192")
			continue
		}
		require.NoError(t, err)
		for _, spelling := range []string{key.DID(), didJWK(`{"kty":"RSA","n":%q,"e":"AAEAAQ"}`, b64(slices.Concat([]byte{0}, modulus(bits))))} {
			same, err := keys.FromDID(spelling)
			require.NoError(t, err)
			require.Equal(t, key.DID(), same.DID())
		}
	}
	for _, exponent := range []string{"", "AQ", "BA", "AQAAAAAAAQAB"} {
		_, err := keys.FromDID(didJWK(`{"kty":"RSA","n":%q,"e":%q}`, b64(modulus(2048)), exponent))
		require.ErrorContains(t, err, "exponent")
	}
}

func TestWeakEd25519Keys(t *testing.T) {
	zeros, ones := strings.Repeat("00", 31), strings.Repeat("ff", 30)+"7f"
	for point, want := range map[string]string{
		"01" + zeros: "small order",
		"00" + zeros: "small order",
		"ec" + ones:  "small order",
		"26e8958fc2b227b045c3f489f2ef98f0d5dfac05d3c63339b13802886d53fc05": "small order",
		"c7176a703d4dd84fba3c0b760d10670f2a2053fa2c39ccc64ec7fd7792ac037a": "small order",
		"ed" + ones:  "not a point", // Zero, written as p.
		"ee" + ones:  "not a point", // One, written as p + 1.
		"02" + zeros: "not a point",
	} {
		key, err := hex.DecodeString(point)
		require.NoError(t, err)
		for _, sign := range []byte{0, 0x80} {
			key[31] |= sign
			_, err = keys.FromDID(didKey("\xed\x01", key))
			require.ErrorContains(t, err, want, point)
		}
	}
	for range 100 {
		require.Equal(t, keys.EdDSA, generate(t, keys.EdDSA).Public().Algorithm())
	}
}

func TestUnusableDIDs(t *testing.T) {
	x := b64(make([]byte, 32))
	for did, want := range map[string]string{
		"did:web:example.com":                   "resolve any other",
		"did:key:":                              "base58btc",
		"did:key:z":                             "not base58",
		"did:key:z0OIl":                         "not base58",
		"did:key:zé":                            "not base58",
		"did:key:z2":                            "too short",
		"did:key:z" + strings.Repeat("2", 3000): "too long",
		didKey("\xec\x01", make([]byte, 32)):    "unsupported",
		didKey("\x80\x26", make([]byte, 32)):    "private key",
		didKey("\xed\x01", make([]byte, 31)):    "not a point",
		didKey("\x80\x24", make([]byte, 33)):    "not a point",
		didKey("\xe7\x01", make([]byte, 33)):    "not a point",
		didKey("\x85\x24", make([]byte, 33)):    "PKCS #1",
		"did:jwk:e30=":                          "base64url",
		didJWK(`{"KTY":"OKP"}`):                 "malformed",
		didJWK(`{"kty":"OKP","kty":"EC"}`):      "malformed",
		didJWK(`{"kty":"oct","k":"AA"}`):        "private key",
		didJWK(`{"kty":"OKP","crv":"Ed25519","x":%q,"d":%[1]q}`, x):             "private key",
		didJWK(`{"kty":"OKP","crv":"Ed25519","x":%q,"use":"enc"}`, x):           "unsupported",
		didJWK(`{"kty":"OKP","crv":"Ed25519","x":%q,"key_ops":["encrypt"]}`, x): "unsupported",
		didJWK(`{"kty":"EC","crv":"P-256","x":%q,"y":%[1]q}`, x):                "not a point",
		didJWK(`{"kty":"EC","crv":"secp256k1","x":%q}`, x):                      "not a point",
	} {
		_, err := keys.FromDID(did)
		require.ErrorContains(t, err, want, did)
	}
}

func publicPEM(t testing.TB, curve elliptic.Curve) string {
	key, err := ecdsa.GenerateKey(curve, rand.Reader)
	require.NoError(t, err)
	der, err := x509.MarshalPKIXPublicKey(key.Public())
	require.NoError(t, err)
	return string(pem.EncodeToMemory(&pem.Block{Type: "PUBLIC KEY", Bytes: der}))
}

func FuzzFromDID(f *testing.F) {
	f.Add(generate(f, keys.EdDSA).Public().DID())
	f.Add(generate(f, keys.ES256K).Public().DID())
	f.Add(didJWK(`{"kty":"RSA","n":%q,"e":"AQAB"}`, b64(bytes.Repeat([]byte{0xff}, 256))))
	f.Fuzz(func(t *testing.T, did string) {
		if key, err := keys.FromDID(did); err == nil {
			requireCanonical(t, key)
		}
	})
}

func requireCanonical(t *testing.T, found ...keys.Public) {
	for _, key := range found {
		again, err := keys.FromDID(key.DID())
		require.NoError(t, err)
		require.Equal(t, key.Algorithm(), again.Algorithm())
	}
}
