package api

import (
	"net/http"

	"github.com/gin-gonic/gin"

	"github.com/caphub/caphub/internal/authzen"
	"github.com/caphub/caphub/internal/crew"
	"github.com/caphub/caphub/internal/problem"
)

const (
	get    = http.MethodGet
	put    = http.MethodPut
	post   = http.MethodPost
	patch  = http.MethodPatch
	remove = http.MethodDelete
)

// ownerPrefix and a DID start the path of every route below an owner.
const ownerPrefix = "/.identity/"

// anyQuery in a route's list of parameters admits all, as arguments.
const anyQuery = "*"

// routes is the route table. CONTRIBUTING.md says what a new route needs.
func (s *server) routes() {
	// A node that is merely busy is alive: restarting it would make things worse.
	s.add(get, "/healthz", s.handle(health))
	s.root(get, "/readyz", ready)
	s.root(get, "/openapi.yaml", openAPI)
	s.root(get, "/.well-known/did.json", didDocument)
	s.root(get, registryTokenPath, registryToken)
	s.root(post, registryTokenPath, registryToken)
	s.root(get, "/auth/cert.pem", registryCertificate)

	s.owned(post, "", carryOut).leased().honour(ifMatch, ifNoneMatch)
	s.owned(post, "/check", check, "explain").question().leased()
	s.owned(get, "/grants", listGrants, "limit", "cursor")
	for _, specs := range []string{"/capabilities", "/permissions"} {
		s.owned(get, specs, listSpecs, "path", "did", "search", "issuer_keys", "limit", "cursor")
		s.owned(post, specs, createSpecs, "path")
		s.owned(get, specs+"/:id", getSpec, "path")
		s.owned(put, specs+"/:id", replaceSpec, "path").honour(ifMatch, ifNoneMatch)
		s.owned(remove, specs+"/:id", deleteSpec).honour(ifMatch, ifNoneMatch)
		s.owned(get, specs+"/:id/secret", specSecret)
		s.owned(post, specs+"/:id/secret", specSecret)
		s.owned(post, specs+"/:id/pull", pull)
	}

	for _, folder := range []string{"/collections", "/stores", "/extensions"} {
		s.owned(get, folder, listAssets, anyQuery).leased()
	}
	s.owned(get, "/find", find, anyQuery).leased()
	s.owned(post, "/collections", createBelow, anyQuery).leased().honour(ifMatch, ifNoneMatch, objectHeader)
	for _, assets := range []string{"/profile", "/collections/*path", "/stores/*path", "/extensions/*path"} {
		s.owned(get, assets, getAsset, anyQuery).leased()
		s.owned(put, assets, putAsset, anyQuery).leased().honour(ifMatch, ifNoneMatch, objectHeader)
		s.owned(patch, assets, patchAsset, anyQuery).leased().honour(ifMatch, ifNoneMatch, objectHeader)
		s.owned(remove, assets, deleteAsset, anyQuery).leased().honour(ifMatch, ifNoneMatch)
		if assets != "/profile" {
			s.owned(post, assets, createBelow, anyQuery).leased().honour(ifMatch, ifNoneMatch, objectHeader)
		}
	}
	s.owned(get, "/secrets/extensions/*path", extensionSecret)
	s.owned(post, "/secrets/extensions/*path", extensionSecret)

	s.owned(get, "/objects", listObjects, "path", "limit", "cursor").leased()
	s.owned(get, "/objects/*path", getObject, "limit", "cursor").leased()
	s.owned(put, "/objects/*path", putObject).leased().honour(ifMatch, ifNoneMatch, objectHeader)
	s.owned(remove, "/objects/*path", deleteObject).leased().honour(ifMatch, ifNoneMatch)

	s.owned(get, "/teams", listTeams, "limit", "cursor")
	s.owned(get, "/teams/:team/members", listMembers, "limit", "cursor")
	s.owned(put, "/teams/:team/members/:member", putMember)
	s.owned(remove, "/teams/:team/members/:member", removeMember)
	s.owned(get, "/names", listNames, "did", "name", "limit", "cursor")
	s.owned(put, "/names/:subject", putName)
	s.owned(remove, "/names/:subject", deleteName)

	archive := s.newArchiveRoutes()
	s.owned(get, "/archive", archive.save)
	s.owned(put, "/archive", archive.load)
	s.owned(post, "/erase", erase)

	s.owned(get, "/sources", listSources, "limit", "cursor")
	s.owned(put, "/sources/:name", applySource, "dry_run", "path")
	s.owned(get, "/audit", listAudit, "kind", "did", "path", "cap_id", "since", "until", "order", "limit", "cursor")
	s.owned(post, "/requests", askForAccess)
	s.owned(get, "/requests", listRequests, "status", "limit", "cursor")
	s.owned(get, "/requests/:id", getRequest, "wait")
	s.owned(post, "/requests/:id/approve", approveOne)
	s.owned(post, "/requests/:id/reject", rejectOne)
	s.owned(post, "/requests/approve", approveSeveral)
	s.owned(post, "/requests/reject", rejectSeveral)

	s.owned(get, "/access/who", whoCan, "path", "operation", "action", "limit", "cursor")
	s.owned(get, "/access/what", whatCan, "did", "handle", "user", "groups", "limit", "cursor")
	s.owned(post, "/access/plan", plan).question().leased()
	s.root(get, "/.well-known/authzen-configuration/.identity/:did", authzenMetadata)
	s.owned(post, "/"+authzenRoot+"evaluation", evaluate(authzen.ParseEvaluation)).question().leased()
	s.owned(post, "/"+authzenRoot+"evaluations", evaluate(authzen.ParseEvaluations)).question().leased()
	for _, entity := range []authzen.Entity{authzen.Subjects, authzen.Resources, authzen.Actions} {
		s.owned(post, "/"+authzenRoot+"search/"+string(entity), search(entity)).question().leased()
	}

	s.root(get, "/console", toConsole)
	s.root(get, "/console/*path", consoleFile)
	s.owned(post, "/handoffs", createHandoff)
	s.owned(post, "/handoffs/claim", redeemHandoff)

	s.owned(post, "/events", reportEvent).leased()
	s.owned(get, "/deliveries", listDeliveries, "cap_id", "status", "limit", "cursor")
	s.owned(post, "/deliveries/replay", replayFailed)
	s.owned(post, "/deliveries/:id/replay", replayOne)

	for _, kind := range []crew.Kind{crew.Member, crew.Barred} {
		records := "/holds/:hold/" + string(kind)
		s.owned(get, records, forRecord(kind, listRecords), "limit", "cursor")
		s.owned(get, records+"/:rkey", forRecord(kind, getRecord))
		s.owned(put, records+"/:rkey", forRecord(kind, putRecord))
		s.owned(remove, records+"/:rkey", forRecord(kind, deleteRecord), "synced")
	}
	s.owned(get, "/holds/:hold/captain", forRecord(crew.Captain, getRecord))
	s.owned(put, "/holds/:hold/captain", forRecord(crew.Captain, putRecord))
	s.owned(remove, "/holds/:hold/captain", forRecord(crew.Captain, deleteRecord))
	s.owned(post, "/holds/:hold/sync", forHold(syncHold))
	s.owned(get, "/holds/:hold/sync", forHold(getSchedule))
	s.owned(put, "/holds/:hold/sync", forHold(putSchedule))
	s.owned(remove, "/holds/:hold/sync", forHold(deleteSchedule))
	s.owned(get, "/holds", listHolds, "limit", "cursor")

	s.engine.NoRoute(s.handle(func(r *request) error {
		if isPreflight(r.http) { // The page is to read the 404 itself.
			return r.answerPreflight()
		}
		return problem.New(problem.NotFound, "there is no such route: /openapi.yaml lists them")
	}))
	s.engine.NoMethod(s.handle(func(r *request) error {
		if isPreflight(r.http) {
			return r.answerPreflight()
		}
		return problem.New(problem.MethodNotAllowed, "the route takes only %s", r.gin.Writer.Header().Get("Allow"))
	}))
}

