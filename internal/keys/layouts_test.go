package keys_test

import (
	"crypto/ecdsa"
	"crypto/elliptic"
	"encoding/base64"
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/bluesky-social/indigo/atproto/atcrypto"
	"github.com/mr-tron/base58"
	"github.com/stretchr/testify/require"

	"github.com/caphub/caphub/internal/keys"
)

// bare returns a key's bytes without their multicodec prefix.
func bare(t *testing.T, key keys.Public) []byte {
	data, err := base58.Decode(key.Multibase()[1:])
	require.NoError(t, err)
	return data[2:]
}

func parseDocument(t *testing.T, format string, args ...any) *keys.Document {
	doc, err := keys.ParseDocument(fmt.Appendf(nil, `{"id":"did:web:a",`+format+`}`, args...), time.Now())
	require.NoError(t, err)
	return doc
}

// shortP256 returns a key whose x starts with a zero byte, and its uncompressed point.
func shortP256(t *testing.T) (keys.Public, []byte) {
	for i := 1; i < 1<<16; i++ {
		private, err := ecdsa.ParseRawPrivateKey(elliptic.P256(), append(make([]byte, 30), byte(i>>8), byte(i)))
		require.NoError(t, err)
		point, err := private.PublicKey.Bytes()
		require.NoError(t, err)
		if point[1] == 0 {
			key, err := keys.FromDID(didKey("\x80\x24", append([]byte{2 | point[64]&1}, point[1:33]...)))
			require.NoError(t, err)
			return key, point
		}
	}
	require.FailNow(t, "no key has a short x")
	return keys.Public{}, nil
}

func TestEveryPublishedFormOfAKeyIsRead(t *testing.T) {
	ed := generate(t, keys.EdDSA).Public()
	k256 := generate(t, keys.ES256K).Public()
	parsed, err := atcrypto.ParsePublicBytesK256(bare(t, k256))
	require.NoError(t, err)
	point := parsed.UncompressedBytes()
	p256, short := shortP256(t)
	std := base64.StdEncoding.EncodeToString
	f := fmt.Sprintf
	const ecJWK = `"publicKeyJwk":{"kty":"EC","crv":%q,"x":%q,"y":%q}`

	for members, want := range map[string]keys.Public{
		f(`"type":"EcdsaSecp256k1VerificationKey2019","publicKeyHex":"%x"`, point):                        k256,
		f(`"type":"EcdsaSecp256k1RecoveryMethod2020","publicKeyHex":"0x%X"`, bare(t, k256)):               k256,
		f(`"type":["Other","Secp256k1SignatureVerificationKey2018"],"publicKeyHex":"%x"`, point):          k256,
		f(`"type":"Ed25519VerificationKey2018","publicKeyHex":"%x"`, bare(t, ed)):                         ed,
		f(`"type":"Ed25519VerificationKey2018","publicKeyBase64":%q`, std(bare(t, ed))):                   ed,
		f(`"type":"Ed25519VerificationKey","publicKeyBase58":%q`, base58.Encode(bare(t, ed))):             ed,
		f(`"type":"Multikey","publicKeyMultibase":"fed01%x"`, bare(t, ed)):                                ed,
		f(`"type":"Ed25519VerificationKey2020","publicKeyMultibase":"u%s"`, b64(bare(t, ed))):             ed,
		f(`"publicKeyJwk":{"kty":"OKP","crv":"Ed25519","x":"%s="}`, b64(bare(t, ed))):                     ed,
		f(ecJWK, "P-256K", std(point[1:33]), std(point[33:])):                                             k256,
		f(ecJWK, "P-256", b64(short[2:33]), b64(append([]byte{0}, short[33:]...))):                        p256,
		f(`"publicKeyMultibase":%q,`+ecJWK, p256.Multibase(), "P-256", b64(short[1:33]), b64(short[33:])): p256,
		f(`"publicKeyMultibase":%q,"publicKeyHex":"stale","revoked":false`, ed.Multibase()):               ed,
	} {
		doc := parseDocument(t, `"authentication":[{%s}]`, members)
		require.Equal(t, []string{want.DID()}, dids(doc.Keys), "%s%s", members, doc.Skipped.Note())

		inline, err := keys.Inline([]byte(`{"verificationMethod":[{` + members + `}]}`))
		require.NoError(t, err, members)
		require.Equal(t, []string{want.DID()}, dids(inline), members)
	}
}

