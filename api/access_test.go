package api_test

import (
	"cmp"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/caphub/caphub/api"
	"github.com/caphub/caphub/internal/hubtest"
)

// Who may use a route. "star" holds CRUDX on the path "*". "narrow" is the owner with a token
// that is narrowed to that path, and "narrow-hub" with one that is narrowed to ".hub/*".
const (
	everyone      = "nobody stranger neighbour star crew admin owner narrow narrow-hub"
	authenticated = "stranger neighbour star crew admin owner narrow-hub"
	withAToken    = authenticated + " narrow"
	data          = "star owner narrow"
	crewAdmins    = "crew admin owner narrow-hub"
	ownerAlone    = "owner narrow-hub"
	admins        = "admin owner narrow-hub"
)

const (
	aSpec        = `{"did":"user:u","path":"a","allow":1}`
	aRecord      = `{"member":"did:example:m","role":"read"}`
	anEvaluation = `{"subject":{"type":"user","id":"u"},"action":{"name":"read"},"resource":{"type":"a","id":"1"}}`
)

// accessRow is a request to one route. Its target is the route's pattern unless it
// has one of its own. Those who may use it get status, and the others are refused.
type accessRow struct {
	route, target, body string
	may                 string
	status              int
}

func accessTable() []accessRow {
	rows := []accessRow{
		{"GET /healthz", "", "", everyone, 200},
		{"GET /readyz", "", "", everyone, 200},
		{"GET /openapi.yaml", "", "", everyone, 200},
		{"GET /.well-known/did.json", "", "", everyone, 200},
		{"GET /.well-known/authzen-configuration/.identity/:did", "", "", everyone, 200},
		{"GET /auth/cert.pem", "", "", everyone, 200},
		{"GET /auth/token", "", "", everyone, 200},
		{"POST /auth/token", "", "grant_type=password&password=$TOKEN", withAToken, 200},
		{"GET /console", "", "", everyone, 308},
		{"GET /console/*path", "/console/", "", everyone, 200},
		{"POST handoffs", "", "", authenticated, 201},
		{"POST handoffs/claim", "", `{"code":"guess"}`, everyone, 404},
		{"POST ", "", `{"operation":"R","path":"profile"}`, data, 200},
		{"POST check", "", `{"operation":"R","path":"a"}`, everyone, 200},
		{"POST check", "", `{"operation":"R","path":"a","subject":{}}`, admins, 200},
		{"POST check", "check?explain=true", `{"operation":"R","path":"a"}`, admins, 200},
		{"GET grants", "", "", authenticated, 200},
		{"GET teams", "", "", admins, 200},
		{"GET teams/:team/members", "", "", admins, 200},
		{"PUT teams/:team/members/:member", "", "", admins, 200},
		{"DELETE teams/:team/members/:member", "", "", admins, 204},
		{"GET names", "", "", admins, 200},
		{"PUT names/:subject", "", `{"name":"Kim"}`, admins, 200},
		{"DELETE names/:subject", "", "", admins, 204},
		{"GET archive", "", "", ownerAlone, 200},
		{"PUT archive", "", "", ownerAlone, 409},
		{"GET sources", "", "", admins, 200},
		{"PUT sources/:name", "sources/s", "[]", admins, 200},
		{"GET audit", "", "", admins, 200},
		{"POST requests", "", `{"path":"a","ext":{"callbacks":[{"events":"C","uri":"https://a.test"}]}}`, authenticated, 202},
		{"GET requests", "", "", admins, 200},
		{"GET requests/:id", "requests/$REQUEST", "", admins, 200},
		{"GET access/who", "access/who?path=a&operation=R", "", admins, 200},
		{"GET access/what", "", "", admins, 200},
		{"POST access/plan", "", `{"operation":"R","path":"a"}`, admins, 200},
		{"POST events", "", `{"id":"1","event":"read","path":"a"}`, admins, 202},
		{"GET deliveries", "", "", admins, 200},
		{"POST deliveries/replay", "", "", admins, 202},
		{"POST deliveries/:id/replay", "deliveries/$SPEC/replay", "", admins, 404},
		{"GET secrets/extensions/*path", "", "", admins, 200},
		{"POST secrets/extensions/*path", "", "", admins, 200},
		{"POST collections", "", "x", data, 201},
		{"GET collections/*path", "collections/", "", everyone, 200},
		{"GET collections", "", "", everyone, 200},
		{"GET stores", "", "", everyone, 200},
		{"GET extensions", "", "", everyone, 200},
		{"GET find", "find?path=collections&where=%7B%7D", "", everyone, 200},
		{"POST erase", "", `{"confirm":"did:example:another"}`, ownerAlone, 422},
		{"GET objects", "", "", admins, 200},
		{"GET objects/*path", "", "", admins, 200},
		{"PUT objects/*path", "", "{}", admins, 200},
		{"DELETE objects/*path", "", "", admins, 204},
		{"GET holds", "", "", everyone, 200},
		{"GET holds/:hold/captain", "", "", crewAdmins, 200},
		{"PUT holds/:hold/captain", "", "{}", admins, 200},
		{"DELETE holds/:hold/captain", "", "", admins, 204},
		{"GET holds/:hold/sync", "", "", crewAdmins, 200},
		{"POST holds/:hold/sync", "", "", admins, 502},
		{"PUT holds/:hold/sync", "", `{"every":"1h"}`, admins, 200},
		{"DELETE holds/:hold/sync", "", "", admins, 204},
	}
	for _, route := range []string{"evaluation", "evaluations", "search/subject", "search/resource", "search/action"} {
		rows = append(rows, accessRow{"POST access/v1/" + route, "", anEvaluation, admins, 200})
	}
	for _, verb := range []string{"approve", "reject"} {
		rows = append(rows, accessRow{"POST requests/:id/" + verb, "requests/$REQUEST/" + verb, "", admins, 200},
			accessRow{"POST requests/" + verb, "", `{"ids":["$REQUEST"]}`, admins, 200})
	}
	for _, specs := range []string{"capabilities", "permissions"} {
		rows = append(rows, accessRow{"GET " + specs, "", "", admins, 200}, accessRow{"POST " + specs, "", aSpec, admins, 201},
			accessRow{"GET " + specs + "/:id", "", "", admins, 200}, accessRow{"PUT " + specs + "/:id", "", aSpec, admins, 200},
			accessRow{"DELETE " + specs + "/:id", "", "", admins, 204},
			accessRow{"GET " + specs + "/:id/secret", "", "", admins, 200}, accessRow{"POST " + specs + "/:id/secret", "", "", admins, 200},
			accessRow{"POST " + specs + "/:id/pull", "", "", admins, 409})
	}
	for _, asset := range []string{"profile", "collections/*path", "stores/*path", "extensions/*path"} {
		rows = append(rows, accessRow{"GET " + asset, "", "", data, 200}, accessRow{"PUT " + asset, "", "{}", data, 200},
			accessRow{"PATCH " + asset, "", "{}", data, 200}, accessRow{"DELETE " + asset, "", "", data, 204})
		if asset != "profile" {
			rows = append(rows, accessRow{"POST " + asset, "", "x", data, 201})
		}
	}
	for _, list := range []string{"holds/:hold/crew", "holds/:hold/barred"} {
		rows = append(rows, accessRow{"GET " + list, "", "", crewAdmins, 200}, accessRow{"GET " + list + "/:rkey", "", "", crewAdmins, 200},
			accessRow{"PUT " + list + "/:rkey", "", aRecord, crewAdmins, 200}, accessRow{"DELETE " + list + "/:rkey", "", "", crewAdmins, 204})
	}
	var heads []accessRow
	for _, row := range rows {
		if pattern, isGet := strings.CutPrefix(row.route, "GET "); isGet {
			row.route = "HEAD " + pattern
			heads = append(heads, row)
		}
	}
	return append(heads, rows...)
}

