package identity

import (
	"fmt"
	"net/http"
	"net/netip"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/go-json-experiment/json/jsontext"
	"github.com/mr-tron/base58"
	"github.com/stretchr/testify/require"

	"github.com/caphub/caphub/capspec"
	"github.com/caphub/caphub/internal/keys"
	"github.com/caphub/caphub/internal/outbound"
	"github.com/caphub/caphub/internal/ratelimit"
)

func TestEveryAlgorithmUnderEveryName(t *testing.T) {
	for _, algorithm := range []string{keys.EdDSA, keys.ES256, keys.ES256K, keys.RS256} {
		f, key := newFixture(t), generate(t, algorithm)
		account := f.dir.Create("", "")
		account.SetKey(key)
		web := serve(t, func(w http.ResponseWriter, r *http.Request) {
			fmt.Fprintf(w, `{"id":"did:web:%s","authentication":[{"publicKeyMultibase":%q}]}`, strings.Replace(r.Host, ":", "%3A", 1), key.Public().Multibase())
		})
		keyDID := capspec.DID(key.Public().DID())
		names := []capspec.DID{keyDID, account.DID, webDID(t, web)}
		if algorithm == keys.EdDSA {
			raw, err := base58.Decode(key.Public().Multibase()[1:])
			require.NoError(t, err)
			names = append(names, capspec.DID("did:jwk:"+b64(`{"kty":"OKP","crv":"Ed25519","x":"`+b64(string(raw[2:]))+`"}`)))
		}
		for _, did := range names {
			token, err := key.Token(string(did), hubURL, f.now(), time.Minute)
			require.NoError(t, err)
			caller, err := f.verify(token)
			require.NoError(t, err)
			require.Equal(t, capspec.Caller{DID: did, Key: keyDID}, caller)

			forged, err := generate(t, keys.EdDSA).Token(string(did), hubURL, f.now(), time.Minute)
			require.NoError(t, err)
			f.expect(ErrInvalidToken, forged)
		}
	}
}

func TestTokenRules(t *testing.T) {
	f, key := newFixture(t), generate(t, keys.ES256)
	const header = `{"alg":"ES256"}`
	base := members{"iss": key.Public().DID(), "aud": hubURL, "exp": epoch + 60}
	claims := func(changes members) string { return sign(t, key, header, marshal(t, with(base, changes))) }
	headed := func(header string) string { return sign(t, key, header, marshal(t, base)) }
	good := claims(nil)

	for name, token := range map[string]string{
		"plain":             good,
		"the hub's DID":     claims(members{"aud": hubDID}),
		"trailing slash":    claims(members{"aud": hubURL + "/"}),
		"list of audiences": claims(members{"aud": []string{"other", hubURL}}),
		"within leeway":     claims(members{"exp": epoch - 29, "nbf": epoch + 30}),
		"an hour ahead":     claims(members{"exp": epoch + 3630}),
		"fraction":          claims(members{"exp": epoch + 0.5}),
		"our method":        claims(members{"lxm": "dev.caphub.access"}),
		"OIDC's claims":     claims(members{"sub": "root", "groups": 7}),
		"any kid":           headed(`{"alg":"ES256","kid":"#other","typ":"JWT"}`),
	} {
		caller, err := f.verify(token)
		require.NoError(t, err, name)
		require.Equal(t, capspec.Caller{DID: capspec.DID(key.Public().DID()), Key: capspec.DID(key.Public().DID())}, caller, name)
	}

	unsigned := good[:strings.LastIndexByte(good, '.')+1]
	for _, c := range []struct{ token, want string }{
		{"hello", "not a JWT"},
		{good + ".", "not a JWT"},
		{good + "==", "not a JWT"},
		{good + "\n", "not a JWT"},
		{good[:len(good)-1] + string(good[len(good)-1]+1), "not a JWT"}, // The same bytes, with a spare bit set.
		{unsigned, "signature"},
		{claims(members{"pad": strings.Repeat("x", maxTokenBytes)}), "bytes long"},
		{headed(`{"alg":"none"}`), `"alg"`},
		{headed(`{"alg":"HS256"}`), `"alg"`},
		{headed(`{"ALG":"ES256"}`), `"alg"`},
		{headed(`{"alg":"ES256K"}`), "no ES256K key"},
		{headed(`{"alg":"ES256","alg":"ES256"}`), "header is malformed"},
		{headed(`{"alg":"ES256","crit":["b64"]}`), `"crit"`},
		{sign(t, key, header, `{"aud":"other",`+marshal(t, base)[1:]), "claims are malformed"},
		{claims(members{"exp": "1800000060"}), "claims are malformed"},
		{claims(members{"aud": 7}), "claims are malformed"},
		{claims(members{"iss": nil}), `"iss"`},
		{claims(members{"iss": key.Public().DID() + "#key"}), `"iss"`},
		{claims(members{"iss": "https://idp.example"}), `"iss"`},
		{claims(members{"iss": "did:key:z0"}), "base58"},
		{claims(members{"iss": "did:plc:nobody"}), "no live document"},
		{claims(members{"iss": "did:sov:abc"}), "--did-resolver"},
		{claims(members{"aud": nil}), "set it to " + hubURL + " or " + hubDID},
		{claims(members{"aud": []string{}}), `"aud"`},
		{claims(members{"aud": hubURL + ".other"}), `"aud"`},
		{claims(members{"aud": hubURL + "/x"}), `"aud"`},
		{claims(members{"aud": hubDID + "/"}), `"aud"`},
		{claims(members{"exp": nil, "EXP": epoch + 60}), `no "exp"`},
		{claims(members{"exp": epoch - 30}), "expired"},
		{claims(members{"exp": -1e300}), "expired"},
		{claims(members{"exp": epoch + 3631}), "more than an hour"},
		{claims(members{"exp": 1e300}), "more than an hour"},
		{claims(members{"nbf": epoch + 31}), `"nbf"`},
		{claims(members{"nbf": 1e300}), `"nbf"`},
		{claims(members{"lxm": "com.atproto.repo.createRecord"}), `"lxm"`},
		{claims(members{"lxm": ""}), `"lxm"`},
		{claims(members{"lxm": jsontext.Value("null")}), `"lxm"`},
	} {
		caller, err := f.verify(c.token)
		requireKind(t, ErrInvalidToken, err)
		require.ErrorContains(t, err, c.want)
		require.NotContains(t, err.Error(), c.token)
		require.Zero(t, caller)
	}
}