func TestOlderLayoutsOfADocumentAreRead(t *testing.T) {
	key := generate(t, keys.EdDSA).Public()
	other := generate(t, keys.EdDSA).Public()
	fill := strings.NewReplacer(
		"SIGNER", multikey("did:web:a#k", key), "OTHER", multikey("#other", other), "STALE", multikey("#k", other))
	for _, layout := range []string{
		`"publicKey":[SIGNER,OTHER],"authentication":["#k"]`,
		`"publicKey":[SIGNER,OTHER],"authentication":[{"type":"Ed25519SignatureAuthentication2018","publicKey":"#k"}]`,
		`"publicKey":[SIGNER,OTHER],"authentication":{"id":"#other","publicKey":["did:web:a#k"]}`,
		`"verificationMethod":SIGNER,"authentication":"#k"`,
		`"verificationMethod":null,"publicKey":[SIGNER],"authentication":["#k"]`,
		`"authenticationCredential":[SIGNER],"authentication":null`,
		`"verificationMethod":[SIGNER],"publicKey":[STALE],"authentication":["#k"]`,
		`"verificationMethod":[SIGNER],"publicKey":7,"authentication":["#k"]`,
		`"authenticationCredential":[SIGNER]`,
		`"authenticationCredential":[OTHER],"authentication":[SIGNER]`,
	} {
		require.Equal(t, []string{key.DID()}, dids(parseDocument(t, "%s", fill.Replace(layout)).Keys), layout)
	}

	// What the present members leave out does not come back through the older ones.
	for _, layout := range []string{
		`"authentication":[],"authenticationCredential":[SIGNER]`,
		`"verificationMethod":[],"publicKey":[SIGNER],"authentication":["#k"]`,
		`"verificationMethod":[OTHER],"publicKey":[SIGNER],"authentication":["#k"]`,
	} {
		require.Empty(t, parseDocument(t, "%s", fill.Replace(layout)).Keys, layout)
	}
}

func TestAKeyThatIsPassedOverIsNamedWithTheReason(t *testing.T) {
	key := generate(t, keys.EdDSA).Public()
	other := generate(t, keys.EdDSA).Public()
	good := fmt.Sprintf(`"publicKeyMultibase":%q`, key.Multibase())
	differing := `,"type":"Ed25519VerificationKey2018","publicKeyBase58":"` + base58.Encode(bare(t, other)) + `"`
	for members, want := range map[string]string{
		`"type":"EcdsaSecp256k1RecoveryMethod2020","blockchainAccountId":"eip155:1:0xab"`: "it has no publicKey",
		`"type":"Bls12381G2Key2020","publicKeyBase58":"2"`:                                `"type" "Bls12381G2Key2020"`,
		`"type":"Secp256k1VerificationKey2018","publicKeyHex":"xy"`:                       "not hexadecimal",
		`"type":"Secp256k1VerificationKey2018","publicKeyHex":"02"`:                       "not a point on secp256k1",
		`"publicKeyHex":"02"`:                         "publicKeyHex does not say its curve",
		`"publicKeyJwk":{"kty":"EC","crv":"P-384"}`:   `"crv" "P-384"`,
		`"publicKeyJwk":{"kty":"OKP","use":"enc"}`:    "not for signatures",
		`"publicKeyJwk":{"kty":"OKP","d":"c2VjcmV0"}`: "private key material",
		`"publicKeyMultibase":7`:                      "not an object with strings",
		good + `,"revoked":"2020-01-01T00:00:00Z"`:    `"revoked"`,
		good + differing:                              "do not agree",
	} {
		for _, layout := range []string{
			`"authentication":[{"id":"#k",%s}]`,
			`"authentication":["#k"],"verificationMethod":[{%s,"id":"did:web:a#k"}]`,
		} {
			doc := parseDocument(t, layout, members)
			require.Empty(t, doc.Keys, members)
			require.Contains(t, doc.Skipped.Note(), `The key "#k" was passed over`, members)
			require.Contains(t, doc.Skipped.Note(), want)
		}
	}

	unlisted := strings.Repeat(","+multikey("#assert", key), 100)
	doc := parseDocument(t, `"authentication":["#gone"],"verificationMethod":[%s]`, unlisted[1:])
	require.Empty(t, doc.Keys)
	require.Contains(t, doc.Skipped.Note(), `"#gone" was passed over: "authentication" names it, but`)
	require.Contains(t, doc.Skipped.Note(), `"#assert" was passed over: it is not listed under "authentication"`)
	require.Len(t, doc.Skipped, 8)
}

