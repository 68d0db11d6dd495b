package identity

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net/http"
	"net/url"
	"slices"
	"strings"
	"time"
	"unicode"

	"github.com/coreos/go-oidc/v3/oidc"
	"github.com/go-json-experiment/json"

	"github.com/caphub/caphub/capspec"
	"github.com/caphub/caphub/internal/keys"
)

const (
	// googleIssuer is the one issuer that also spells itself without its scheme.
	googleIssuer = "https://accounts.google.com"
	// logoutEvent marks the tokens of OpenID Connect Back-Channel Logout.
	logoutEvent = "http://schemas.openid.net/event/backchannel-logout"
)

var oidcAlgorithms = keys.KeySetAlgorithms()

// OIDCConfig says whose tokens to accept, and how to read them.
type OIDCConfig struct {
	// Issuer and Audience are required.
	Issuer, Audience string
	// AudienceClaim must hold Audience. The default is "aud".
	AudienceClaim Claim
	// GroupsClaims hold the caller's groups. The default is "groups".
	GroupsClaims []Claim
	// Log is told of keys and claims that are passed over. It may be nil.
	Log *slog.Logger
}

// OIDC verifies the tokens of one OpenID Connect provider, for a [Verifier].
//
// The provider's keys are cached like a DID document. go-oidc's own remote key
// set would keep a withdrawn key, refetch on every bad signature, and report an
// outage as a bad token.
type OIDC struct {
	issuer, audience string
	audienceClaim    Claim
	groups           *groupsReader
	get              getter
	log              *slog.Logger
	providers        *cache[string, *keys.KeySet]
	// skipped is what the last fetch passed over. Only fetch uses it, and two never run at once.
	skipped keys.SkippedKeys
}

// NewOIDC trusts a provider's tokens. It fails only on a wrong configuration:
// a provider that is down is asked again when its tokens arrive.
func NewOIDC(ctx context.Context, config OIDCConfig) (*OIDC, error) {
	return newOIDC(ctx, config, newDirectory().get, time.Now)
}

func newOIDC(ctx context.Context, config OIDCConfig, get getter, now func() time.Time) (*OIDC, error) {
	u, err := url.Parse(config.Issuer)
	if err != nil || u.Host == "" || u.User != nil || u.Scheme != "https" && u.Scheme != "http" {
		return nil, errors.New(`the OIDC issuer is not a plain http or https URL; ` +
			`set --oidc-issuer to the "iss" of the provider's tokens`)
	}
	if config.Audience == "" {
		return nil, errors.New("without an OIDC audience, tokens meant for any other service would count here; " +
			"set --oidc-audience")
	}
	if config.AudienceClaim.path == nil {
		config.AudienceClaim = namedClaim("aud")
	}
	if len(config.GroupsClaims) == 0 {
		config.GroupsClaims = []Claim{namedClaim("groups")}
	}
	log := cmp.Or(config.Log, slog.New(slog.DiscardHandler))
	o := &OIDC{
		issuer:        config.Issuer,
		audience:      config.Audience,
		audienceClaim: config.AudienceClaim,
		groups:        &groupsReader{claims: config.GroupsClaims, log: log, noticed: map[string]bool{}},
		get:           get,
		log:           log,
	}
	o.providers = newCache(now, o.fetch)

	first := o.providers.get(ctx, o.issuer)
	if mismatch, ok := errors.AsType[*oidc.IssuerMismatchError](first.err); ok {
		return nil, errOtherIssuer(o.issuer, mismatch.Discovered)
	}
	if first.err != nil {
		log.Warn("OIDC tokens cannot be checked until the provider answers", "error", first.err)
	}
	return o, nil
}

func errOtherIssuer(configured, discovered string) error {
	if strings.Contains(discovered, "{tenantid}") {
		return fmt.Errorf("the OIDC provider at %s serves many tenants, and the hub trusts one; "+
			"set --oidc-issuer to %q with your tenant's id filled in", configured, discovered)
	}
	return fmt.Errorf("the OIDC provider at %s calls itself %q; set --oidc-issuer to exactly that",
		configured, discovered)
}

// isIssuer reports whether the "iss" of a token names this provider.
func (o *OIDC) isIssuer(iss string) bool {
	return iss == o.issuer || o.issuer == googleIssuer && "https://"+iss == googleIssuer
}

// verify returns the token's caller, and the serial of the cached key set that its
// signature matches. The token's issuer and times must have been checked already.
func (o *OIDC) verify(ctx context.Context, t *token) (capspec.Caller, uint64, error) {
	var claims claimSet
	if json.Unmarshal(t.rawClaims, &claims) != nil {
		return capspec.Caller{}, 0, invalid("its claims are malformed; they must be a JSON object with each member once")
	}
	caller, err := o.claimedCaller(t, claims)
	if err != nil {
		return capspec.Caller{}, 0, err
	}
	e, err := o.providers.getChecked(ctx, o.issuer, alwaysAllow, func(set *keys.KeySet) error {
		if set.Verify(t.header.Algorithm, t.signed, t.signature) != nil {
			return invalid("it is not signed by a current key of %s; sign in again%s", o.issuer, set.Skipped.Note())
		}
		return nil
	})
	if err != nil {
		return capspec.Caller{}, 0, err
	}
	o.groups.notice(claims)
	return caller, e.serial, nil
}

