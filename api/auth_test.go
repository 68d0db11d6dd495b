package api_test

import (
	"fmt"
	"net/http"
	"net/http/httptest"
	"net/url"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/caphub/caphub/capspec"
	"github.com/caphub/caphub/client"
	"github.com/caphub/caphub/internal/hubtest"
	"github.com/caphub/caphub/internal/node"
)

func TestTokens(t *testing.T) {
	h, owner, alice := start(t)
	owner.Do("PUT", "profile", "x").Is(201)
	owner.Store(`"did":"anyone","path":"profile","allow":"R"`)
	read := func(key *client.Key, audience string, life time.Duration) *hubtest.Response {
		token, err := key.Sign(audience, life)
		require.NoError(t, err)
		return owner.With("", client.Token(token)).Do("GET", "profile", "")
	}
	key := alice.Tokens.(*client.Key)
	for _, audience := range []string{h.PublicURL, string(h.DID), strings.Replace(h.PublicURL, "127.0.0.1", "localhost", 1)} {
		read(key, audience, time.Minute).Is(200)
	}
	// A bad token is never anonymous, not even where anonymous would do.
	read(key, "https://other.test", time.Minute).Fails(401, "invalid_token")
	read(key.As(owner.DID), h.PublicURL, time.Minute).Fails(401, "invalid_token")
	for _, header := range []string{"Bearer", "Bearer a.b.c", "Basic YTpi"} {
		refusal := owner.Anonymous().Do("GET", "profile", "", "Authorization: "+header).Fails(401, "invalid_token")
		require.Contains(t, refusal.Header.Get("WWW-Authenticate"), "Bearer")
	}
	owner.Anonymous().Do("GET", "profile", "").Is(200)
	owner.Anonymous().Do("PUT", "profile", "y").Fails(401, "unauthenticated")
}

func TestAKeyRotationIsSeen(t *testing.T) {
	h, owner, _ := start(t)
	account := h.Directory.Create("", "")
	before := owner.As(account)
	owner.Allow(before, "a", "R")
	require.Equal(t, "granted", before.Reason("R", "a"))

	account.RotateKey()
	require.Equal(t, "granted", owner.As(account).Reason("R", "a"))
	before.Do("GET", "grants", "").Fails(401, "invalid_token")

	h.Directory.FailDocuments(true)
	owner.As(h.Directory.Create("", "")).Do("GET", "grants", "").Fails(503, "unavailable")
}

func TestOnlyAdmittedOwnersHaveData(t *testing.T) {
	t.Parallel()
	pattern, err := capspec.ParseGrantee("did:web:*")
	require.NoError(t, err)
	owner := hubtest.Start(t, func(c *node.Config) { c.Owners = []capspec.Grantee{pattern} }).NewOwner()
	owner.Do("PUT", "profile", "x").Fails(404, "unknown_owner")
	owner.Do("GET", "/.identity/nobody/profile", "").Fails(400, "malformed")
	owner.Do("GET", "/.identity/did:web:a.test/profile", "").Fails(403, "no_grant")
}

func TestADIDInAURLKeepsItsOwnEscapes(t *testing.T) {
	h, anyone, _ := start(t)
	account := h.Directory.Create("", "")
	document := `{"id":%q,"authentication":[{"id":"#k","type":"Multikey","publicKeyMultibase":%q}]}`
	host := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		fmt.Fprintf(w, document, "did:web:"+strings.Replace(r.Host, ":", "%3A", 1), account.Key().Public().Multibase())
	}))
	defer host.Close()
	did := capspec.DID("did:web:" + strings.Replace(host.Listener.Addr().String(), ":", "%3A", 1))
	owner := anyone.With(did, anyone.As(account).Tokens.(*client.Key).As(did))

	spellings := []string{string(did), strings.Replace(string(did), "%", "%25", 1), url.QueryEscape(string(did))}
	for i, spelling := range spellings {
		written := owner.Do("PUT", "/.identity/"+spelling+"/stores/"+spelling+"/k", "x")
		require.Equal(t, "stores/"+string(did)+"/k", written.Get("path"))
		require.Equal(t, strconv.Itoa(i+1), written.Get("object/version"))
	}

	// Another spelling of the host would be another DID, and shed a deny on this one.
	respelt := capspec.DID(strings.Replace(string(did), "%3A", "%3A0", 1))
	refusal := anyone.With(respelt, owner.Tokens.(*client.Key).As(respelt)).Do("GET", "grants", "").Fails(401, "invalid_token")
	require.Contains(t, refusal.Get("detail"), "use "+string(did))
}