// Specs were stored with each of these beside a good key.
func TestAFaultInAnOlderFormLeavesAnInlineDocumentReadable(t *testing.T) {
	key := generate(t, keys.EdDSA).Public()
	for _, entry := range []string{
		`{"type":"Secp256k1VerificationKey2018","publicKeyHex":"xy"}`,
		`{"type":"Secp256k1VerificationKey2018","publicKeyHex":"02","publicKeyBase64":"AA"}`,
		`{"type":"Ed25519VerificationKey","publicKeyBase58":"0"}`,
		`{"type":"EcdsaSecp256k1RecoveryMethod2020","publicKeyMultibase":"?"}`,
		`{"publicKeyJwk":{"kty":"EC","crv":"P-256K","x":"AA","y":"AA"}}`,
		`{"publicKeyHex":7,"publicKeyBase64":{},"publicKey":[{}],"revoked":[],"type":null}`,
	} {
		found, err := keys.Inline([]byte(`{"verificationMethod":[` + multikey("#k", key) + `,` + entry + `]}`))
		require.NoError(t, err, entry)
		require.Equal(t, []string{key.DID()}, dids(found))
	}
	_, err := keys.Inline([]byte(`{"verificationMethod":[{"id":"#k","publicKeyHex":"02"}]}`))
	require.ErrorContains(t, err, `"#k" was passed over`)
}

func TestAServiceEndpointMayBeAnObject(t *testing.T) {
	const hub = "https://hub.example"
	for _, endpoint := range []string{
		`{"@type":"UserServiceEndpoint","instances":["did:web:hub.example","HUB"]}`,
		`{"nodes":["HUB"]}`, `{"locations":"HUB"}`, `[{"uri":"HUB"}]`, `["did:web:hub.example","HUB"]`,
		`{"instances":["https://other.example"]}},{"type":"IdentityHub","serviceEndpoint":"HUB"`,
	} {
		doc := parseDocument(t, `"service":[{"type":"IdentityHub","serviceEndpoint":%s}]`,
			strings.ReplaceAll(endpoint, "HUB", hub))
		found, ok := doc.Service("IdentityHub")
		require.True(t, ok, endpoint)
		require.Equal(t, hub, found)
	}

	const noURL = `{"instances":["did:web:hub.example"]}`
	found, ok := parseDocument(t, `"service":{"type":"IdentityHub","serviceEndpoint":%s}`, noURL).Service("IdentityHub")
	require.False(t, ok)
	require.Equal(t, noURL, found)
}

func TestTheIDDecidesWhichServiceIsThePDS(t *testing.T) {
	const (
		pds   = "AtprotoPersonalDataServer"
		right = "https://right.example"
		wrong = "https://wrong.example"
	)
	entry := func(id, serviceType, endpoint string) string {
		return fmt.Sprintf(`{"id":%q,"type":%q,"serviceEndpoint":%q}`, id, serviceType, endpoint)
	}
	for _, services := range [][]string{
		{entry("#backup", pds, wrong), entry("#atproto_pds", pds, right)},
		{entry("#backup", pds, wrong), entry("did:web:a#atproto_pds", pds, right)},
		{entry("#backup", pds, wrong), entry("did:web:b#atproto_pds", pds, right)},
		{entry("#backup", pds, wrong), entry("#atproto_pds", "Other", right)},
		{entry("did:web:b#atproto_pds", pds, wrong), entry("#atproto_pds", pds, right)},
		{entry("#atproto_pds", "Other", wrong), entry("#atproto_pds", pds, right)},
		{entry("#atproto_pds", pds, right), entry("#atproto_pds", pds, wrong)},
		{entry("#labeler", "Other", wrong), entry("#pds", pds, right)},
	} {
		found, _ := parseDocument(t, `"service":[%s]`, strings.Join(services, ",")).PDS()
		require.Equal(t, right, found, services)
	}
	_, ok := parseDocument(t, `"service":[%s,%s]`, entry("#backup", pds, wrong), entry("#atproto_pds", pds, "x")).PDS()
	require.False(t, ok)
}