// claimedCaller reads the user and the groups from a token whose signature is not checked
// yet. It never fills DID, whatever "sub" looks like: the provider has no say over DIDs.
func (o *OIDC) claimedCaller(t *token, claims claimSet) (capspec.Caller, error) {
	if !slices.Contains(oidcAlgorithms, t.header.Algorithm) {
		return capspec.Caller{}, invalid(`its "alg" is not accepted; have the provider sign with one of %s`,
			strings.Join(oidcAlgorithms, ", "))
	}
	if purpose := otherPurpose(t, claims); purpose != "" {
		return capspec.Caller{}, invalid("it is a %s token; send an access token or an ID token", purpose)
	}
	if err := o.checkAudience(claims); err != nil {
		return capspec.Caller{}, err
	}
	user := stringOf(claims["sub"])
	if user == "" || strings.ContainsFunc(user, unicode.IsControl) {
		return capspec.Caller{}, invalid(`it has no usable "sub"; ask the provider for a token that names a user`)
	}
	groups, err := o.groups.read(claims)
	if err != nil {
		return capspec.Caller{}, err
	}
	return capspec.Caller{User: user, Groups: groups}, nil
}

// otherPurpose names the purpose of a token that is not for signing in, and is "" for any other.
// Providers sign these with the same keys and name the user in them, but not its groups.
func otherPurpose(t *token, claims claimSet) string {
	mediaType := strings.TrimPrefix(strings.ToLower(stringOf(t.header.Type)), "application/")
	keycloakType := stringOf(claims["typ"])
	switch {
	case mediaType == "logout+jwt", keycloakType == "Logout", nestedClaim("events", logoutEvent).isIn(claims):
		return "logout"
	case mediaType == "secevent+jwt":
		return "security event"
	case keycloakType == "Refresh", keycloakType == "Offline":
		return "refresh"
	}
	return ""
}

func (o *OIDC) checkAudience(claims claimSet) error {
	namesHub := func(claim Claim) bool {
		audiences, err := claim.values(claims)
		return err == nil && slices.Contains(audiences, o.audience)
	}
	if namesHub(o.audienceClaim) {
		return nil
	}
	refusal := invalid(`its %q does not name this hub; ask the provider for a token for %s`, o.audienceClaim, o.audience)
	for _, name := range []string{"aud", "client_id", "azp", "cid", "appid"} {
		if namesHub(namedClaim(name)) {
			return fmt.Errorf("%w. Its %q does, but counts only with --oidc-audience-claim %[2]s", refusal, name)
		}
	}
	return refusal
}

func (o *OIDC) fetch(ctx context.Context, issuer string) result[*keys.KeySet] {
	set, err := o.discoverKeys(ctx)
	if err != nil {
		err = unavailable("the keys of the OIDC provider %s cannot be had: %w; try again shortly", issuer, err)
		return result[*keys.KeySet]{err: err}
	}
	o.logSkipped(ctx, set.Skipped)
	return result[*keys.KeySet]{value: set, ttl: documentTTL}
}

// logSkipped names the keys that this fetch passed over and the one before it did not.
func (o *OIDC) logSkipped(ctx context.Context, skipped keys.SkippedKeys) {
	for _, key := range skipped {
		if slices.ContainsFunc(o.skipped, func(known keys.SkippedKey) bool { return known.ID == key.ID }) {
			continue
		}
		level := slog.LevelWarn
		if errors.Is(key.Reason, keys.ErrNotForSigning) {
			level = slog.LevelInfo // Many providers publish a key for encryption.
		}
		o.log.Log(ctx, level, "a key of the OIDC provider is passed over", "kid", key.ID, "reason", key.Reason)
	}
	o.skipped = skipped
}

// discoverKeys fetches the provider's configuration, and then the signing keys at its jwks_uri.
// The algorithms that the configuration lists are not read: they are those of ID tokens only.
func (o *OIDC) discoverKeys(ctx context.Context) (*keys.KeySet, error) {
	provider, err := oidc.NewProvider(oidc.ClientContext(ctx, &http.Client{Transport: o.get}), o.issuer)
	if err != nil {
		return nil, err
	}
	var discovered oidc.ProviderConfig
	if err := provider.Claims(&discovered); err != nil {
		return nil, err
	}
	if discovered.JWKSURL == "" {
		return nil, errors.New("its configuration has no jwks_uri")
	}
	resp, err := o.get(ctx, discovered.JWKSURL, "application/jwk-set+json, application/json")
	if err != nil {
		return nil, err
	}
	if resp.Status != http.StatusOK {
		return nil, fmt.Errorf("its jwks_uri answered %d without a key set", resp.Status)
	}
	set, err := keys.ParseKeySet(resp.Body)
	if err != nil {
		return nil, fmt.Errorf("reading the answer of its jwks_uri: %w", err)
	}
	return set, nil
}
