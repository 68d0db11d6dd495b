package identity

import (
	"encoding/base64"
	"fmt"
	"maps"
	"net/http"
	"net/http/httptest"
	"net/netip"
	"sync/atomic"
	"testing"
	"time"

	"github.com/go-json-experiment/json"
	"github.com/stretchr/testify/require"

	"github.com/caphub/caphub/capspec"
	"github.com/caphub/caphub/internal/identity/identitytest"
	"github.com/caphub/caphub/internal/keys"
	"github.com/caphub/caphub/internal/outbound"
)

const (
	hubURL = "https://hub.example"
	hubDID = "did:web:hub.example"
	// epoch is where every test's clock starts, in seconds since 1970.
	epoch = 1_800_000_000
)

var client = netip.MustParseAddr("192.0.2.1")

type clock struct{ elapsed atomic.Int64 }

func (c *clock) now() time.Time          { return time.Unix(epoch, c.elapsed.Load()) }
func (c *clock) advance(d time.Duration) { c.elapsed.Add(int64(d)) }

// fixture is the package wired to a stand-in directory and a clock that moves only when told.
type fixture struct {
	clock
	t        testing.TB
	dir      *identitytest.Directory
	resolver *Resolver
	verifier *Verifier
	accounts *Accounts
}

func newFixture(t testing.TB) *fixture {
	f := &fixture{t: t, dir: identitytest.New(t)}
	loopback := outbound.New([]netip.Prefix{netip.MustParsePrefix("127.0.0.0/8")})
	f.resolver = NewResolver(ResolverConfig{PLCURL: f.dir.URL + "/", Outbound: loopback, Now: f.now})
	f.verifier = NewVerifier(VerifierConfig{Resolver: f.resolver, Audiences: []string{hubURL, hubDID}})
	f.accounts = NewAccounts(AccountsConfig{Resolver: f.resolver, HandleResolverURL: f.dir.URL})
	return f
}

func (f *fixture) token(account *identitytest.Account) string {
	token, err := account.Key().Token(string(account.DID), hubURL, f.now(), time.Hour)
	require.NoError(f.t, err)
	return token
}

func (f *fixture) verify(token string) (capspec.Caller, error) {
	return f.verifier.Verify(f.t.Context(), token, client)
}

// expect checks that token gives want and no other kind of error. A nil want is success.
func (f *fixture) expect(want error, token string) {
	f.t.Helper()
	caller, err := f.verify(token)
	requireKind(f.t, want, err)
	require.Equal(f.t, want == nil, caller.Authenticated())
}

func requireKind(t testing.TB, want, err error) {
	t.Helper()
	require.ErrorIs(t, err, want)
	for _, other := range []error{ErrNotFound, ErrUnavailable, ErrInvalidToken, ErrThrottled} {
		if other != want { //nolint:errorlint // Both are sentinels.
			require.NotErrorIs(t, err, other)
		}
	}
}

func generate(t testing.TB, algorithm string) *keys.Private {
	key, err := keys.Generate(algorithm)
	require.NoError(t, err)
	return key
}

type members = map[string]any

// with returns base with changes made, where nil removes a member.
func with(base, changes members) members {
	merged := maps.Clone(base)
	maps.Copy(merged, changes)
	maps.DeleteFunc(merged, func(_ string, value any) bool { return value == nil })
	return merged
}

func marshal(t testing.TB, value members) string {
	data, err := json.Marshal(value, json.Deterministic(true))
	require.NoError(t, err)
	return string(data)
}

func b64(s string) string { return base64.RawURLEncoding.EncodeToString([]byte(s)) }

func sign(t testing.TB, key *keys.Private, header, claims string) string {
	unsigned := b64(header) + "." + b64(claims)
	signature, err := key.Sign([]byte(unsigned))
	require.NoError(t, err)
	return unsigned + "." + b64(string(signature))
}

func serve(t testing.TB, handler http.HandlerFunc) string {
	server := httptest.NewServer(handler)
	t.Cleanup(server.Close)
	return server.URL
}

// answer is what a stand-in replies.
type answer struct {
	status int
	body   string
}

func (a answer) write(w http.ResponseWriter) {
	w.WriteHeader(a.status)
	fmt.Fprint(w, a.body)
}

func webDID(t testing.TB, url string) capspec.DID {
	did, err := WebDID(url)
	require.NoError(t, err)
	return did
}
