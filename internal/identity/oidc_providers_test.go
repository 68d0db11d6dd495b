package identity

import (
	"bytes"
	"cmp"
	"context"
	"fmt"
	"log/slog"
	"net/url"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/caphub/caphub/capspec"
	"github.com/caphub/caphub/internal/identity/identitytest"
	"github.com/caphub/caphub/internal/keys"
	"github.com/caphub/caphub/internal/outbound"
)

// flags are the operator's choices. The defaults are the stand-in's own URL and "caphub".
type flags struct {
	issuer, audience, audienceClaim string
	groupsClaims                    []string
}

// oidcFixture is a verifier whose every request to the provider goes to a stand-in,
// so that the issuer can be spelt like a real one.
type oidcFixture struct {
	*fixture
	provider *identitytest.Provider
	audience string
	log      bytes.Buffer
}

func newOIDCFixture(t *testing.T, given flags, changes ...func(*identitytest.Provider)) *oidcFixture {
	f := &oidcFixture{fixture: newFixture(t), provider: identitytest.NewProvider(t)}
	f.audience = cmp.Or(given.audience, "caphub")
	f.provider.Issuer = cmp.Or(given.issuer, f.provider.URL)
	for _, change := range changes {
		change(f.provider)
	}
	parse := func(text string) Claim {
		claim, err := ParseClaim(text)
		require.NoError(t, err)
		return claim
	}
	log := slog.New(slog.NewTextHandler(&f.log, nil))
	config := OIDCConfig{Issuer: f.provider.Issuer, Audience: f.audience, Log: log}
	if given.audienceClaim != "" {
		config.AudienceClaim = parse(given.audienceClaim)
	}
	for _, text := range given.groupsClaims {
		config.GroupsClaims = append(config.GroupsClaims, parse(text))
	}
	o, err := newOIDC(t.Context(), config, divert(f.provider), f.now)
	require.NoError(t, err)
	f.verifier = NewVerifier(VerifierConfig{Resolver: f.resolver, Audiences: []string{hubURL}, OIDC: o})
	return f
}

// divert returns a getter that asks the stand-in, whichever host a URL names.
func divert(to *identitytest.Provider) getter {
	return func(ctx context.Context, address, accept string) (*outbound.Response, error) {
		u, err := url.Parse(address)
		if err != nil {
			return nil, err
		}
		return newDirectory().get(ctx, to.URL+u.Path, accept)
	}
}

func (f *oidcFixture) sign(header, changes members) string {
	base := members{"iss": f.provider.Issuer, "aud": f.audience, "sub": "ann", "iat": epoch, "exp": epoch + 86400}
	return f.provider.Sign(header, with(base, changes))
}

// shape is a token, and either its groups or a part of its refusal.
type shape struct {
	header, claims members
	groups         []string
	refusal        string
}

func (f *oidcFixture) check(shapes ...shape) {
	f.t.Helper()
	for _, s := range shapes {
		token := f.sign(s.header, s.claims)
		caller, err := f.verify(token)
		if s.refusal == "" {
			require.NoError(f.t, err, "%.300v", s.claims)
			require.Equal(f.t, capspec.Caller{User: "ann", Groups: s.groups}, caller)
			continue
		}
		require.ErrorContains(f.t, err, s.refusal, "%.300v", s.claims)
		requireKind(f.t, ErrInvalidToken, err)
		require.NotContains(f.t, err.Error(), token)
	}
}

func manyGroups(n int) []string {
	groups := make([]string, n)
	for i := range groups {
		groups[i] = fmt.Sprintf("%08d-0000-4000-8000-000000000000", i)
	}
	return groups
}

func TestKeycloakTokens(t *testing.T) {
	const issuer = "https://id.example/realms/main"
	dress := func(p *identitytest.Provider) {
		p.Algorithms = []string{"PS384", "HS512", "ES256"}
		p.Keys = append(p.Keys, with(p.Keys[0], members{"kid": "wrapping", "use": "enc", "alg": "RSA-OAEP"}))
	}
	access := members{
		"typ": "Bearer", "azp": "caphub", "aud": []string{"caphub", "account"}, "groups": []string{"/staff/interns"},
		"realm_access":    members{"roles": []string{"offline_access", "editor"}},
		"resource_access": members{"caphub": members{"roles": []string{"editor", "auditor"}}},
	}
	unmapped := with(access, members{"aud": "account"})
	logout := members{"events": members{logoutEvent: members{}}}
	claims := []string{"groups", "/realm_access/roles", "/resource_access/caphub/roles"}
	newOIDCFixture(t, flags{issuer: issuer, groupsClaims: claims}, dress).check(
		shape{claims: access, groups: []string{"/staff/interns", "offline_access", "editor", "auditor"}},
		shape{claims: members{"typ": "ID", "groups": []string{"interns"}}, groups: []string{"interns"}},
		shape{claims: unmapped, refusal: "--oidc-audience-claim azp"},
		shape{claims: members{"realm_access": `{"roles":["editor"]}`}, refusal: `"/realm_access/roles" is malformed`},
		shape{claims: logout, refusal: "logout token"},
		shape{claims: members{"typ": "Logout"}, refusal: "logout token"},
		shape{header: members{"typ": "logout+jwt"}, refusal: "logout token"},
	)
	newOIDCFixture(t, flags{issuer: issuer, audienceClaim: "azp"}, dress).check(
		shape{claims: unmapped, groups: []string{"/staff/interns"}},
		shape{claims: with(access, members{"azp": "other"}), refusal: `"azp" does not name this hub`},
		shape{claims: members{"typ": "Offline", "azp": "caphub", "aud": issuer}, refusal: "refresh token"},
	)
	newOIDCFixture(t, flags{groupsClaims: []string{"realm_access.roles"}}).check(
		shape{claims: access, refusal: `but has "/realm_access/roles"`},
		shape{claims: members{"realm_access.roles": "editor"}, groups: []string{"editor"}},
	)
}

