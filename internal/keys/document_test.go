package keys_test

import (
	"crypto/elliptic"
	"crypto/rsa"
	"crypto/x509"
	"encoding/pem"
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/caphub/caphub/internal/keys"
)

func dids(found []keys.Public) (list []string) {
	for _, key := range found {
		list = append(list, key.DID())
	}
	return list
}

func multikey(id string, key keys.Public) string {
	return fmt.Sprintf(`{"id":%q,"type":"Multikey","publicKeyMultibase":%q}`, id, key.Multibase())
}

func TestOnlyAuthenticationKeysSign(t *testing.T) {
	var k [7]keys.Public
	for i := range k {
		k[i] = generate(t, keys.EdDSA).Public()
	}
	doc, err := keys.ParseDocument([]byte(`{"id":"did:web:a","verificationMethod":[`+strings.Join([]string{
		multikey("did:web:a#one", k[0]), multikey("#two", k[1]), multikey("did:web:a#atproto", k[2]),
		multikey("#assert", k[4]), multikey("did:web:other#atproto", k[5]), multikey("#atproto_label", k[6]), multikey("", k[6]),
		`{"id":"#broken","type":"Multikey","publicKeyMultibase":"z0"}`, `{"id":"#odd","type":"Unknown","publicKeyBase58":"2"}`, `7`,
	}, ",")+`],"assertionMethod":["#assert"],"Authentication":["#assert"],
		"authentication":["#one","did:web:a#two","#broken","#odd","#missing","did:web:other#assert","",null,7,`+
		multikey("#three", k[3])+`,`+multikey("#again", k[0])+`]}`), time.Now())
	require.NoError(t, err)
	require.ElementsMatch(t, dids(k[:4]), dids(doc.Keys))
}

func TestServicesAndNames(t *testing.T) {
	doc, err := keys.ParseDocument([]byte(`{"id":"did:web:a","alsoKnownAs":["at://a.example",7],"service":[
		7, {"type":"IdentityHub","serviceEndpoint":{"nodes":[]}},
		{"type":["Other","IdentityHub"],"serviceEndpoint":["https://one.example","https://two.example"]},
		{"type":"IdentityHub","serviceEndpoint":"https://three.example"}]}`), time.Now())
	require.NoError(t, err)
	require.Equal(t, []string{"at://a.example"}, doc.AlsoKnownAs)
	endpoint, ok := doc.Service("IdentityHub")
	require.True(t, ok)
	require.Equal(t, "https://one.example", endpoint)
	_, ok = doc.Service("identityhub")
	require.False(t, ok)
}

func TestMalformedDocuments(t *testing.T) {
	for text, want := range map[string]string{
		`<html>`:              "malformed",
		`[]`:                  "malformed",
		`{"id":"a","id":"b"}`: "malformed",
		`{"id":7}`:            "malformed",
		`null`:                `no "id"`,
		`{"ID":"a"}`:          `no "id"`,
		`{"id":"a","authentication":[` + strings.Repeat("{},", 32) + `{}]}`: "at most 32",
	} {
		_, err := keys.ParseDocument([]byte(text), time.Now())
		require.ErrorContains(t, err, want, text)
	}
}

func TestInlineReadsBothLists(t *testing.T) {
	private, other := generate(t, keys.RS256), generate(t, keys.EdDSA).Public()
	block, _ := pem.Decode(private.PEM())
	parsed, err := x509.ParsePKCS8PrivateKey(block.Bytes)
	require.NoError(t, err)
	public := &parsed.(*rsa.PrivateKey).PublicKey
	pkix, err := x509.MarshalPKIXPublicKey(public)
	require.NoError(t, err)

	for _, block := range []*pem.Block{
		{Type: "PUBLIC KEY", Bytes: pkix},
		{Type: "RSA PUBLIC KEY", Bytes: x509.MarshalPKCS1PublicKey(public)},
	} {
		found, err := keys.Inline(fmt.Appendf(nil,
			`{"authenticationCredential":[{"type":"RsaCryptographicKey","publicKeyPem":%q},{"publicKeyPem":%q}],"verificationMethod":[%s,%[3]s]}`,
			strings.ReplaceAll(string(pem.EncodeToMemory(block)), "\n", "\r\n"), publicPEM(t, elliptic.P384()), multikey("#k", other)))
		require.NoError(t, err)
		require.Equal(t, []string{private.Public().DID(), other.DID()}, dids(found))
	}
}

func TestInlineErrors(t *testing.T) {
	private := generate(t, keys.EdDSA)
	good, goodPEM := multikey("#k", private.Public()), publicPEM(t, elliptic.P256())
	beside := func(format string, args ...any) string {
		return `{"verificationMethod":[` + good + `,` + fmt.Sprintf(format, args...) + `]}`
	}
	for text, want := range map[string]string{
		`{}`: "no usable key",
		`{"verificationMethod":[{"type":"X25519KeyAgreementKey2019","publicKeyBase58":"2"}]}`: "no usable key",
		`{"verificationMethod":{}}`:                                     "malformed",
		`{"verificationMethod":[],"verificationMethod":[` + good + `]}`: "malformed",
		beside(`{"publicKeyPem":"-----BEGIN PUBLIC KEY"}`):              "verificationMethod[1]",
		beside(`{"publicKeyPem":%q}`, goodPEM+goodPEM):                  "one whole",
		beside(`{"publicKeyPem":%q,"publicKeyBase58":"2"}`, goodPEM):    "more than one form",
		beside(`{"publicKeyBase58":"2"}`):                               "does not say its curve",
		beside(`{"publicKeyPem":%q}`, private.PEM()):                    "private key material",
		beside(`{"privateKeyBase58":"2"}`):                              "private key material",
		beside(`{"secretKeyMultibase":"z2"}`):                           "private key material",
		beside(`{"note":[{"kty":"EC","crv":"P-384","d":"AA"}]}`):        "private key material",
		beside(`%s{}`, strings.Repeat("{},", 31)):                       "at most 32",
	} {
		_, err := keys.Inline([]byte(text))
		require.ErrorContains(t, err, want, text)
	}
}

func FuzzDocuments(f *testing.F) {
	f.Add(`{"id":"did:plc:a","verificationMethod":[` + multikey("#atproto", generate(f, keys.ES256K).Public()) + `]}`)
	f.Add(`{"id":"a","authentication":[{"publicKeyJwk":{"kty":"EC","crv":"P-256","x":"","y":""}}],"service":[{"type":["T"],"serviceEndpoint":[]}]}`)
	f.Add(fmt.Sprintf(`{"authenticationCredential":[{"publicKeyPem":%q}]}`, publicPEM(f, elliptic.P256())))
	f.Fuzz(func(t *testing.T, text string) {
		if doc, err := keys.ParseDocument([]byte(text), time.Now()); err == nil {
			require.NotEmpty(t, doc.ID)
			requireCanonical(t, doc.Keys...)
			endpoint, ok := doc.Service("T")
			require.Equal(t, ok, strings.HasPrefix(strings.ToLower(endpoint), "http"))
		}
		if found, err := keys.Inline([]byte(text)); err == nil {
			require.NotEmpty(t, found)
			requireCanonical(t, found...)
		}
	})
}
