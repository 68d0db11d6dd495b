package node

import (
	"context"
	"errors"
	"fmt"
	"strings"

	"github.com/caphub/caphub/internal/identity"
	"github.com/caphub/caphub/internal/outbound"
)

// identities are the parts that tell who a caller is.
type identities struct {
	resolver *identity.Resolver
	accounts *identity.Accounts
	verifier *identity.Verifier
}

func newIdentities(ctx context.Context, config Config, at addresses, out *outbound.Client) (identities, error) {
	resolver := identity.NewResolver(identity.ResolverConfig{
		PLCURL: config.PLCURL, UniversalURL: config.DIDResolver, Outbound: out,
	})
	accounts := identity.NewAccounts(identity.AccountsConfig{
		Resolver: resolver, Outbound: out, HandleResolverURL: config.HandleResolver,
	})
	verifier := identity.VerifierConfig{Resolver: resolver, Audiences: at.audiences}
	oidc, err := config.oidc()
	if err != nil {
		return identities{}, err
	}
	if oidc.Issuer != "" {
		verifier.OIDC, err = identity.NewOIDC(ctx, oidc)
		if err != nil {
			return identities{}, err
		}
	}
	return identities{resolver: resolver, accounts: accounts, verifier: identity.NewVerifier(verifier)}, nil
}

// oidc checks the flags that say how OIDC tokens are read, and returns what they mean.
func (c *Config) oidc() (identity.OIDCConfig, error) {
	if c.OIDCIssuer == "" && (len(c.OIDCGroupsClaims) > 0 || c.OIDCAudienceClaim != "") {
		return identity.OIDCConfig{}, errors.New("--oidc-groups-claim and --oidc-audience-claim need --oidc-issuer")
	}
	oidc := identity.OIDCConfig{Issuer: c.OIDCIssuer, Audience: c.OIDCAudience, Log: c.Log}
	for _, list := range c.OIDCGroupsClaims {
		// The environment gives a list as one text. Taken as one name, it would match no claim.
		for text := range strings.SplitSeq(list, ",") {
			claim, err := identity.ParseClaim(text)
			if err != nil {
				return identity.OIDCConfig{}, fmt.Errorf("--oidc-groups-claim %q: %w", text, err)
			}
			oidc.GroupsClaims = append(oidc.GroupsClaims, claim)
		}
	}
	if c.OIDCAudienceClaim != "" {
		claim, err := identity.ParseClaim(c.OIDCAudienceClaim)
		if err != nil {
			return identity.OIDCConfig{}, fmt.Errorf("--oidc-audience-claim %q: %w", c.OIDCAudienceClaim, err)
		}
		oidc.AudienceClaim = claim
	}
	return oidc, nil
}
