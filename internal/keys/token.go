package keys

import (
	"encoding/base64"
	"fmt"
	"time"

	"github.com/bluesky-social/indigo/atproto/atcrypto"
	"github.com/golang-jwt/jwt/v5"
)

// Token returns a JWT from issuer to audience that expires ttl after now.
func (p *Private) Token(issuer, audience string, now time.Time, ttl time.Duration) (string, error) {
	token := jwt.Token{
		Header: map[string]any{"typ": "JWT", "alg": p.public.algorithm},
		Claims: jwt.MapClaims{"iss": issuer, "aud": audience, "iat": now.Unix(), "exp": now.Add(ttl).Unix()},
	}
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
