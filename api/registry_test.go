package api_test

import (
	"encoding/base64"
	"fmt"
	"net/url"
	"strings"
	"testing"

	"github.com/golang-jwt/jwt/v5"
	"github.com/stretchr/testify/require"

	"github.com/caphub/caphub/internal/hubtest"
	"github.com/caphub/caphub/internal/registry"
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

func TestAFailedLookupOfAnOwnerGivesNoRegistryToken(t *testing.T) {
	h, someone, _ := start(t)
	h.Directory.Create("first.test", "")
	h.Directory.Create("second.test", "")
	ask := func(owner string) *hubtest.Response {
		return someone.Do("GET", "/auth/token?scope=repository:"+owner+"/team/app:pull", "")
	}
	require.Empty(t, ask("nobody.test").Is(200).Get("scope"))

	h.Directory.FailHandles(true)
	failed := ask("first.test").Fails(503, "unavailable")
	require.Contains(t, failed.Get("detail"), "first.test")
	require.NotEmpty(t, failed.Header.Get("Retry-After"))
	require.Empty(t, ask("library").Is(200).Get("scope"), "what is no handle needs no lookup")

	h.Directory.FailHandles(false)
	h.Directory.FailDocuments(true)
	ask("second.test").Fails(503, "unavailable")
}

func TestAFailedLookupOfTheCallerNarrowsNoRegistryToken(t *testing.T) {
	h, someone, _ := start(t)
	account := h.Directory.Create("", "")
	owner := someone.As(account)
	owner.Owner = account.DID
	kim := owner.As(h.Directory.Create("kim.crew.test", ""))
	for _, spec := range []string{
		`"did":"handle:*.crew.test","path":"holds/crew/*","allow":"CRU"`,
		`"did":"KIM","path":"holds/crew/*","allow":"R"`,
		`"did":"*","path":"holds/guarded/*","allow":"R"`,
		`"did":"handle:*.spam.test","path":"holds/guarded/*","deny":"R"`,
		`"did":"handle:*.crew.test","path":"holds/barred/*","allow":"R"`,
		`"did":"KIM","path":"holds/barred/by-did","deny":"R"`,
		`"did":"handle:kim.crew.test","path":"holds/barred/by-handle","deny":"R"`,
	} {
		owner.Store("%s", strings.Replace(spec, "KIM", string(kim.DID), 1))
	}
	h.Directory.FailHandles(true)
	repository := "repository:" + registry.Hyphenate(owner.DID) + "/"
	ask := func(scope string) *hubtest.Response { return kim.Do("GET", "/auth/token?scope="+repository+scope, "") }

	// The handle might have allowed these.
	require.Contains(t, ask("crew/app:pull,push").Fails(503, "unavailable").Get("detail"), kim.DID)
	ask("guarded/app:pull").Fails(503, "unavailable")

	// It could not have changed these.
	require.Equal(t, repository+"crew/app:pull", ask("crew/app:pull,delete").Is(200).Get("scope"))
	for _, scope := range []string{"other/app:pull", "barred/by-did:pull", "barred/by-handle:pull"} {
		require.Empty(t, ask(scope).Is(200).Get("scope"), scope)
	}
}

func TestErrorsOfTheTokenRouteAreInDockersFormToo(t *testing.T) {
	h, owner, _ := start(t)
	h.Directory.FailHandles(true)
	nobody := owner.Anonymous()
	tooMany := url.Values{"grant_type": {"password"}, "password": {h.Directory.Create("", "").Token(h.PublicURL)}}
	for i := range 101 {
		tooMany.Add("scope", fmt.Sprintf("repository:a/b/c%d:pull", i))
	}
	wrongPassword := "Authorization: Basic " + base64.StdEncoding.EncodeToString([]byte("kim:wrong"))
	for _, c := range []struct {
		answer *hubtest.Response
		status int
		code   string
	}{
		{nobody.Do("GET", "/auth/token", "", wrongPassword), 401, "UNAUTHORIZED"},
		{nobody.Do("POST", "/auth/token", "grant_type=password&password=wrong"), 401, "UNAUTHORIZED"},
		{nobody.Do("GET", "/auth/token?service=other", ""), 400, "UNSUPPORTED"},
		{nobody.Do("POST", "/auth/token", tooMany.Encode()), 413, "UNSUPPORTED"},
		{nobody.Do("GET", "/auth/token?scope=repository:owner.test/team/app:pull", ""), 503, "UNAVAILABLE"},
	} {
		require.Equal(t, c.code, c.answer.Is(c.status).Get("errors/0/code"))
		require.NotEmpty(t, c.answer.Get("detail"))
		require.Equal(t, c.answer.Get("detail"), c.answer.Get("errors/0/message"))
		require.Equal(t, "application/json", c.answer.Header.Get("Content-Type"))
		require.Equal(t, c.status == 401, c.answer.Header.Get("Www-Authenticate") != "")
	}
}
