package keys

import (
	"encoding/base64"
	"encoding/json"
	"fmt"
	"time"

	"github.com/bluesky-social/indigo/atproto/atcrypto"
	"github.com/golang-jwt/jwt/v5"
)

const (
	// ScopeClaim is the claim that narrows a token.
	ScopeClaim = "hub_scope"
	// NarrowedMethod is the "lxm" of the narrowed tokens that we make. A hub that does not
	// know ScopeClaim refuses that method, and so cannot take them for full ones.
	NarrowedMethod = "dev.caphub.narrowedAccess"
)

// Token returns a JWT from issuer to audience that expires ttl after now.
func (p *Private) Token(issuer, audience string, now time.Time, ttl time.Duration) (string, error) {
	return p.signClaims(plainClaims(issuer, audience, now, ttl))
}

// NarrowedToken is like [Private.Token] with a scope.
func (p *Private) NarrowedToken(
	issuer, audience string, now time.Time, ttl time.Duration, scope json.Marshaler,
) (string, error) {
	claims := plainClaims(issuer, audience, now, ttl)
	claims[ScopeClaim] = scope
	claims["lxm"] = NarrowedMethod
	return p.signClaims(claims)
}

func plainClaims(issuer, audience string, now time.Time, ttl time.Duration) jwt.MapClaims {
	return jwt.MapClaims{"iss": issuer, "aud": audience, "iat": now.Unix(), "exp": now.Add(ttl).Unix()}
}

func (p *Private) signClaims(claims jwt.MapClaims) (string, error) {
	token := jwt.Token{Header: map[string]any{"typ": "JWT", "alg": p.public.algorithm}, Claims: claims}
	unsigned, err := token.SigningString()
	if err != nil {
		return "", fmt.Errorf("encoding the token: %w", err)
	}
	signature, err := p.Sign([]byte(unsigned))
	if err != nil {
		return "", fmt.Errorf("signing the token: %w", err)
	}
	return unsigned + "." + base64.RawURLEncoding.EncodeToString(signature), nil
}

// Sign returns the JWS signature of message that [Public.Verify] accepts.
func (p *Private) Sign(message []byte) ([]byte, error) {
	// The methods are named directly, since any import can replace what
	// golang-jwt's registry holds.
	switch p.public.algorithm {
	case EdDSA:
		return jwt.SigningMethodEdDSA.Sign(string(message), p.key)
	case ES256:
		return jwt.SigningMethodES256.Sign(string(message), p.key)
	case RS256:
		return jwt.SigningMethodRS256.Sign(string(message), p.key)
	case ES256K:
		return p.key.(*atcrypto.PrivateKeyK256).HashAndSign(message)
	}
	return nil, errUnsupported
}
