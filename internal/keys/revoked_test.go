package keys_test

import (
	"fmt"
	"slices"
	"testing"
	"time"

	"github.com/mr-tron/base58"
	"github.com/stretchr/testify/require"

	"github.com/caphub/caphub/internal/keys"
)

func TestAPublishedKeySignsUntilItIsRevoked(t *testing.T) {
	key := generate(t, keys.EdDSA).Public()
	now := time.Date(2030, 6, 1, 12, 0, 0, 0, time.UTC)
	for revoked, signs := range map[string]bool{
		`"2030-06-01T12:00:01Z"`:      true,
		`"2030-06-01T12:00:01"`:       true,
		`"2030-06-02"`:                true,
		`null`:                        true,
		`""`:                          true,
		`"2030-06-01T12:00:00Z"`:      false,
		`"2030-06-01T13:00:00+02:00"`: false,
		`"soon"`:                      false,
		`true`:                        false,
	} {
		const document = `{"id":"did:web:a","authentication":[{"publicKeyMultibase":%q,"revoked":%s}]}`
		doc, err := keys.ParseDocument(fmt.Appendf(nil, document, key.Multibase(), revoked), now)
		require.NoError(t, err)
		require.Equal(t, signs, len(doc.Keys) == 1, revoked)
	}
}

func TestARevokedInlineKeyCountsOnlyInThePlainForms(t *testing.T) {
	other := generate(t, keys.EdDSA).Public()
	ed := bare(t, generate(t, keys.EdDSA).Public())
	_, point := shortP256(t)
	f := fmt.Sprintf
	const p256JWK = `"publicKeyJwk":{"kty":"EC","crv":"P-256","x":%q,"y":%q}`
	multibase := "z" + base58.Encode(slices.Concat([]byte{0xed, 1}, ed))
	for members, counts := range map[string]bool{
		f(`"publicKeyMultibase":%q`, multibase):                                          true,
		f(`"type":"Ed25519VerificationKey2018","publicKeyBase58":%q`, base58.Encode(ed)): true,
		f(`"publicKeyJwk":{"kty":"OKP","crv":"Ed25519","x":%q}`, b64(ed)):                true,
		f(p256JWK, b64(point[1:33]), b64(point[33:])):                                    true,

		f(`"type":"Ed25519VerificationKey2018","publicKeyHex":"%x"`, ed):             false,
		f(`"type":"Ed25519VerificationKey2018","publicKeyBase64":%q`, b64(ed)):       false,
		f(`"type":"Ed25519VerificationKey","publicKeyBase58":%q`, base58.Encode(ed)): false,
		f(`"type":"Ed25519VerificationKey","publicKeyMultibase":%q`, multibase):      false,
		f(`"type":["Multikey"],"publicKeyMultibase":%q`, multibase):                  false,
		f(`"publicKeyMultibase":"fed01%x"`, ed):                                      false,
		f(`"publicKeyJwk":{"kty":"OKP","crv":"Ed25519","x":"%s="}`, b64(ed)):         false,
		f(p256JWK, b64(point[2:33]), b64(point[33:])):                                false,
	} {
		for _, revoked := range []string{`"2020-01-01T00:00:00Z"`, `"2999-01-01T00:00:00Z"`, `false`} {
			const document = `{"verificationMethod":[%s,{%s,"revoked":%s}]}`
			found, err := keys.Inline(fmt.Appendf(nil, document, multikey("#k", other), members, revoked))
			require.NoError(t, err, members)
			require.Equal(t, counts || revoked == "false", len(found) == 2, "%s %s", members, revoked)
		}
	}
}
