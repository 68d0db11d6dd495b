package identitytest

import (
	"crypto/rand"
	"crypto/rsa"
	"encoding/base64"
	"maps"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync"
	"testing"

	"github.com/golang-jwt/jwt/v5"
	"github.com/stretchr/testify/require"
)

// providerKey is shared, since making an RSA key is slow.
var providerKey = sync.OnceValues(func() (*rsa.PrivateKey, error) { return rsa.GenerateKey(rand.Reader, 2048) })

// Provider stands in for an OIDC provider that signs whatever it is given. Its fields may
// be changed until it gets its first request.
type Provider struct {
	// URL is where it listens. It serves its configuration below any path.
	URL string
	// Issuer is what it calls itself. It starts as URL.
	Issuer string
	// Algorithms are those that its configuration lists. It signs with RS256 whatever they are.
	Algorithms []string
	// Keys are the JWKs that it publishes. The first is the key that signs.
	Keys []map[string]any

	t   testing.TB
	key *rsa.PrivateKey
}

// NewProvider starts a provider that serves until the test ends.
func NewProvider(t testing.TB) *Provider {
	key, err := providerKey()
	require.NoError(t, err)
	p := &Provider{t: t, key: key, Algorithms: []string{"RS256"}}
	modulus := base64.RawURLEncoding.EncodeToString(key.N.Bytes())
	p.Keys = []object{{"kty": "RSA", "kid": "signing", "n": modulus, "e": "AQAB"}}
	server := httptest.NewServer(p)
	t.Cleanup(server.Close)
	p.URL = server.URL
	p.Issuer = server.URL
	return p
}

// ServeHTTP serves the provider's configuration and its keys.
func (p *Provider) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	switch {
	case strings.HasSuffix(r.URL.Path, "/.well-known/openid-configuration") && !strings.Contains(r.URL.Path, "//"):
		reply(w, http.StatusOK, object{
			"issuer": p.Issuer, "jwks_uri": p.URL + "/keys", "id_token_signing_alg_values_supported": p.Algorithms,
		})
	case r.URL.Path == "/keys":
		reply(w, http.StatusOK, object{"keys": p.Keys})
	default:
		reply(w, http.StatusNotFound, object{})
	}
}

// Sign returns a token with these claims, and with the members of header in its header.
func (p *Provider) Sign(header, claims map[string]any) string {
	token := jwt.NewWithClaims(jwt.SigningMethodRS256, jwt.MapClaims(claims))
	token.Header["kid"] = "signing"
	maps.Copy(token.Header, header)
	signed, err := token.SignedString(p.key)
	require.NoError(p.t, err)
	return signed
}
