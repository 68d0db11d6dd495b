package api_test

import (
	"encoding/base64"
	"net/url"
	"strings"
	"testing"

	"github.com/golang-jwt/jwt/v5"
	"github.com/stretchr/testify/require"

	"github.com/caphub/caphub/internal/hubtest"
)

func TestRegistryTokens(t *testing.T) {
	h, someone, writer := start(t)
	account := h.Directory.Create("owner.test", "")
	owner := someone.As(account)
	owner.Owner = account.DID
	owner.Do("PUT", "holds/team/crew/w", member(writer, "write")).Is(201)
	owner.Do("PUT", "holds/open/captain", `{"public":true}`).Is(201)
	hyphenated := strings.ReplaceAll(string(account.DID), ":", "-")
	password, err := writer.Tokens.Token(t.Context(), h.PublicURL)
	require.NoError(t, err)
	basic := func(credentials string) string {
		return "Authorization: Basic " + base64.StdEncoding.EncodeToString([]byte(credentials))
	}
	nobody := owner.Anonymous()
	ask := func(scopes []string, headers ...string) *hubtest.Response {
		return nobody.Do("GET", "/auth/token?"+url.Values{"service": {"registry"}, "scope": scopes}.Encode(), "", headers...)
	}

	scopes := []string{
		"repository:owner.test/team/app:*", "repository:" + hyphenated + "/open/app:pull,push", "not a scope", "registry:catalog:*",
		"repository:*:pull", "repository:owner.test:pull", "repository:nobody.test/team/app:pull", "repository:owner.test:5000/team/app:pull",
	}
	want := "repository:owner.test/team/app:pull,push repository:" + hyphenated + "/open/app:pull"
	issued := ask(scopes, basic(string(writer.DID)+":"+password)).Is(200)
	require.Equal(t, want, issued.Get("scope"))
	require.Equal(t, "repository:"+hyphenated+"/open/app:pull", ask(scopes).Is(200).Get("scope"))
	for grant, name := range map[string]string{"password": "password", "refresh_token": "refresh_token"} {
		form := url.Values{"grant_type": {grant}, name: {password}, "service": {"registry"}, "scope": {strings.Join(scopes, " ")}}
		require.Equal(t, want, nobody.Do("POST", "/auth/token", form.Encode()).Is(200).Get("scope"))
	}
	require.Empty(t, ask(nil, basic("login:"+password)).Is(200).Get("scope"))
	ask(scopes, basic("user:wrong")).Fails(401, "invalid_token")
	nobody.Do("GET", "/auth/token?service=other", "").Fails(400, "malformed")
	nobody.Do("POST", "/auth/token", "grant_type=client_credentials").Fails(400, "malformed")

	// Another node's certificate verifies it, since they share the key.
	key, err := jwt.ParseECPublicKeyFromPEM(nobody.At(h.Another()).Do("GET", "/auth/cert.pem", "").Is(200).Body)
	require.NoError(t, err)
	var claims jwt.RegisteredClaims
	_, err = jwt.ParseWithClaims(issued.Get("token"), &claims, func(*jwt.Token) (any, error) { return key, nil },
		jwt.WithAudience("registry"), jwt.WithIssuer(h.PublicURL), jwt.WithSubject(string(writer.DID)))
	require.NoError(t, err)
	require.EqualValues(t, 300, claims.ExpiresAt.Unix()-claims.IssuedAt.Unix())

	// A handle that is spelt like a hyphenated DID does not own that DID's repositories.
	squatter := h.Directory.Create("did-web-victim.test", "")
	refused := someone.As(squatter).Do("GET", "/auth/token?scope=repository:did-web-victim.test/team/app:pull", "").Is(200)
	require.Empty(t, refused.Get("scope"))
}
