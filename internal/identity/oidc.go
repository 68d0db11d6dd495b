package identity

import (
	"context"
	"crypto"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"slices"
	"strings"
	"time"
	"unicode"

	"github.com/coreos/go-oidc/v3/oidc"
	"github.com/go-jose/go-jose/v4"
	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"

	"github.com/caphub/caphub/capspec"
)

var oidcAlgorithms = []string{
	oidc.RS256, oidc.RS384, oidc.RS512, oidc.PS256, oidc.PS384, oidc.PS512,
	oidc.ES256, oidc.ES384, oidc.ES512, oidc.EdDSA,
}

// OIDC verifies the tokens of one OpenID Connect provider, for a [Verifier].
//
// The provider's keys are cached like a DID document. go-oidc's own remote key
// set would keep a withdrawn key, refetch on every bad signature, and report an
// outage as a bad token.
type OIDC struct {
	issuer, audience string
	directory        directory
	providers        *cache[string, *oidc.IDTokenVerifier]
}

// NewOIDC trusts issuer's tokens for audience. It fails only on a wrong
// configuration: a provider that is down is asked again when its tokens arrive.
func NewOIDC(ctx context.Context, issuer, audience string) (*OIDC, error) {
	return newOIDC(ctx, issuer, audience, time.Now)
}

func newOIDC(ctx context.Context, issuer, audience string, now func() time.Time) (*OIDC, error) {
	u, err := url.Parse(issuer)
	if err != nil || u.Host == "" || u.User != nil || u.Scheme != "https" && u.Scheme != "http" {
		return nil, errors.New(`the OIDC issuer is not a plain http or https URL; set --oidc-issuer to the "iss" of the provider's tokens`)
	}
	if audience == "" {
		return nil, errors.New("without an OIDC audience, tokens meant for any other service would count here; set --oidc-audience")
	}
	o := &OIDC{issuer: issuer, audience: audience, directory: newDirectory()}
	o.providers = newCache(now, o.fetch)
	first := o.providers.get(ctx, issuer)
	if mismatch, ok := errors.AsType[*oidc.IssuerMismatchError](first.err); ok {
		return nil, fmt.Errorf("the OIDC provider at %s calls itself %q; set --oidc-issuer to exactly that", issuer, mismatch.Discovered)
	}
	return o, nil
}

// verify returns the token's caller, and the serial of the cached key set that its
// signature matches. The token's times must have been checked already.
func (o *OIDC) verify(ctx context.Context, t *token) (capspec.Caller, uint64, error) {
	caller, err := o.claimedCaller(t)
	if err != nil {
		return capspec.Caller{}, 0, err
	}
	e, err := o.providers.getChecked(ctx, o.issuer, alwaysAllow, func(verifier *oidc.IDTokenVerifier) error {
		if _, err := verifier.Verify(ctx, t.raw); err != nil {
			return invalid("it is not a well-formed token signed by a current key of %s; sign in again", o.issuer)
		}
		return nil
	})
	if err != nil {
		return capspec.Caller{}, 0, err
	}
	return caller, e.serial, nil
}

// claimedCaller reads the user and the groups from a token whose signature is not checked
// yet. It never fills DID, whatever "sub" looks like: the provider has no say over DIDs.
func (o *OIDC) claimedCaller(t *token) (capspec.Caller, error) {
	if !slices.Contains(oidcAlgorithms, t.header.Algorithm) {
		return capspec.Caller{}, invalid(`its "alg" is not accepted; have the provider sign with one of %s`, strings.Join(oidcAlgorithms, ", "))
	}
	if !slices.Contains(t.claims.Audience, o.audience) {
		return capspec.Caller{}, invalid(`its "aud" does not name this hub; ask the provider for a token for %s`, o.audience)
	}
	var user string
	if json.Unmarshal(t.claims.Subject, &user) != nil || user == "" || strings.ContainsFunc(user, unicode.IsControl) {
		return capspec.Caller{}, invalid(`it has no usable "sub"; ask the provider for a token that names a user`)
	}
	// Groups that cannot be read are not skipped, since a deny might name one.
	var groups oneOrMany
	if t.claims.Groups != nil && json.Unmarshal(t.claims.Groups, &groups) != nil {
		return capspec.Caller{}, invalid(`its "groups" is malformed; have the provider send a list of strings`)
	}
	groups = slices.DeleteFunc(groups, func(g string) bool { return g == "" })
	return capspec.Caller{User: user, Groups: slices.Clip(groups)}, nil
}

func (o *OIDC) fetch(ctx context.Context, issuer string) result[*oidc.IDTokenVerifier] {
	publicKeys, err := o.discoverKeys(ctx)
	if err != nil {
		return result[*oidc.IDTokenVerifier]{err: unavailable("the keys of the OIDC provider %s cannot be had: %w; try again shortly", issuer, err)}
	}
	config := &oidc.Config{ClientID: o.audience, SupportedSigningAlgs: oidcAlgorithms, SkipExpiryCheck: true}
	verifier := oidc.NewVerifier(issuer, &oidc.StaticKeySet{PublicKeys: publicKeys}, config)
	return result[*oidc.IDTokenVerifier]{value: verifier, ttl: documentTTL}
}

// discoverKeys fetches the provider's configuration, and then the signing keys at its jwks_uri.
func (o *OIDC) discoverKeys(ctx context.Context) ([]crypto.PublicKey, error) {
	provider, err := oidc.NewProvider(oidc.ClientContext(ctx, &http.Client{Transport: o.directory}), o.issuer)
	if err != nil {
		return nil, err
	}
	var discovered oidc.ProviderConfig
	if err := provider.Claims(&discovered); err != nil {
		return nil, err
	}
	resp, err := o.directory.get(ctx, discovered.JWKSURL, "application/jwk-set+json, application/json")
	if err != nil {
		return nil, err
	}
	var set struct {
		Keys []jsontext.Value `json:"keys"`
	}
	if resp.Status != http.StatusOK || json.Unmarshal(resp.Body, &set) != nil || set.Keys == nil {
		return nil, fmt.Errorf("its jwks_uri answered %d without a key set", resp.Status)
	}
	var publicKeys []crypto.PublicKey
	for _, data := range set.Keys {
		var key jose.JSONWebKey
		if key.UnmarshalJSON(data) == nil && key.IsPublic() && (key.Use == "" || key.Use == "sig") {
			publicKeys = append(publicKeys, key.Key)
		}
	}
	return publicKeys, nil
}
