package api

import (
	"net/http"
	"slices"
	"strings"

	"github.com/caphub/caphub/internal/problem"
)

const anyOrigin = "*"

// exposedHeaders are those of the hub's that a browser would otherwise keep from a page.
const exposedHeaders = "ETag, Hub-Object, Hub-Warning, Link, Location, Retry-After, WWW-Authenticate, " +
	"X-Request-Id, Accept-Ranges, Content-Range, Allow, Registry-Service, Registry-Issuer"

func (r *request) isAdmitted(origin string) bool {
	admitted := r.Clients.CORSOrigins
	return origin != "" && (slices.Contains(admitted, anyOrigin) || slices.Contains(admitted, origin))
}

// admitOrigin lets a page read the response, if the operator has admitted its origin.
// Cookies are never allowed: a page sends its token itself.
func (r *request) admitOrigin() {
	if len(r.Clients.CORSOrigins) == 0 {
		return
	}
	r.setHeader("Vary", "Origin")
	if origin := r.http.Header.Get("Origin"); r.isAdmitted(origin) {
		if slices.Contains(r.Clients.CORSOrigins, anyOrigin) {
			origin = anyOrigin
		}
		r.setHeader("Access-Control-Allow-Origin", origin)
		r.setHeader("Access-Control-Expose-Headers", exposedHeaders)
	}
}

func isPreflight(r *http.Request) bool {
	return r.Method == http.MethodOptions && r.Header["Origin"] != nil && r.Header["Access-Control-Request-Method"] != nil
}

func (r *request) answerPreflight() error {
	if !r.isAdmitted(r.http.Header.Get("Origin")) {
		return r.errOrigin()
	}
	r.setHeader("Access-Control-Allow-Methods", "GET, HEAD, POST, PUT, PATCH, DELETE")
	if asked := r.http.Header["Access-Control-Request-Headers"]; asked != nil {
		r.setHeader("Access-Control-Allow-Headers", strings.Join(asked, ", "))
	}
	if r.http.Header.Get("Access-Control-Request-Private-Network") == "true" {
		r.setHeader("Access-Control-Allow-Private-Network", "true")
	}
	r.setHeader("Access-Control-Max-Age", "600")
	return r.sendStatus(http.StatusNoContent)
}

func (r *request) errOrigin() error {
	return problem.New(problem.OriginNotAllowed, "pages from %.200q may not call this hub: its operator can admit them with --cors-origins",
		r.http.Header.Get("Origin"))
}

var crossOrigin = http.NewCrossOriginProtection()

// refuseForeignPage stops a write from a page whose origin is not admitted. A browser
// sends a plain POST without a preflight, so any page could otherwise use the grants
// to "anyone" of a hub behind a firewall. A request with a token has had its preflight.
func (r *request) refuseForeignPage() error {
	origin := r.http.Header.Get("Origin")
	if r.call.Caller.Authenticated() || origin == r.PublicURL || r.isAdmitted(origin) {
		return nil
	}
	if crossOrigin.Check(r.http) != nil {
		return r.errOrigin()
	}
	return nil
}