func TestAHopelessTokenCausesNoFetch(t *testing.T) {
	f := newFixture(t)
	alice := f.dir.Create("", "")
	token, err := alice.Key().Token(string(alice.DID), "https://other.example", f.now(), time.Minute)
	require.NoError(t, err)
	f.expect(ErrInvalidToken, token)
	require.Zero(t, f.dir.DocumentLookups())
}

func TestARefusedAddressMakesTheTokenInvalid(t *testing.T) {
	var requests atomic.Int32
	did := webDID(t, serve(t, func(http.ResponseWriter, *http.Request) { requests.Add(1) }))
	f := newFixture(t)
	f.resolver.outbound = outbound.New(nil)
	token, err := generate(t, keys.EdDSA).Token(string(did), hubURL, f.now(), time.Minute)
	require.NoError(t, err)
	_, err = f.verify(token)
	requireKind(t, ErrInvalidToken, err)
	require.ErrorContains(t, err, "--allow-outbound")
	require.Equal(t, capspec.Account{HandleUnknown: true, PDSUnknown: true}, f.accounts.Lookup(t.Context(), did))
	require.Zero(t, requests.Load())
}

func TestRotationIsSeenAndRefetchesAreThrottled(t *testing.T) {
	f := newFixture(t)
	alice := f.dir.Create("", "")
	first := f.token(alice)
	f.expect(nil, first)

	alice.RotateKey()
	second := f.token(alice)
	f.expect(nil, first)
	f.expect(nil, second)
	f.expect(ErrInvalidToken, first)

	alice.RotateKey()
	third := f.token(alice)
	f.advance(refetchInterval - 1)
	f.expect(ErrInvalidToken, third)
	require.Equal(t, 2, f.dir.DocumentLookups())
	f.advance(1)
	f.expect(nil, third)
	f.expect(ErrInvalidToken, second)
	require.Equal(t, 3, f.dir.DocumentLookups())
}

func TestACachedTokenEndsWithItsDocument(t *testing.T) {
	f := newFixture(t)
	alice := f.dir.Create("", "")
	_, err := f.resolver.Resolve(t.Context(), alice.DID)
	require.NoError(t, err)
	f.advance(documentTTL - 1)
	token := f.token(alice)
	f.expect(nil, token)
	alice.RotateKey()
	f.advance(1)
	f.expect(ErrInvalidToken, token)
}

func TestACachedTokenExpires(t *testing.T) {
	f, key := newFixture(t), generate(t, keys.EdDSA)
	token, err := key.Token(key.Public().DID(), hubURL, f.now(), time.Minute)
	require.NoError(t, err)
	f.expect(nil, token)
	f.advance(time.Minute + leeway - 1)
	f.expect(nil, token)
	f.advance(1)
	f.expect(ErrInvalidToken, token)
}

