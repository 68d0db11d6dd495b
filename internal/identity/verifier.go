package identity

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"net/netip"
	"slices"
	"strings"
	"time"

	"github.com/maypok86/otter/v2"

	"github.com/caphub/caphub/capspec"
	"github.com/caphub/caphub/internal/keys"
	"github.com/caphub/caphub/internal/ratelimit"
)

// The rate limit of one client network. Fetches and failed verifications are counted apart.
const (
	remotePerSecond = 50
	remoteBurst     = 500
)

var (
	errTooManyFailures = fmt.Errorf("%w: this address has sent too many invalid tokens; mend them, and try again in a second", ErrThrottled)
	errTooManyFetches  = fmt.Errorf("%w: this address has named too many new issuers; try again in a second", ErrThrottled)
)

// VerifierConfig says which tokens to accept.
type VerifierConfig struct {
	// Resolver is required.
	Resolver *Resolver
	// Audiences are the hub's names: its public URLs, their DIDs, and the id of its service
	// in each. A token that a DID signed must have one of them in "aud".
	Audiences []string
	// OIDC, unless it is nil, verifies the tokens of its issuer.
	OIDC *OIDC
}

// Verifier turns bearer tokens into callers. It is safe for concurrent use.
type Verifier struct {
	resolver          *Resolver
	audiences         []string
	oidc              *OIDC
	verified          *otter.Cache[string, *verifiedToken]
	fetches, failures *ratelimit.Limiter[netip.Addr]
}

// verifiedToken is what is cached of a token that passed.
type verifiedToken struct {
	caller  capspec.Caller
	expires time.Time
	// keySerial is the serial of the cached document or key set that the token was
	// checked against, or zero if the DID embeds its key.
	keySerial uint64
}

// NewVerifier returns a verifier with an empty cache.
func NewVerifier(config VerifierConfig) *Verifier {
	v := &Verifier{
		resolver: config.Resolver,
		oidc:     config.OIDC,
		fetches:  ratelimit.New[netip.Addr](remotePerSecond, remoteBurst),
		failures: ratelimit.New[netip.Addr](remotePerSecond, remoteBurst),
		verified: otter.Must(&otter.Options[string, *verifiedToken]{
			MaximumWeight: cacheBytes,
			// The caller is made of the token's own text, so it weighs as much again.
			Weigher: func(token string, t *verifiedToken) uint32 {
				bytes := entryOverhead + 2*len(token) + stringOverhead*len(t.caller.Groups)
				if t.caller.Scope != nil {
					bytes += t.caller.Scope.Footprint()
				}
				return uint32(bytes)
			},
			ExpiryCalculator: otter.ExpiryWriting[string, *verifiedToken](maxLifetime),
		}),
	}
	for _, audience := range config.Audiences {
		audience = trimAudience(audience)
		if audience != "" && !slices.Contains(v.audiences, audience) {
			v.audiences = append(v.audiences, audience)
		}
	}
	return v
}

// Verify returns the caller that token proves; its Groups and Scope are shared and must not
// be changed. An error is [ErrInvalidToken], [ErrUnavailable] or [ErrThrottled].
//
// Work is limited by remote, the client's address. A token that has been verified
// before is never limited, and usually costs no allocation.
func (v *Verifier) Verify(ctx context.Context, token string, remote netip.Addr) (capspec.Caller, error) {
	cached, known := v.cached(token)
	if known && v.stillValid(cached) {
		return cached.caller, nil
	}

	network := ratelimit.Network(remote)
	if !known && v.failures.Exhausted(network) {
		return capspec.Caller{}, errTooManyFailures
	}
	allowFetch := func() error {
		if known || v.fetches.Allow(network) {
			return nil
		}
		return errTooManyFetches
	}
	verified, err := v.verifyUncached(ctx, token, allowFetch)
	if errors.Is(err, ErrInvalidToken) || errors.Is(err, errUnconfirmed) {
		v.failures.Allow(network) // This counts the failure.
		if known {
			v.verified.Invalidate(token)
		}
	}
	if err != nil {
		return capspec.Caller{}, err
	}
	v.verified.Set(strings.Clone(token), verified)
	return verified.caller, nil
}

// countedUses is one in how many uses of a token the cache is told of. That keeps the tokens in
// much use from being evicted, and to be told of each costs more than the lookup does.
const countedUses = 16