// route is what a route below an owner takes, beside its path.
type route struct {
	parameters []string
	// writes says that the route changes something. It then refuses those of
	// [writeHeaders] that are not in honoured.
	writes   bool
	honoured []string
	// usesLease says that the route only decides by the rules, and neither shows nor changes them.
	// The answer of any other waits until all nodes have the rules that it may tell of.
	usesLease bool
}

// honour says which of [writeHeaders] the route acts on.
func (rt *route) honour(headers ...string) { rt.honoured = headers }

// question marks a POST that changes nothing. A gateway may pass on any header to it.
func (rt *route) question() *route {
	rt.writes = false
	return rt
}

// leased sets [route.usesLease].
func (rt *route) leased() *route {
	rt.usesLease = true
	return rt
}

// root adds a route that belongs to no owner.
func (s *server) root(method, path string, serve func(*request) error) {
	s.add(method, path, s.handle(limited(serve)))
}

// add registers a handler. That of a GET answers HEAD too.
func (s *server) add(method, path string, handler gin.HandlerFunc) {
	s.engine.Handle(method, path, handler)
	if method == get {
		s.engine.Handle(http.MethodHead, path, handler)
	}
}

// owned adds a route below an owner, with the query parameters that it takes.
func (s *server) owned(method, path string, serve func(*request) error, parameters ...string) *route {
	rt := &route{parameters: parameters, writes: method != get}
	s.root(method, ownerPrefix+":did"+path, func(r *request) error {
		if err := r.identify(); err != nil {
			return err
		}
		if err := r.parseQuery(rt.parameters); err != nil {
			return err
		}
		r.writes = rt.writes
		if rt.writes {
			if err := r.checkWrite(rt.honoured); err != nil {
				return err
			}
		}
		r.call.Leased = rt.usesLease
		r.mustSettle = !rt.usesLease
		return serve(r)
	})
	return rt
}
