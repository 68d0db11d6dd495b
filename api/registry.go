package api

import (
	"errors"
	"net/http"
	"net/url"
	"strings"
	"time"

	"github.com/caphub/caphub/internal/budget"
	"github.com/caphub/caphub/internal/identity"
	"github.com/caphub/caphub/internal/problem"
	"github.com/caphub/caphub/internal/registry"
)

const registryTokenPath = "/auth/token"

func registryCertificate(r *request) error {
	bundle, err := r.Hub.RegistryCertificates(r.ctx)
	if err != nil {
		return err
	}
	r.setHeader("Registry-Service", r.Hub.Registry.Service)
	r.setHeader("Registry-Issuer", r.PublicURL)
	return r.send(http.StatusOK, "application/x-pem-file", bundle)
}

type registryTokenBody struct {
	Token       string `json:"token"`
	AccessToken string `json:"access_token"`
	Scope       string `json:"scope"`
	ExpiresIn   int    `json:"expires_in"`
	IssuedAt    string `json:"issued_at"`
}

// registryToken serves both forms of Docker's token authentication: GET with
// Basic, and the OAuth2 POST.
func registryToken(r *request) error {
	form, err := r.registryForm()
	if err != nil {
		return err
	}
	if service := form.Get("service"); service != "" && service != r.Hub.Registry.Service {
		return problem.New(problem.Malformed, "this hub issues tokens for the service %q, not %.100q: set --registry-service to the registry's", r.Hub.Registry.Service, service)
	}
	if err := r.authenticateForRegistry(form); err != nil {
		if errors.Is(err, identity.ErrInvalidToken) || problem.CodeOf(err) == problem.InvalidToken {
			r.setHeader("Www-Authenticate", `Basic realm="`+r.PublicURL+`"`)
		}
		return err
	}
	r.call.Leased = true
	token, err := r.Hub.RegistryToken(r.ctx, &r.call, registry.ParseScopes(form["scope"]...))
	if err != nil {
		return err
	}
	return sendJSON(r, http.StatusOK, registryTokenBody{
		Token:       token.Token,
		AccessToken: token.Token,
		Scope:       strings.Join(views(token.Access, registry.Access.String), " "),
		ExpiresIn:   int(registry.TokenLife.Seconds()),
		IssuedAt:    token.IssuedAt.Format(time.RFC3339),
	})
}

// registryForm drops the pairs that cannot be decoded, as it does a malformed scope.
func (r *request) registryForm() (url.Values, error) {
	if r.http.Method == get {
		return r.http.URL.Query(), nil
	}
	body, err := r.body(budget.Free, 1)
	form, _ := url.ParseQuery(string(body))
	return form, err
}

// authenticateForRegistry takes the password as a token, and ignores the user name.
func (r *request) authenticateForRegistry(form url.Values) error {
	if r.http.Method == post {
		switch form.Get("grant_type") {
		case "password":
			return r.verify(form.Get("password"))
		case "refresh_token": // what Docker makes of an "identitytoken"
			return r.verify(form.Get("refresh_token"))
		}
		return problem.New(problem.Malformed, `grant_type must be "password" or "refresh_token", with a token for this hub as its value`)
	}
	if _, password, ok := r.http.BasicAuth(); ok {
		// A DID as the user name is split at its first colon. A token has none.
		return r.verify(password[strings.LastIndexByte(password, ':')+1:])
	}
	return r.authenticate()
}
