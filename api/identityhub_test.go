package api_test

import (
	"crypto/rand"
	"crypto/rsa"
	"crypto/x509"
	"encoding/pem"
	"fmt"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/caphub/caphub/client"
	"github.com/caphub/caphub/internal/hubtest"
)

// These follow the examples of the Identity Hub's "Hub Asset Access Control System" proposal.

func TestExampleOfFiltersAndACallbackBelowABase(t *testing.T) {
	_, owner, clinic := start(t)
	subscriber := hubtest.NewSubscriber(t)
	id := owner.Do("POST", "capabilities?path=collections", fmt.Sprintf(`[{
		"did":%q, "path":"hl7.org:fhir/*", "allow":"CR---",
		"object_filters":{"author":%[1]q}, "argument_filters":{"action":"create"},
		"ext":{"callbacks":[{"event":"created","uri":%q,"headers":{"X-Ward":44}}]}}]`, clinic.DID, subscriber.URL)).Is(201).Get("0/cap_id")
	require.Equal(t, []string{"collections/hl7.org:fhir/*"}, owner.List("capabilities", "path"))
	require.Equal(t, []string{"hl7.org:fhir/*"}, owner.List("capabilities?path=collections", "path"))

	envelope := `{"capability":"` + id + `#CR","path":"collections/hl7.org:fhir/Patient/1","other":"stuff",`
	clinic.Do("POST", "", envelope+`"operation":"C","data":{"name":"Ada"}}`).Is(201)
	require.Equal(t, "44", subscriber.Next().Answer(200, "").Header.Get("X-Ward"))
	clinic.Do("POST", "", envelope+`"operation":"R"}`).Fails(403, "out_of_scope")
}

func TestExampleOfAStoreNamedByItsGrantee(t *testing.T) {
	_, owner, alice := start(t)
	owner.Do("POST", "capabilities?path=stores",
		fmt.Sprintf(`{"did":%q,"path":"%[1]s/*","allow":"CRUD-","ext":{"min_size":1,"max_size":100}}`, alice.DID)).Is(201)
	listed := owner.Do("GET", "capabilities?path=stores&did="+string(alice.DID[len("did:"):]), "").Is(200)
	require.Equal(t, []string{string(alice.DID) + "/*", "stores"}, []string{listed.Get("0/path"), listed.Get("0/base")})

	key := "stores/" + string(alice.DID) + "/key"
	alice.Do("PUT", key, "").Fails(403, "quota_exceeded")
	alice.Do("PUT", key, strings.Repeat("x", 101)).Fails(403, "quota_exceeded")
	alice.Do("PUT", key, strings.Repeat("x", 100)).Is(201)
	alice.Do("PUT", key, strings.Repeat("y", 100)).Is(200)
	alice.Do("DELETE", key, "").Is(204)
	alice.Do("PUT", key, "z").Is(201)
}

func TestExampleOfAProfileWithAHiddenField(t *testing.T) {
	_, owner, alice := start(t)
	owner.Do("PUT", "profile", `{"name":"Dan","github-handle":"dan"}`, asJSON).Is(201)
	owner.Do("POST", "capabilities", fmt.Sprintf(
		`[{"did":%q,"path":"profile","allow":"-R---"},{"did":%[1]q,"path":"profile#github-handle","deny":"-R---"}]`, alice.DID)).Is(201)
	require.Equal(t, `{"name":"Dan"}`, string(alice.Do("GET", "profile", "").Is(200).Body))
}

func TestExampleOfASpecWithoutLevels(t *testing.T) {
	_, owner, alice := start(t)
	start := fmt.Sprintf(`{"did":%q,"path":"hl7.org:fhir/*",`, alice.DID)
	owner.Do("POST", "capabilities?path=collections", start+`"object_filters":{"author":"did:btcr:123"}}`).Invalid("/allow")
	owner.Do("POST", "capabilities?path=collections", start+`"ext":{"callbacks":[{"events":["created"],"uri":"https://a.test"}]}}`).Is(201)
	require.Equal(t, "no_grant", alice.Reason("R", "collections/hl7.org:fhir/1"))
}

func TestExampleOfAnInlineDocument(t *testing.T) {
	h, owner, stranger := start(t)
	private, err := rsa.GenerateKey(rand.Reader, 2048)
	require.NoError(t, err)
	public, err := x509.MarshalPKIXPublicKey(&private.PublicKey)
	require.NoError(t, err)
	key, err := client.ParseKey(pem.EncodeToMemory(&pem.Block{Type: "RSA PRIVATE KEY", Bytes: x509.MarshalPKCS1PrivateKey(private)}))
	require.NoError(t, err)
	id := owner.Store(`"path":"./stores","allow":18,"did":{"@context":"https://example.org/did/v1",
		"authenticationCredential":[{"type":"RsaCryptographicKey","publicKeyPem":%q}]}`, pem.EncodeToMemory(&pem.Block{Type: "PUBLIC KEY", Bytes: public}))

	bearer := owner.With(key.DID(), key)
	require.Equal(t, "granted", bearer.Reason("R", "stores"))
	require.Equal(t, "no_grant", stranger.Reason("R", "stores"))
	require.Equal(t, []string{id}, bearer.List("grants", "cap_id"))

	// A deny on a key follows it to any DID that lists it.
	account := h.Directory.Create("", "")
	owner.Store(`"did":"*","path":"open","allow":"R"`)
	require.Equal(t, "granted", owner.As(account).Reason("R", "open"))
	owner.Store(`"did":%q,"path":"open","deny":"R"`, account.Key().Public().DID())
	require.Equal(t, "denied", owner.As(account).Reason("R", "open"))
}
