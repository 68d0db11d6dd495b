package identity

import (
	"context"
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"time"

	"github.com/maypok86/otter/v2"

	"github.com/caphub/caphub/capspec"
	"github.com/caphub/caphub/internal/keys"
	"github.com/caphub/caphub/internal/ratelimit"
)

// What one client network may cause, of fetches and of failed verifications each.
const (
	remotePerSecond = 50
	remoteBurst     = 500
)

var (
	errTooManyFailures = fmt.Errorf("%w: this address has sent too many invalid tokens; mend them, and try again in a second", ErrThrottled)
	errTooManyFetches  = fmt.Errorf("%w: this address has named too many new issuers; try again in a second", ErrThrottled)
)

// VerifierConfig says which tokens to believe.
type VerifierConfig struct {
	// Resolver is required.
	Resolver *Resolver
	// Audiences are the hub's names: its public URLs and their DIDs. A token that a
	// DID signed must have one of them in "aud".
	Audiences []string
	// OIDC, unless it is nil, judges the tokens of its issuer.
	OIDC *OIDC
}

// Verifier turns bearer tokens into callers. It is safe for concurrent use.
type Verifier struct {
	resolver          *Resolver
	audiences         []string
	oidc              *OIDC
	verified          *otter.Cache[string, *proof]
	fetches, failures *ratelimit.Limiter[netip.Addr]
}

// proof is a verified token.
type proof struct {
	caller capspec.Caller
	until  time.Time
	// basis is the serial of the cached document or key set that the token was
	// checked against, or zero if the DID spells out its key.
	basis uint64
}

// NewVerifier returns a verifier with an empty cache.
func NewVerifier(config VerifierConfig) *Verifier {
	v := &Verifier{
		resolver: config.Resolver,
		oidc:     config.OIDC,
		fetches:  ratelimit.New[netip.Addr](remotePerSecond, remoteBurst),
		failures: ratelimit.New[netip.Addr](remotePerSecond, remoteBurst),
		verified: otter.Must(&otter.Options[string, *proof]{
			MaximumWeight: cacheBytes,
			// The caller is made of the token's own text, so it weighs as much again.
			Weigher:          func(token string, _ *proof) uint32 { return uint32(entryOverhead + 2*len(token)) },
			ExpiryCalculator: otter.ExpiryWriting[string, *proof](maxLifetime),
		}),
	}
	for _, audience := range config.Audiences {
		if audience = trimAudience(audience); audience != "" && !slices.Contains(v.audiences, audience) {
			v.audiences = append(v.audiences, audience)
		}
	}
	return v
}

// Verify returns the caller that token proves; its Groups are shared and must not
// be changed. An error is [ErrInvalidToken], [ErrUnavailable] or [ErrThrottled].
//
// Work is limited by remote, the client's address. A token that has been verified
// before is never limited, and usually costs no allocation.
func (v *Verifier) Verify(ctx context.Context, token string, remote netip.Addr) (capspec.Caller, error) {
	cached, known := v.verified.GetIfPresent(token)
	if known && v.holds(cached) {
		return cached.caller, nil
	}

	network := ratelimit.Network(remote)
	if !known && v.failures.Exhausted(network) {
		return capspec.Caller{}, errTooManyFailures
	}
	p, err := v.prove(ctx, token, func() error {
		if known || v.fetches.Allow(network) {
			return nil
		}
		return errTooManyFetches
	})
	if errors.Is(err, ErrInvalidToken) || errors.Is(err, errUnconfirmed) {
		v.failures.Allow(network)
		if known {
			v.verified.Invalidate(token)
		}
	}
	if err != nil {
		return capspec.Caller{}, err
	}
	v.verified.Set(strings.Clone(token), p)
	return p.caller, nil
}

// holds reports whether p is unexpired and rests on the very keys that are cached now.
func (v *Verifier) holds(p *proof) bool {
	switch {
	case !v.resolver.now().Before(p.until):
		return false
	case p.basis == 0:
		return true
	case p.caller.DID != "":
		e, ok := v.resolver.documents.peek(p.caller.DID)
		return ok && e.serial == p.basis
	}
	e, ok := v.oidc.providers.peek(v.oidc.issuer)
	return ok && e.serial == p.basis
}

func (v *Verifier) prove(ctx context.Context, raw string, admit func() error) (*proof, error) {
	t, err := parseToken(raw)
	if err != nil {
		return nil, err
	}
	now := v.resolver.now()
	p := new(proof)
	if p.until, err = t.checkTimes(now); err != nil {
		return nil, err
	}
	if v.oidc != nil && t.claims.Issuer == v.oidc.issuer {
		p.caller, p.basis, err = v.oidc.verify(ctx, t)
		return p, err
	}

	did, err := capspec.ParseDID(t.claims.Issuer)
	if err != nil {
		return nil, invalid(`its "iss" is neither a DID nor an OIDC issuer that this hub trusts; set it to the signer's DID, with no fragment`)
	}
	if err := t.checkSelfIssued(now, v.audiences); err != nil {
		return nil, err
	}
	signed := func(doc *keys.Document) error {
		key, err := t.signer(doc.Keys)
		p.caller = capspec.Caller{DID: did, Key: capspec.DID(key.DID())}
		return err
	}
	if spellsKey(did) {
		var doc *keys.Document
		if doc, err = v.resolver.Resolve(ctx, did); err == nil {
			err = signed(doc)
		}
	} else {
		var e *entry[*keys.Document]
		if e, err = v.resolver.documents.confirm(ctx, did, admit, signed); err == nil {
			p.basis = e.serial
		}
	}
	if errors.Is(err, ErrNotFound) {
		// Only the text is kept, so that the error is of one kind.
		return nil, invalid("%s", err.Error())
	}
	return p, err
}
