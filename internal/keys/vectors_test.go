package keys_test

import (
	"encoding/asn1"
	"encoding/base64"
	"encoding/hex"
	"encoding/pem"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"
	"github.com/mr-tron/base58"
	"github.com/stretchr/testify/require"

	"github.com/caphub/caphub/internal/keys"
)

func readVectors[T any](t *testing.T, name string) (vectors T) {
	t.Helper()
	dir := os.Getenv("CAPHUB_VECTORS")
	if dir == "" {
		t.Skip("set CAPHUB_VECTORS to the folder of public test vectors")
	}
	data, err := os.ReadFile(filepath.Join(dir, name))
	require.NoError(t, err)
	require.NoError(t, json.Unmarshal(data, &vectors))
	require.NotEmpty(t, vectors)
	return vectors
}

func TestAtprotoSignatureVectors(t *testing.T) {
	for _, v := range readVectors[[]struct {
		Comment   string   `json:"comment"`
		Message   string   `json:"messageBase64"`
		Algorithm string   `json:"algorithm"`
		Suite     string   `json:"didDocSuite"`
		DID       string   `json:"publicKeyDid"`
		Multibase string   `json:"publicKeyMultibase"`
		Signature string   `json:"signatureBase64"`
		Valid     bool     `json:"validSignature"`
		Tags      []string `json:"tags"`
	}](t, "atproto/signature-fixtures.json") {
		key, err := keys.FromDID(v.DID)
		require.NoError(t, err, v.Comment)
		require.Equal(t, v.Algorithm, key.Algorithm())
		message, err := base64.RawStdEncoding.DecodeString(v.Message)
		require.NoError(t, err)
		signature, err := base64.RawStdEncoding.DecodeString(v.Signature)
		require.NoError(t, err)
		require.Equal(t, v.Valid || slices.Contains(v.Tags, "high-s"), key.Verify(message, signature) == nil, v.Comment)

		doc, err := keys.ParseDocument(fmt.Appendf(nil,
			`{"id":"did:plc:a","verificationMethod":[{"id":"#atproto","type":%q,"publicKeyMultibase":%q}]}`,
			v.Suite, v.Multibase), time.Now())
		require.NoError(t, err)
		require.Equal(t, []string{v.DID}, dids(doc.Keys), v.Comment)
	}
}

func TestAtprotoPrivateKeyVectors(t *testing.T) {
	for name, curve := range map[string]asn1.ObjectIdentifier{
		"atproto/w3c_didkey_K256.json": {1, 3, 132, 0, 10},
		"atproto/w3c_didkey_P256.json": {1, 2, 840, 10045, 3, 1, 7},
	} {
		for _, v := range readVectors[[]map[string]string](t, name) {
			scalar, err := hex.DecodeString(v["privateKeyBytesHex"])
			if len(scalar) == 0 {
				scalar, err = base58.Decode(v["privateKeyBytesBase58"])
			}
			require.NoError(t, err)
			der, err := asn1.Marshal(struct {
				Version int
				Scalar  []byte
				Curve   asn1.ObjectIdentifier `asn1:"explicit,tag:0"`
			}{1, scalar, curve})
			require.NoError(t, err)
			key, err := keys.ParsePrivate(pem.EncodeToMemory(&pem.Block{Type: "EC PRIVATE KEY", Bytes: der}))
			require.NoError(t, err)
			require.Equal(t, v["publicDidKey"], key.Public().DID())
		}
	}
}

func TestDIDKeyVectors(t *testing.T) {
	for _, name := range []string{"ed25519-x25519", "nist-curves", "rsa", "secp256k1"} {
		for did, v := range readVectors[map[string]map[string]jsontext.Value](t, "did-key/"+name+".json") {
			doc, err := keys.ParseDocument(v["didDocument"], time.Now())
			require.NoError(t, err)
			key, err := keys.FromDID(did)
			if text := string(v["didDocument"]); strings.Contains(text, `"P-384"`) || strings.Contains(text, `"P-521"`) {
				require.ErrorContains(t, err, "unsupported")
				require.Empty(t, doc.Keys)
				continue
			}
			require.NoError(t, err, did)
			require.Equal(t, did, key.DID())
			require.Equal(t, []string{did}, dids(doc.Keys))
			inline, err := keys.Inline(v["didDocument"])
			require.NoError(t, err)
			require.Equal(t, []string{did}, dids(inline))
		}
	}
}
