package identity

import (
	"net"
	"net/http"
	"sync/atomic"
	"testing"

	"github.com/golang-jwt/jwt/v5"
	"github.com/oauth2-proxy/mockoidc"
	"github.com/stretchr/testify/require"

	"github.com/caphub/caphub/capspec"
)

// provider is a mockoidc that can go down and change its key.
type provider struct {
	*mockoidc.MockOIDC
	t          *testing.T
	key        atomic.Pointer[mockoidc.Keypair]
	down       atomic.Bool
	keyFetches atomic.Int32
}

func newProvider(t *testing.T) *provider {
	mock, err := mockoidc.NewServer(nil)
	require.NoError(t, err)
	p := &provider{MockOIDC: mock, t: t}
	p.use(mock.Keypair)
	require.NoError(t, mock.AddMiddleware(func(next http.Handler) http.Handler {
		return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
			switch {
			case p.down.Load():
				w.WriteHeader(http.StatusServiceUnavailable)
			case r.URL.Path == mockoidc.JWKSEndpoint:
				p.keyFetches.Add(1)
				(&mockoidc.MockOIDC{Keypair: p.key.Load()}).JWKS(w, r)
			default:
				next.ServeHTTP(w, r)
			}
		})
	}))
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	require.NoError(t, err)
	require.NoError(t, mock.Start(listener, nil))
	t.Cleanup(func() { require.NoError(t, mock.Shutdown()) })
	return p
}

func (p *provider) use(key *mockoidc.Keypair) {
	// A Keypair works out its id on first use, which must not be concurrent.
	_, err := key.KeyID()
	require.NoError(p.t, err)
	p.key.Store(key)
}

func (p *provider) rotate() {
	key, err := mockoidc.RandomKeypair(2048)
	require.NoError(p.t, err)
	p.use(key)
}

func (p *provider) token(changes members) string {
	claims := with(members{"iss": p.Issuer(), "aud": "caphub", "sub": "ann", "exp": epoch + 86400}, changes)
	token, err := p.key.Load().SignJWT(jwt.MapClaims(claims))
	require.NoError(p.t, err)
	return token
}

func (p *provider) fixture() *fixture {
	f := newFixture(p.t)
	o, err := newOIDC(p.t.Context(), OIDCConfig{Issuer: p.Issuer(), Audience: "caphub"}, newDirectory().get, f.now)
	require.NoError(p.t, err)
	f.verifier = NewVerifier(VerifierConfig{Resolver: f.resolver, Audiences: []string{hubURL}, OIDC: o})
	return f
}

func TestOIDCClaims(t *testing.T) {
	p := newProvider(t)
	f := p.fixture()
	for _, c := range []struct {
		claims members
		want   capspec.Caller
	}{
		{nil, capspec.Caller{User: "ann"}},
		{members{"groups": []string{"a", "", "b"}}, capspec.Caller{User: "ann", Groups: []string{"a", "b"}}},
		{members{"groups": "a b", "aud": []string{"other", "caphub"}}, capspec.Caller{User: "ann", Groups: []string{"a b"}}},
		{members{"sub": "did:plc:owner"}, capspec.Caller{User: "did:plc:owner"}},
	} {
		caller, err := f.verify(p.token(c.claims))
		require.NoError(t, err)
		require.Equal(t, c.want, caller)
	}
	for _, claims := range []members{
		{"sub": nil}, {"sub": ""}, {"sub": 7}, {"sub": "a\x00"}, {"groups": 7}, {"groups": []any{"a", 7}},
		{"aud": hubURL}, {"aud": nil}, {"exp": nil}, {"exp": epoch - 30}, {"nbf": epoch + 31}, {"iss": p.Issuer() + "/"},
	} {
		f.expect(ErrInvalidToken, p.token(claims))
	}
	claims := jwt.MapClaims{"iss": p.Issuer(), "aud": "caphub", "sub": "ann", "exp": epoch + 60}
	shared, err := jwt.NewWithClaims(jwt.SigningMethodHS256, claims).SignedString([]byte(p.ClientSecret))
	require.NoError(t, err)
	f.expect(ErrInvalidToken, shared)
	require.EqualValues(t, 1, p.keyFetches.Load())

	f.expect(nil, f.token(f.dir.Create("", "")))
}

func TestOIDCKeyRotation(t *testing.T) {
	p := newProvider(t)
	f := p.fixture()
	first := p.token(nil)
	f.expect(nil, first)

	p.rotate()
	second := p.token(nil)
	f.expect(nil, second)
	f.expect(ErrInvalidToken, first)

	p.rotate()
	f.expect(ErrInvalidToken, p.token(nil))
	require.EqualValues(t, 2, p.keyFetches.Load())

	f.expect(nil, second)
	f.advance(documentTTL)
	f.expect(ErrInvalidToken, second)
	f.expect(nil, p.token(nil))
}

func TestOIDCOutages(t *testing.T) {
	p := newProvider(t)
	p.down.Store(true)
	f := p.fixture()
	token := p.token(nil)
	for range 2 {
		f.expect(ErrUnavailable, token)
		f.expect(nil, f.token(f.dir.Create("", "")))

		p.down.Store(false)
		f.advance(failureTTL)
		f.expect(nil, token)

		p.down.Store(true)
		f.expect(nil, token)
		f.advance(documentTTL)
	}
}

func TestOIDCConfiguration(t *testing.T) {
	p := newProvider(t)
	_, err := NewOIDC(t.Context(), OIDCConfig{Issuer: p.Issuer()})
	require.ErrorContains(t, err, "--oidc-audience")
	_, err = NewOIDC(t.Context(), OIDCConfig{Issuer: "did:web:idp.example", Audience: "caphub"})
	require.ErrorContains(t, err, "--oidc-issuer")
	_, err = NewOIDC(t.Context(), OIDCConfig{Issuer: p.Issuer() + "/", Audience: "caphub"})
	require.ErrorContains(t, err, `calls itself "`+p.Issuer()+`"`)
}