func TestEntraTokens(t *testing.T) {
	const (
		v1 = "https://sts.windows.net/0f0f0f0f-0000-4000-8000-000000000000/"
		v2 = "https://login.microsoftonline.com/0f0f0f0f-0000-4000-8000-000000000000/v2.0"
	)
	overage := members{
		"_claim_names":   members{"groups": "src1"},
		"_claim_sources": members{"src1": members{"endpoint": "https://graph.example/getMemberObjects"}},
	}
	most := manyGroups(200)
	for issuer, other := range map[string]string{v1: v2, v2: v1} {
		mismatch := fmt.Sprintf("is %q, and this hub's OIDC issuer is %q", other, issuer)
		for _, claims := range [][]string{nil, {"groups", "roles"}} {
			newOIDCFixture(t, flags{issuer: issuer, audience: "api://caphub", groupsClaims: claims}).check(
				shape{header: members{"x5t": "signing"}, claims: members{"nbf": epoch, "groups": most}, groups: most},
				shape{claims: members{"hasgroups": false}},
				shape{claims: overage, refusal: `"_claim_names" says that its groups were left out`},
				shape{claims: with(overage, members{"groups": []string{"some"}}), refusal: "left out"},
				shape{claims: members{"hasgroups": true}, refusal: `"hasgroups" says`},
				shape{claims: members{"hasgroups": "true"}, refusal: `"hasgroups" says`},
				shape{claims: members{"groups:src1": members{}}, refusal: "left out"},
				shape{claims: members{"iss": other}, refusal: mismatch},
			)
		}
	}
	newOIDCFixture(t, flags{issuer: v2, groupsClaims: []string{"roles"}}).check(
		shape{claims: members{"roles": []string{"Writer"}}, groups: []string{"Writer"}},
		shape{claims: overage, refusal: "left out"},
		shape{claims: members{"_claim_names": members{"roles": "src1"}}, refusal: "left out"},
		shape{claims: members{"_claim_names": "roles"}, refusal: "left out"},
		shape{claims: members{"_claim_names": members{"address": "src1"}}},
	)

	common := identitytest.NewProvider(t)
	common.Issuer = "https://login.microsoftonline.com/{tenantid}/v2.0"
	_, err := NewOIDC(t.Context(), OIDCConfig{Issuer: common.URL + "/common/v2.0", Audience: "caphub"})
	require.ErrorContains(t, err, "serves many tenants")
}

func TestAuth0Tokens(t *testing.T) {
	const issuer, claim = "https://tenant.eu.auth0.com/", "https://example.com/groups"
	access := members{
		"aud": []string{hubURL, issuer + "userinfo"}, "azp": "app",
		claim: []string{"staff"}, "permissions": []string{"read:all"},
	}
	for _, spelling := range []string{claim, "/https:~1~1example.com~1groups"} {
		f := newOIDCFixture(t, flags{issuer: issuer, audience: hubURL, groupsClaims: []string{spelling, "permissions"}})
		f.check(
			shape{claims: access, groups: []string{"staff", "read:all"}},
			shape{header: members{"typ": "at+jwt"}, claims: members{claim: "staff"}, groups: []string{"staff"}},
			shape{claims: members{"iss": strings.TrimSuffix(issuer, "/")}, refusal: "must be equal"},
		)
		_, err := f.verify("encrypted..in.five.parts")
		require.ErrorContains(t, err, "opaque or encrypted")
	}
	newOIDCFixture(t, flags{issuer: issuer, audience: hubURL, groupsClaims: []string{"/" + claim}}).check(
		shape{claims: access, refusal: `but has "` + claim},
	)
}