func TestAFailedRefetchKeepsTheDocumentButNotForLonger(t *testing.T) {
	f := newFixture(t)
	alice := f.dir.Create("", "")
	old := f.token(alice)
	f.expect(nil, old)

	f.advance(documentTTL - time.Second)
	f.dir.FailDocuments(true)
	alice.RotateKey()
	f.expect(ErrUnavailable, f.token(alice))
	f.expect(ErrUnavailable, f.token(alice))
	f.expect(nil, old)
	require.Equal(t, 2, f.dir.DocumentLookups())

	f.advance(time.Second)
	f.expect(ErrUnavailable, old)
}

func TestARepeatDoesNotAllocate(t *testing.T) {
	f, key := newFixture(t), generate(t, keys.EdDSA)
	own, err := key.Token(key.Public().DID(), hubURL, f.now(), time.Minute)
	require.NoError(t, err)
	ctx := t.Context()
	for _, token := range []string{own, f.token(f.dir.Create("", ""))} {
		f.expect(nil, token)
		require.Zero(t, testing.AllocsPerRun(1000, func() { _, err = f.verifier.Verify(ctx, token, client) }))
		require.NoError(t, err)
	}
}

func TestFetchesAreLimitedByNetwork(t *testing.T) {
	f := newFixture(t)
	f.verifier.fetches = ratelimit.New[netip.Addr](0, 1)
	from := func(addr, token string) error {
		_, err := f.verifier.Verify(t.Context(), token, netip.MustParseAddr(addr))
		return err
	}
	alice, bob := f.dir.Create("", ""), f.dir.Create("", "")
	known := f.token(alice)
	require.NoError(t, from("2001:db8::1", known))
	requireKind(t, ErrThrottled, from("2001:db8::2", f.token(bob)))
	require.Equal(t, 1, f.dir.DocumentLookups())
	require.NoError(t, from("2001:db8:0:1::1", f.token(bob)))
	require.NoError(t, from("2001:db8::2", f.token(bob)), "a cached document needs no fetch")

	f.advance(documentTTL)
	require.NoError(t, from("2001:db8::1", known), "a known token may renew its document")
}

func TestFailuresAreLimitedByNetwork(t *testing.T) {
	f := newFixture(t)
	f.verifier.failures = ratelimit.New[netip.Addr](0, 2)
	known, fresh := f.token(f.dir.Create("", "")), f.token(f.dir.Create("", ""))
	f.expect(nil, known)
	f.expect(ErrInvalidToken, "")
	f.expect(ErrInvalidToken, "junk")
	f.expect(ErrThrottled, "junk")
	f.expect(ErrThrottled, fresh)
	f.expect(nil, known)
	_, err := f.verifier.Verify(t.Context(), fresh, client.Next())
	require.NoError(t, err)
}

func TestAnOutageIsNoFailureButABadSignatureDuringOneIs(t *testing.T) {
	f := newFixture(t)
	f.verifier.failures = ratelimit.New[netip.Addr](0, 1)
	alice := f.dir.Create("", "")
	f.expect(nil, f.token(alice))
	f.dir.FailDocuments(true)
	f.expect(ErrUnavailable, f.token(f.dir.Create("", "")))
	alice.RotateKey()
	f.expect(ErrUnavailable, f.token(alice))
	f.expect(ErrThrottled, f.token(alice))
}

func FuzzToken(f *testing.F) {
	key, now := generate(f, keys.EdDSA), time.Unix(epoch, 0)
	good, err := key.Token("did:plc:a", hubURL, now, time.Minute)
	require.NoError(f, err)
	f.Add(good)
	f.Add(b64(`{"alg":"none"}`) + "." + b64(`{"iss":"did:plc:a","aud":["a",null],"exp":1e300,"lxm":{}}`) + ".")
	f.Add("..")
	f.Fuzz(func(t *testing.T, raw string) {
		token, err := parseToken(raw)
		if err == nil {
			_, err = token.checkTimes(now)
		}
		if err == nil {
			err = token.checkSelfIssued(now, []string{hubURL})
		}
		if err == nil {
			_, err = token.signer(&keys.Document{Keys: []keys.Public{key.Public()}})
		}
		if raw == good {
			require.NoError(t, err)
		} else {
			requireKind(t, ErrInvalidToken, err)
		}
	})
}

func BenchmarkVerifyCached(b *testing.B) {
	f := newFixture(b)
	token, ctx := f.token(f.dir.Create("", "")), b.Context()
	f.expect(nil, token)
	b.ReportAllocs()
	for b.Loop() {
		if _, err := f.verifier.Verify(ctx, token, client); err != nil {
			b.Fatal(err)
		}
	}
}