func TestEveryRouteIsInTheAccessTable(t *testing.T) {
	listed := map[string]bool{}
	for _, row := range accessTable() {
		listed[row.route] = true
	}
	for _, route := range api.Routes() {
		below, owned := strings.CutPrefix(route[1], "/.identity/:did")
		if owned {
			route[1] = strings.TrimPrefix(below, "/")
		}
		require.True(t, listed[route[0]+" "+route[1]], "%s is missing from the table", route)
	}
}

// furnish gives a new owner one of everything, and returns every kind of caller with the names to fill in.
func furnish(t *testing.T, h *hubtest.Hub) (map[string]*hubtest.Caller, []string) {
	owner, neighbour := h.NewOwner().In(t), h.NewOwner()
	neighbour.Allow(neighbour, ".hub/*", "CRUDX")
	callers := map[string]*hubtest.Caller{
		"nobody": owner.Anonymous(), "stranger": owner.NewCaller(), "neighbour": owner.With(neighbour.DID, neighbour.Tokens),
		"star": owner.NewCaller(), "crew": owner.NewCaller(), "admin": owner.NewCaller(), "owner": owner,
		"narrow": narrowed(t, owner, scopeEntry("*", "CRUDX")), "narrow-hub": narrowed(t, owner, scopeEntry(".hub/*", "CRUDX")),
	}
	owner.Allow(callers["star"], "*", "CRUDX")
	owner.Allow(callers["admin"], ".hub/*", "CRUDX")
	for path, body := range map[string]string{
		"profile": "{}", "collections/x": "{}", "stores/x": "{}", "extensions/x": "{}",
		"holds/h/crew/admin": member(callers["crew"], "admin"), "holds/h/crew/k": aRecord, "holds/h/barred/k": aRecord,
		"holds/h/captain": "{}", "objects/x": "{}", "teams/t/members/user:u": "",
		"names/did:example:m": `{"name":"M"}`,
	} {
		owner.Do("PUT", path, body).Is(201)
	}
	spec := owner.Do("POST", "capabilities", aSpec).Is(201).Get("cap_id")
	request := ask(owner.NewCaller(), `"path":"a","allow":1`).Is(202).Get("id")
	return callers, []string{
		":did", string(owner.DID), ":id", spec, "$SPEC", spec, "$REQUEST", request,
		":hold", "h", ":rkey", "k", "*path", "x", ":team", "t", ":member", "user:u", ":subject", "did:example:m",
	}
}

func TestEveryRouteAgainstEveryCaller(t *testing.T) {
	h, _, _ := start(t)
	callers, names := furnish(t, h)
	for _, row := range accessTable() {
		method, pattern, _ := strings.Cut(row.route, " ")
		for who := range strings.FieldsSeq(everyone) {
			token := ""
			if tokens := callers[who].Tokens; tokens != nil {
				var err error
				token, err = tokens.Token(t.Context(), h.PublicURL)
				require.NoError(t, err)
			}
			fill := strings.NewReplacer(append(names, "$TOKEN", token)...).Replace
			want := row.status
			if !slices.Contains(strings.Fields(row.may), who) {
				want = map[bool]int{true: 401, false: 403}[who == "nobody"]
			}
			got := callers[who].Do(method, fill(cmp.Or(row.target, pattern)), fill(row.body))
			require.Equal(t, want, got.Status, "%s as %s: %s", row.route, who, got.Body)
			if want == 403 && method != "HEAD" && strings.HasPrefix(who, "narrow") {
				got.Fails(403, outsideScope)
			}
			if usedUp := method == "DELETE" || strings.Contains(pattern, "requests/") && method == "POST"; usedUp && want == row.status {
				callers, names = furnish(t, h)
			}
		}
	}
}