func TestCognitoTokens(t *testing.T) {
	const issuer = "https://cognito-idp.eu-west-1.amazonaws.com/eu-west-1_Pool"
	claims := []string{"cognito:groups", "custom:groups"}
	staff := []string{"staff"}
	access := members{"token_use": "access", "aud": nil, "client_id": "caphub", "cognito:groups": staff}
	id := members{"token_use": "id", "cognito:groups": staff}
	newOIDCFixture(t, flags{issuer: issuer, audienceClaim: "client_id", groupsClaims: claims}).check(
		shape{claims: access, groups: staff},
		shape{claims: members{"token_use": "access", "aud": nil, "client_id": "caphub"}},
		shape{claims: members{"aud": nil, "client_id": "other"}, refusal: `"client_id" does not name this hub`},
		shape{claims: members{"aud": nil, "client_id": 7}, refusal: `"client_id" does not name this hub`},
		shape{claims: id, refusal: `"client_id" does not name this hub`},
	)
	newOIDCFixture(t, flags{issuer: issuer, groupsClaims: claims}).check(
		shape{claims: id, groups: staff},
		shape{claims: access, refusal: "--oidc-audience-claim client_id"},
		shape{claims: members{"custom:groups": "[staff, interns]"}, refusal: "a list written inside one string"},
		shape{claims: members{"custom:groups": []string{"[staff]"}}, groups: []string{"[staff]"}},
	)
}

func TestOktaTokens(t *testing.T) {
	const issuer = "https://org.okta.com/oauth2/default"
	access := members{
		"ver": 1, "aud": "api://default", "cid": "0oa1", "scp": []string{"openid"}, "groups": []string{"Everyone"},
	}
	newOIDCFixture(t, flags{issuer: issuer, audience: "api://default"}).check(
		shape{claims: access, groups: []string{"Everyone"}},
		shape{claims: members{"groups": "Sales, Europe"}, groups: []string{"Sales, Europe"}},
		shape{claims: members{"iss": "https://org.okta.com"}, refusal: "must be equal"},
	)
	newOIDCFixture(t, flags{issuer: issuer, audience: "0oa1", audienceClaim: "cid"}).check(
		shape{claims: access, groups: []string{"Everyone"}},
		shape{claims: with(access, members{"cid": "0oa2"}), refusal: `"cid" does not name this hub`},
	)
}

func TestGoogleTokens(t *testing.T) {
	newOIDCFixture(t, flags{issuer: googleIssuer, groupsClaims: []string{"hd"}}).check(
		shape{claims: members{"hd": "example.com"}, groups: []string{"example.com"}},
		shape{claims: members{"iss": "accounts.google.com"}},
		shape{claims: members{"iss": "http://accounts.google.com"}, refusal: "must be equal"},
	)
	newOIDCFixture(t, flags{issuer: "https://id.example"}).check(
		shape{claims: members{"iss": "id.example"}, refusal: "must be equal"},
		shape{claims: members{"iss": "accounts.google.com"}, refusal: "must be equal"},
	)
}

func TestOnlyOIDCTokensMayBeLarge(t *testing.T) {
	f := newOIDCFixture(t, flags{})
	f.check(
		shape{claims: members{"groups": manyGroups(900)}, groups: manyGroups(900)},
		shape{claims: members{"groups": manyGroups(1000)}, refusal: "over 49152 bytes"},
	)
	key := generate(t, keys.EdDSA)
	claims := members{"iss": key.Public().DID(), "aud": hubURL, "exp": epoch + 60, "groups": manyGroups(900)}
	_, err := f.verify(sign(t, key, `{"alg":"EdDSA"}`, marshal(t, claims)))
	require.ErrorContains(t, err, "over 16384 bytes")
}

func TestWhatIsPassedOverIsLoggedOnce(t *testing.T) {
	given := flags{groupsClaims: []string{"groups", "/realm_access/roles"}}
	f := newOIDCFixture(t, given, func(p *identitytest.Provider) {
		p.Keys = append(p.Keys, members{"kid": "odd", "kty": "OKP", "crv": "Ed448"})
	})
	forged := f.sign(nil, members{"forged_groups": "a"}) + "AA"
	roles := members{"roles": "a"}
	for i := range 3 {
		f.check(
			shape{claims: members{"jti": i, "cognito:groups": "a", "resource_access": members{"app": roles}}},
			shape{claims: members{"jti": i, "groups": "a", "realm_access": roles}, groups: []string{"a"}},
		)
		_, err := f.verify(forged)
		require.ErrorContains(t, err, `The key "odd" was passed over`)
		f.advance(documentTTL)
	}
	for _, want := range []string{"kid=odd", "=cognito:groups", "=/resource_access/app/roles", "no groups claim"} {
		require.Contains(t, f.log.String(), want)
	}
	require.Equal(t, 4, strings.Count(f.log.String(), "\n"), f.log.String())

	flood := members{}
	for i := range 100 {
		flood[fmt.Sprint("group", i)] = "a"
	}
	f.check(shape{claims: flood})
	require.Equal(t, maxNoticedClaims, strings.Count(f.log.String(), "claim="))
}

func TestClaimsBelowLists(t *testing.T) {
	newOIDCFixture(t, flags{groupsClaims: []string{"/orgs/1/teams"}}).check(
		shape{claims: members{"orgs": []members{{"teams": "a"}, {"teams": "b"}}}, groups: []string{"b"}},
		shape{claims: members{"orgs": []members{{"teams": "a"}}}},
		shape{claims: members{"orgs": members{"1": members{"teams": []int{7}}}}, refusal: "other than strings"},
		shape{claims: members{"orgs": []any{nil, []string{"a"}}}, refusal: `should hold "teams"`},
	)
}