func (v *Verifier) cached(token string) (t *verifiedToken, known bool) {
	if rand.IntN(countedUses) == 0 {
		return v.verified.GetIfPresent(token)
	}
	entry, known := v.verified.GetEntryQuietly(token)
	return entry.Value, known
}

// stillValid reports whether t is unexpired and was checked against the very keys that
// are cached now. Once those are fetched again, the token must be verified again.
func (v *Verifier) stillValid(t *verifiedToken) bool {
	switch {
	case !v.resolver.now().Before(t.expires):
		return false
	case t.keySerial == 0:
		return true
	case t.caller.DID != "":
		e, fresh := v.resolver.documents.peek(t.caller.DID)
		return fresh && e.serial == t.keySerial
	}
	e, fresh := v.oidc.providers.peek(v.oidc.issuer)
	return fresh && e.serial == t.keySerial
}

// verifyUncached checks a token in full. allowFetch may refuse the fetch of a DID document.
func (v *Verifier) verifyUncached(ctx context.Context, raw string, allowFetch func() error) (*verifiedToken, error) {
	t, err := v.parse(raw)
	if err != nil {
		return nil, err
	}
	now := v.resolver.now()
	expires, err := t.checkTimes(now)
	if err != nil {
		return nil, err
	}
	scope, err := t.scope()
	if err != nil {
		return nil, err
	}
	if v.isOIDC(t) {
		caller, serial, err := v.oidc.verify(ctx, t)
		if err != nil {
			return nil, err
		}
		caller.Scope = scope
		return &verifiedToken{caller: caller, expires: expires, keySerial: serial}, nil
	}

	did, err := capspec.ParseDID(t.claims.Issuer)
	if err != nil && v.oidc != nil && !strings.HasPrefix(t.claims.Issuer, "did:") {
		return nil, invalid(`its "iss" is %.200q, and this hub's OIDC issuer is %q; the two must be equal`,
			t.claims.Issuer, v.oidc.issuer)
	}
	if err != nil {
		return nil, invalid(`its "iss" is neither a DID nor an OIDC issuer that this hub trusts; set it to the signer's DID, with no fragment`)
	}
	if err := t.checkSelfIssued(now, v.audiences); err != nil {
		return nil, err
	}
	key, serial, err := v.findSigner(ctx, t, did, allowFetch)
	if errors.Is(err, ErrNotFound) {
		// Only the text is kept, so that the error is not an ErrNotFound as well.
		return nil, invalid("%s", err.Error())
	}
	if err != nil {
		return nil, err
	}
	caller := capspec.Caller{DID: did, Key: capspec.DID(key.DID()), Scope: scope}
	return &verifiedToken{caller: caller, expires: expires, keySerial: serial}, nil
}

func (v *Verifier) isOIDC(t *token) bool { return v.oidc != nil && v.oidc.isIssuer(t.claims.Issuer) }

// parse reads a token that is within the size limit of its kind.
func (v *Verifier) parse(raw string) (*token, error) {
	limit := maxTokenBytes
	if v.oidc != nil {
		limit = maxOIDCTokenBytes
	}
	if len(raw) > limit {
		return nil, errTooLong(limit)
	}
	t, err := parseToken(raw)
	if errors.Is(err, errShape) && v.oidc != nil {
		return nil, fmt.Errorf("%w. If the OIDC provider's access token is opaque or encrypted, "+
			"ask for one for the audience %s, or send the ID token", err, v.oidc.audience)
	}
	if err != nil {
		return nil, err
	}
	if len(raw) > maxTokenBytes && !v.isOIDC(t) {
		return nil, errTooLong(maxTokenBytes)
	}
	return t, nil
}

// findSigner returns the key of did that signed t, and the serial of the cached document
// that has the key. The serial is zero if the DID embeds its key.
func (v *Verifier) findSigner(
	ctx context.Context, t *token, did capspec.DID, allowFetch func() error,
) (key keys.Public, serial uint64, err error) {
	if embedsKey(did) {
		doc, err := v.resolver.Resolve(ctx, did)
		if err != nil {
			return keys.Public{}, 0, err
		}
		key, err = t.signer(doc)
		return key, 0, err
	}
	e, err := v.resolver.documents.getChecked(ctx, did, allowFetch, func(doc *keys.Document) (err error) {
		key, err = t.signer(doc)
		return err
	})
	if err != nil {
		return keys.Public{}, 0, err
	}
	return key, e.serial, nil
}
