package node

import (
	"context"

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
	if config.OIDCIssuer != "" {
		var err error
		verifier.OIDC, err = identity.NewOIDC(ctx, config.OIDCIssuer, config.OIDCAudience)
		if err != nil {
			return identities{}, err
		}
	}
	return identities{resolver: resolver, accounts: accounts, verifier: identity.NewVerifier(verifier)}, nil
}
