package identity

import (
	"context"
	"fmt"
	"net/http"
	"net/netip"
	"net/url"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/golang-jwt/jwt/v5"
	"github.com/mr-tron/base58"
	"github.com/stretchr/testify/require"
	"golang.org/x/net/dns/dnsmessage"

	"github.com/caphub/caphub/capspec"
	"github.com/caphub/caphub/internal/identity/identitytest"
	"github.com/caphub/caphub/internal/keys"
	"github.com/caphub/caphub/internal/outbound"
)

func TestAWellKnownURLMayRedirect(t *testing.T) {
	for _, c := range []struct {
		location string
		want     error
		reason   string
	}{
		{location: "https://www.alice.test/did"},
		{location: "//www.alice.test/did"},
		{location: "/hops/xxxx"},
		{location: "/hops/xxxxx", want: ErrNotFound, reason: "more than 5 times"},
		{location: "http://www.alice.test/did", want: ErrNotFound, reason: "no plain https URL"},
		{location: "https://ann:pw@www.alice.test/did", want: ErrNotFound, reason: "no plain https URL"},
		{location: "", want: ErrNotFound, reason: "no plain https URL"},
		{location: "/missing", want: ErrNotFound, reason: "names no DID"},
		{location: "/down", want: ErrUnavailable, reason: "503"},
		{location: "https://private.test/did", want: ErrUnavailable, reason: "--allow-outbound"},
	} {
		t.Run(c.location, func(t *testing.T) {
			f := newFixture(t)
			alice := f.dir.Create("alice.test", "")
			host := serve(t, func(w http.ResponseWriter, r *http.Request) {
				switch path := r.URL.Path; {
				case path == "/.well-known/atproto-did":
					w.Header().Set("Location", c.location)
					w.WriteHeader(http.StatusPermanentRedirect)
				case path == "/did", path == "/hops/":
					fmt.Fprint(w, alice.DID)
				case strings.HasPrefix(path, "/hops/"):
					http.Redirect(w, r, strings.TrimSuffix(path, "x"), http.StatusFound)
				case path == "/down":
					w.WriteHeader(http.StatusServiceUnavailable)
				default:
					w.WriteHeader(http.StatusNotFound)
				}
			})
			dns := nameServer(t, "", dnsmessage.RCodeNameError, nil)
			a := NewAccounts(AccountsConfig{Resolver: f.resolver, DNS: dns})
			// Every name leads to the one server, and the guard admits it under all but one.
			admitted := a.document
			a.document = func(ctx context.Context, asked string, maxBytes int64) (*outbound.Response, error) {
				u, err := url.Parse(asked)
				if err != nil {
					return nil, err
				}
				if u.Host == "private.test" {
					return outbound.New(nil).Document(ctx, host+u.Path, maxBytes)
				}
				return admitted(ctx, host+u.Path, maxBytes)
			}

			did, err := a.ResolveHandle(t.Context(), "alice.test")
			requireKind(t, c.want, err)
			if c.want == nil {
				require.Equal(t, alice.DID, did)
			} else {
				require.ErrorContains(t, err, c.reason)
			}
		})
	}
}

func TestTheUniversalResolverReadsTheDIDThatWasMeant(t *testing.T) {
	for name, read := range map[string]func(segment string) (string, error){
		"one that always decodes": url.PathUnescape,
		"the Universal Resolver": func(segment string) (string, error) {
			if strings.HasPrefix(segment, "did%3A") {
				return url.QueryUnescape(segment)
			}
			return segment, nil
		},
	} {
		service := serve(t, func(w http.ResponseWriter, r *http.Request) {
			did, _ := read(strings.TrimPrefix(r.RequestURI, universalPath+"/"))
			fmt.Fprintf(w, `{"id":%q}`, did)
		})
		for _, did := range []capspec.DID{"did:sov:a:b", "did:webvh:scid:host.test%3A8443:a"} {
			_, err := NewResolver(ResolverConfig{UniversalURL: service}).Resolve(t.Context(), did)
			require.NoError(t, err, name)
		}
	}
}

func TestWhatTheOperatorConfiguredIsReachedThroughTheProxy(t *testing.T) {
	const did = "did:plc:alice"
	provider := identitytest.NewProvider(t)
	provider.URL = "http://id.test"
	provider.Issuer = provider.URL
	var strays atomic.Int32
	proxy := serve(t, func(w http.ResponseWriter, r *http.Request) {
		switch r.URL.Host {
		case "plc.test":
			fmt.Fprintf(w, `{"id":%q,"alsoKnownAs":["at://alice.test"]}`, did)
		case "resolver.test":
			fmt.Fprint(w, `{"id":"did:sov:a"}`)
		case "handles.test":
			fmt.Fprintf(w, `{"did":%q}`, did)
		case "id.test":
			provider.ServeHTTP(w, r)
		default:
			strays.Add(1)
		}
	})
	for name, value := range map[string]string{"HTTP_PROXY": proxy, "HTTPS_PROXY": proxy, "NO_PROXY": ""} {
		t.Setenv(name, value)
		t.Setenv(strings.ToLower(name), value)
	}

	resolver := NewResolver(ResolverConfig{PLCURL: "http://plc.test", UniversalURL: "http://resolver.test"})
	accounts := NewAccounts(AccountsConfig{Resolver: resolver, HandleResolverURL: "http://handles.test"})
	found, err := accounts.ResolveHandle(t.Context(), "alice.test")
	require.NoError(t, err)
	require.EqualValues(t, did, found)
	_, err = resolver.Resolve(t.Context(), "did:sov:a")
	require.NoError(t, err)

	o, err := NewOIDC(t.Context(), OIDCConfig{Issuer: provider.Issuer, Audience: "caphub"})
	require.NoError(t, err)
	token := provider.Sign(nil, members{"iss": provider.Issuer, "aud": "caphub", "sub": "ann", "exp": 1e11})
	_, err = NewVerifier(VerifierConfig{Resolver: resolver, OIDC: o}).Verify(t.Context(), token, netip.Addr{})
	require.NoError(t, err)

	// A user's host stays behind the guard, even if it is the proxy itself.
	_, err = resolver.Resolve(t.Context(), webDID(t, proxy))
	require.ErrorIs(t, err, outbound.ErrRefused)
	require.Zero(t, strays.Load())
}

func TestEd25519IsANameForEdDSAAndForNothingElse(t *testing.T) {
	for _, algorithm := range []string{keys.EdDSA, keys.ES256, keys.ES256K, keys.RS256} {
		key := generate(t, algorithm)
		claims := members{"iss": key.Public().DID(), "aud": hubURL, "exp": epoch + 60}
		_, err := newFixture(t).verify(sign(t, key, `{"alg":"Ed25519"}`, marshal(t, claims)))
		require.Equal(t, algorithm == keys.EdDSA, err == nil, "%s: %v", algorithm, err)
	}

	key := generate(t, keys.EdDSA)
	raw, err := base58.Decode(key.Public().Multibase()[1:])
	require.NoError(t, err)
	f := newOIDCFixture(t, flags{}, func(p *identitytest.Provider) {
		p.Keys = append(p.Keys, members{"kty": "OKP", "crv": "Ed25519", "x": b64(string(raw[2:]))})
	})
	claims := members{"iss": f.provider.Issuer, "aud": "caphub", "sub": "ann", "exp": epoch + 60}
	f.expect(nil, sign(t, key, `{"alg":"Ed25519"}`, marshal(t, claims)))
	f.expect(ErrInvalidToken, f.sign(members{"alg": "Ed25519"}, nil))
	require.Nil(t, jwt.GetSigningMethod("Ed25519"))
}
