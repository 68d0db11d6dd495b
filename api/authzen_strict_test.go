package api_test

import (
	"context"
	"fmt"
	"io"
	"maps"
	"net"
	"net/http"
	"net/http/httptest"
	"net/http/httputil"
	"net/url"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/caphub/caphub/internal/hubtest"
	"github.com/caphub/caphub/internal/jsondoc"
	"github.com/caphub/caphub/internal/node"
)

// wellFormed is a request that every AuthZEN endpoint takes. It is allowed.
const wellFormed = `{"subject":{"type":"user","id":"kim"},"action":{"name":"read"},"resource":{"type":"doc","id":"1"}}`

// authzenEndpoints has each endpoint with its name in the metadata.
var authzenEndpoints = map[string]string{
	"evaluation":      "access_evaluation_endpoint",
	"evaluations":     "access_evaluations_endpoint",
	"search/subject":  "search_subject_endpoint",
	"search/resource": "search_resource_endpoint",
	"search/action":   "search_action_endpoint",
}

// edited returns wellFormed with members such as "subject/id" set to the JSON that follows each, or removed for "".
func edited(edits ...string) string {
	request := jsondoc.Value(wellFormed)
	for edit := range slices.Chunk(edits, 2) {
		var value jsondoc.Value
		if edit[1] != "" {
			value = jsondoc.Value(edit[1])
		}
		request = request.With(strings.Split(edit[0], "/"), value)
	}
	return string(request)
}

// pep is a gateway in a test.
type pep struct {
	*hubtest.Caller
	t *testing.T
}

func (p pep) post(endpoint, body string, headers ...string) *hubtest.Response {
	p.t.Helper()
	return p.Do("POST", "access/v1/"+endpoint, body, append(headers, asJSON)...)
}

// requires checks that an endpoint refuses a request that lacks one of the members, or has a number for it.
func (p pep) requires(endpoint string, members ...string) {
	p.t.Helper()
	for _, member := range members {
		for _, value := range []string{"", "null", "7"} {
			refusal := p.post(endpoint, edited(member, value)).Fails(400, "malformed")
			entity, _, _ := strings.Cut(member, "/")
			require.Contains(p.t, refusal.Get("pointer"), entity)
		}
	}
}

// takesObject checks that an optional member may be an object, and nothing else.
func (p pep) takesObject(endpoint, member string) {
	p.t.Helper()
	p.post(endpoint, edited(member, `{"any":[{"thing":null},1.5,true]}`)).Is(200)
	require.Equal(p.t, "/"+member, p.post(endpoint, edited(member, `["a"]`)).Fails(400, "malformed").Get("pointer"))
}

// decisions returns those of a batch, with spaces between them.
func (p pep) decisions(body string) string {
	p.t.Helper()
	var words []string
	for _, item := range p.post("evaluations", body).Is(200).Body.Member("evaluations").Elements() {
		words = append(words, string(item.Member("decision")))
	}
	return strings.Join(words, " ")
}

func (p pep) results(entity, body string) string {
	p.t.Helper()
	return p.post("search/"+entity, body).Is(200).Get("results")
}

func (p pep) metadata(did string) *hubtest.Response {
	p.t.Helper()
	return p.Anonymous().Do("GET", "/.well-known/authzen-configuration/.identity/"+did, "").Is(200)
}

// strictBehindTLS runs a strict node on h's database behind a proxy that ends TLS,
// which is what an operator must do. It returns the caller, talking to that proxy.
func strictBehindTLS(t *testing.T, h *hubtest.Hub, c *hubtest.Caller) *hubtest.Caller {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	require.NoError(t, err)
	private := &url.URL{Scheme: "http", Host: listener.Addr().String()}
	proxy := httptest.NewTLSServer(httputil.NewSingleHostReverseProxy(private))
	config := h.Config
	config.AuthZENStrict = true
	config.PublicURL = proxy.URL
	strict, err := node.New(t.Context(), config, listener)
	require.NoError(t, err)
	ctx, cancel := context.WithCancel(context.Background())
	ended := make(chan error)
	go func() { ended <- strict.Run(ctx) }()
	t.Cleanup(func() {
		proxy.Close()
		cancel()
		require.NoError(t, <-ended)
	})
	moved := c.With(c.DID, c.Tokens)
	moved.URL = proxy.URL
	moved.HTTP = proxy.Client()
	return moved
}

// requireWorksOverTLS discovers a hub's endpoints by HTTPS, and asks each of them.
func requireWorksOverTLS(t *testing.T, c *hubtest.Caller) {
	token, err := c.Tokens.Token(t.Context(), c.URL)
	require.NoError(t, err)
	send := func(method, address, body string) jsondoc.Value {
		req, err := http.NewRequestWithContext(t.Context(), method, address, strings.NewReader(body))
		require.NoError(t, err)
		req.Header.Set("Authorization", "Bearer "+token)
		req.Header.Set("Content-Type", "application/json")
		resp, err := c.HTTP.Do(req)
		require.NoError(t, err)
		defer resp.Body.Close()
		answer, err := io.ReadAll(resp.Body)
		require.NoError(t, err)
		require.Equal(t, 200, resp.StatusCode, "%s", answer)
		require.NotNil(t, resp.TLS)
		return answer
	}
	path := "/.identity/" + string(c.Owner)
	metadata := send("GET", c.URL+"/.well-known/authzen-configuration"+path, "")
	require.Equal(t, c.URL+path, metadata.Member("policy_decision_point").Text())
	for _, name := range authzenEndpoints {
		send("POST", metadata.Member(name).Text(), wellFormed)
	}
}

// Each row is a clause of the AuthZEN Authorization API 1.0 that says MUST, MUST NOT or REQUIRED
// and bears on a PDP, or a type that the text gives a member. The others bind PEPs and later editions.
func TestAStrictHubKeepsEachClauseOfAuthZEN(t *testing.T) {
	h, owner, gateway := start(t)
	owner.Allow(gateway, ".hub/check", "X")
	owner.Store(`"did":"user:kim","path":"doc/1","allow":"RU"`)
	owner.Store(`"did":"user:kim","path":"doc/2","allow":"R"`)
	owner.Store(`"did":"user:kim","path":"folder/1","allow":"R"`)
	owner.Store(`"did":"user:lee","path":"doc/1","allow":"R"`)
	// The last candidate of each search is no result.
	owner.Store(`"did":"user:zed","path":"doc/1","allow":"R"`)
	owner.Store(`"did":"user:zed","path":"doc/1","deny":"R"`)
	owner.Store(`"did":"user:kim","path":"doc/9","allow":"R"`)
	owner.Store(`"did":"user:kim","path":"doc/9","deny":"R"`)
	strict := gateway.At(h.Another(authzenStrict))
	overTLS := strictBehindTLS(t, h, gateway)

	const (
		users   = `[{"type":"user","id":"kim"},{"type":"user","id":"lee"}]`
		docs    = `[{"type":"doc","id":"1"},{"type":"doc","id":"2"}]`
		actions = `[{"name":"read"},{"name":"update"}]`
		yes     = `{"resource":{"type":"doc","id":"2"}}`
		no      = `{"resource":{"type":"doc","id":"3"}}`
	)
	endpoints := slices.Sorted(maps.Keys(authzenEndpoints))
	searches := []string{"search/subject", "search/resource", "search/action"}
	did := string(owner.DID)
	firstToken := func(p pep, search string) string {
		return p.post(search, edited("page", `{"limit":1}`)).Is(200).Get("page/next_token")
	}
	pageAt := func(token string) string { return fmt.Sprintf(`{"limit":1,"token":%q}`, token) }

	for _, clause := range []struct {
		section, says string
		check         func(pep)
	}{
		{"5.1", "a subject has a type and an id, both strings", func(p pep) {
			p.requires("evaluation", "subject/type", "subject/id")
			p.takesObject("evaluation", "subject/properties")
		}},
		{"5.1", "a subject's id means something only within its type", func(p pep) {
			for kind, want := range map[string]string{`"user"`: "true", `"identity"`: "true", `"robot"`: "false"} {
				require.Equal(p.t, want, p.post("evaluation", edited("subject/type", kind)).Get("decision"), kind)
			}
		}},
		{"5.2", "a resource has a type and an id, both strings", func(p pep) {
			p.requires("evaluation", "resource/type", "resource/id")
			p.takesObject("evaluation", "resource/properties")
		}},
		{"5.3", "an action has a name, which is a string", func(p pep) {
			p.requires("evaluation", "action/name")
			p.takesObject("evaluation", "action/properties")
		}},
		{"5.4", "a context is an object", func(p pep) {
			for _, endpoint := range endpoints {
				p.takesObject(endpoint, "context")
			}
		}},
		{"5.5", "a decision is a boolean, also when it refuses, and its context an object", func(p pep) {
			for id, want := range map[string]string{`"1"`: "true", `"3"`: "false"} {
				answer := p.post("evaluation", edited("resource/id", id)).Is(200).Body
				require.Equal(p.t, want, string(answer.Member("decision")))
				require.Equal(p.t, jsondoc.Object, answer.Member("context").Kind())
			}
		}},
		{"6.1", "an evaluation has a subject, an action and a resource", func(p pep) {
			p.requires("evaluation", "subject", "action", "resource")
		}},
		{"7.1", "a batch without items is one evaluation", func(p pep) {
			p.requires("evaluations", "subject", "action", "resource")
			for _, items := range []string{"", "[]"} {
				require.Equal(p.t, "true", p.post("evaluations", edited("evaluations", items)).Get("decision"))
			}
			p.post("evaluations", edited("evaluations", "{}")).Fails(400, "malformed")
			p.post("evaluations", edited("evaluations", "[7]")).Fails(400, "malformed")
		}},
		{"7.1.1", "what an item leaves out is given at the top, and is taken whole", func(p pep) {
			const typeless = `{"resource":{"id":"2"}}`
			require.Equal(p.t, "true false false", p.decisions(edited("evaluations", `[{},`+no+`,`+typeless+`]`)))
			require.Equal(p.t, "true false", p.decisions(edited("resource", "", "evaluations", `[`+yes+`,{}]`)))
			p.post("evaluations", edited("subject/id", "", "evaluations", `[`+yes+`]`)).Fails(400, "malformed")
		}},
		{"7.1.2", "the options are an object that names one of three semantics", func(p pep) {
			p.takesObject("evaluations", "options")
			with := func(semantic string) string {
				options := fmt.Sprintf(`{"evaluations_semantic":%q}`, semantic)
				return edited("options", options, "evaluations", `[`+yes+`,`+no+`,`+yes+`]`)
			}
			require.Equal(p.t, "true false true", p.decisions(with("execute_all")))
			require.Equal(p.t, "true false", p.decisions(with("deny_on_first_deny")))
			require.Equal(p.t, "true", p.decisions(with("permit_on_first_permit")))
			p.post("evaluations", with("any")).Fails(400, "malformed")
		}},
		{"7.2", "the decisions keep the order of the items, and a faulty item is refused", func(p pep) {
			require.Equal(p.t, "false true false", p.decisions(edited("evaluations", `[`+no+`,`+yes+`,{"context":7}]`)))
		}},
		{"8.2", "a page that is not the last has a token", func(p pep) {
			for _, search := range searches {
				require.NotEmpty(p.t, firstToken(p, search), search)
			}
		}},
		{"8.2", "a token goes with the entities of the request that gave it", func(p pep) {
			page := pageAt(firstToken(p, "search/resource"))
			changes := map[string]string{
				"subject/id": `"lee"`, "action/name": `"update"`, "resource/type": `"folder"`, "context": `{"a":1}`,
			}
			for member, value := range changes {
				p.post("search/resource", edited("page", page, member, value)).Fails(400, "malformed")
			}
			p.post("search/subject", edited("page", page)).Fails(400, "malformed")
		}},
		{"8.2.1", "a page is an object with a string for its token and a count for its limit", func(p pep) {
			p.takesObject("search/subject", "page")
			for _, page := range []string{`{"token":7}`, `{"limit":-1}`, `{"limit":"1"}`, `{"properties":7}`} {
				p.post("search/subject", edited("page", page)).Fails(400, "malformed")
			}
		}},
		{"8.2.1", "further keys of a page need a declared capability, so the hub has none", func(p pep) {
			require.Equal(p.t, users, p.results("subject", edited("page", `{"offset":1}`)))
			require.Nil(p.t, p.metadata(did).Body.Member("capabilities"))
		}},
		{"8.2.2", "a part of the results comes with a page, whose token is empty if no result follows", func(p pep) {
			for _, search := range searches {
				last := p.post(search, edited("page", pageAt(firstToken(p, search)))).Is(200)
				require.Equal(p.t, 1, last.Body.Member("results").Len(), search)
				require.Equal(p.t, `""`, string(last.Body.At([]string{"page", "next_token"})), search)
			}
		}},
		{"8.3", "there is always a list of results, which are all of the type that is searched for", func(p pep) {
			require.Equal(p.t, users, p.results("subject", wellFormed))
			require.Equal(p.t, docs, p.results("resource", wellFormed))
			require.Equal(p.t, actions, p.results("action", wellFormed))
			for _, entity := range []string{"subject", "resource", "action"} {
				require.Equal(p.t, "[]", p.results(entity, edited("subject/type", `"robot"`)))
				require.Equal(p.t, "[]", p.results(entity, edited("resource/type", `"planet"`)))
				require.Equal(p.t, "[]", p.results(entity, edited("resource/type", `"https://example.com/Book"`)))
			}
		}},
		{"8.4.1", "a search for subjects has their type, an action and a whole resource", func(p pep) {
			p.requires("search/subject", "subject", "subject/type", "action", "action/name", "resource", "resource/id")
		}},
		{"8.4.1", "a search for subjects ignores the subject's id", func(p pep) {
			for _, id := range []string{"", `"zed"`, "7"} {
				require.Equal(p.t, users, p.results("subject", edited("subject/id", id)))
			}
		}},
		{"8.5.1", "a search for resources has their type, an action and a whole subject", func(p pep) {
			p.requires("search/resource", "subject", "subject/id", "action", "resource", "resource/type")
		}},
		{"8.5.1", "a search for resources ignores the resource's id", func(p pep) {
			for _, id := range []string{"", `".."`, "7"} {
				require.Equal(p.t, docs, p.results("resource", edited("resource/id", id)))
			}
		}},
		{"8.6.1", "a search for actions has a whole subject and a whole resource", func(p pep) {
			p.requires("search/action", "subject", "subject/id", "resource", "resource/type", "resource/id")
			require.Equal(p.t, actions, p.results("action", edited("action", "")))
		}},
		{"9.1.1", "the metadata names the PDP by an https URL, and the endpoint of evaluations", func(p pep) {
			requireWorksOverTLS(p.t, overTLS) // The operator gives an https URL as --public-url.
		}},
		{"9.1.3", "signed metadata has a signature and an issuer, and the hub sends none", func(p pep) {
			require.Nil(p.t, p.metadata(did).Body.Member("signed_metadata"))
		}},
		{"9.2", "the metadata is at the PDP's URL with the well-known path put after the host", func(p pep) {
			require.Equal(p.t, p.URL+"/.identity/"+did, p.metadata(did).Get("policy_decision_point"))
		}},
		{"9.2.1", "the metadata is fetched with GET", func(p pep) {
			p.metadata(did)
			p.Do("POST", "/.well-known/authzen-configuration/.identity/"+did, "").Is(405)
		}},
		{"9.2.2", "the metadata is a 200 with a JSON object of registered parameters that have values", func(p pep) {
			metadata := p.metadata(did)
			require.Equal(p.t, "application/json", metadata.Header.Get("Content-Type"))
			registered := append(slices.Collect(maps.Values(authzenEndpoints)), "policy_decision_point")
			require.NoError(p.t, metadata.Body.Only(registered...))
			for _, name := range registered {
				require.NotEmpty(p.t, metadata.Get(name), name)
			}
		}},
		{"9.2.3", "the PDP's URL comes back just as the client spelt it", func(p pep) {
			escaped := strings.ReplaceAll(did, ":", "%3A")
			require.Equal(p.t, p.URL+"/.identity/"+escaped, p.metadata(escaped).Get("policy_decision_point"))
		}},
		{"10 and 11.1", "JSON over HTTPS is offered, and the connection is secured", func(p pep) {
			requireWorksOverTLS(p.t, overTLS) // The operator ends TLS in a proxy, and keeps the hub's own port private.
		}},
		{"10.1", "a request is declared as JSON", func(p pep) {
			for _, endpoint := range endpoints {
				path := "access/v1/" + endpoint
				p.Do("POST", path, wellFormed).Fails(400, "malformed")
				for _, other := range []string{"text/plain", "application/jsonl", "application/json; x"} {
					refusal := p.Do("POST", path, wellFormed, "Content-Type: "+other).Fails(400, "malformed")
					require.Contains(p.t, refusal.Get("detail"), "Content-Type")
				}
				p.Do("POST", path, wellFormed, "Content-Type: Application/JSON; charset=utf-8").Is(200)
			}
		}},
		{"10.1", "a POST to each URL of the metadata is answered with 200 and JSON", func(p pep) {
			for endpoint, name := range authzenEndpoints {
				require.Equal(p.t, p.URL+"/.identity/"+did+"/access/v1/"+endpoint, p.metadata(did).Get(name))
				require.Equal(p.t, "application/json", p.post(endpoint, wellFormed).Is(200).Header.Get("Content-Type"))
			}
		}},
		{"10.1.1", "every body is a JSON object", func(p pep) {
			for _, endpoint := range endpoints {
				require.Equal(p.t, jsondoc.Object, p.post(endpoint, wellFormed).Body.Kind())
				for _, body := range []string{"", "null", "[" + wellFormed + "]", wellFormed[1:], wellFormed + "{}"} {
					require.Equal(p.t, jsondoc.Object, p.post(endpoint, body).Fails(400, "malformed").Body.Kind())
				}
			}
		}},
		{"10.1.1", "a request without a required member is a 400", func(p pep) {
			for _, endpoint := range endpoints {
				p.requires(endpoint, "subject", "subject/type", "resource", "resource/type")
			}
		}},
		{"10.1.1", "unknown members are ignored", func(p pep) {
			request := edited("new", `{"a":[1]}`, "subject/new", "1", "action/new", "null", "resource/new", `"a"`)
			for _, endpoint := range endpoints {
				require.Equal(p.t, p.post(endpoint, wellFormed).Body, p.post(endpoint, request).Is(200).Body)
			}
			require.Equal(p.t, "true", p.decisions(edited("evaluations", `[{"new":1}]`, "options", `{"new":1}`)))
			p.post("search/subject", edited("page", pageAt(firstToken(p, "search/subject")), "new", "1")).Is(200)
		}},
		{"10.1.1", "the order of members does not matter", func(p pep) {
			const reversed = `"resource":{"id":"1","type":"doc"},"action":{"name":"read"},` +
				`"subject":{"id":"kim","type":"user"}`
			for _, endpoint := range endpoints {
				require.Equal(p.t, p.post(endpoint, wellFormed).Body, p.post(endpoint, "{"+reversed+"}").Is(200).Body)
			}
			p.post("search/subject", `{"page":`+pageAt(firstToken(p, "search/subject"))+","+reversed+"}").Is(200)
		}},
		{"10.1.3", "the id of a request comes back as it was sent", func(p pep) {
			for _, id := range []string{"7 of 9", strings.Repeat("long", 500)} {
				for _, endpoint := range endpoints {
					for _, body := range []string{wellFormed, "{}"} {
						answer := p.post(endpoint, body, "X-Request-ID: "+id)
						require.Equal(p.t, id, answer.Header.Get("X-Request-ID"))
					}
				}
			}
		}},
		{"11.3", "a request without valid credentials is a 401, whatever else is wrong with it", func(p pep) {
			anonymous := pep{p.Anonymous(), p.t}
			for _, endpoint := range endpoints {
				for _, body := range []string{wellFormed, "{}"} {
					refusal := anonymous.post(endpoint, body).Fails(401, "unauthenticated")
					require.Contains(p.t, refusal.Header.Get("WWW-Authenticate"), "Bearer realm=")
					anonymous.post(endpoint, body, "Authorization: Bearer x").Fails(401, "invalid_token")
				}
			}
		}},
	} {
		t.Run(clause.section+" "+clause.says, func(t *testing.T) { clause.check(pep{strict.In(t), t}) })
	}
}

func TestWithoutAuthZENStrictTheHubIsLenient(t *testing.T) {
	_, owner, _ := start(t)
	owner.Store(`"did":"user:kim","path":"doc/1","allow":"R"`)
	loose := edited("subject/type", `"robot"`, "subject/properties", "7", "context", "7", "options", "7", "page", "7")
	for _, endpoint := range []string{"evaluation", "evaluations"} {
		answer := owner.Do("POST", "access/v1/"+endpoint, loose, "Content-Type: text/plain").Is(200)
		require.Equal(t, "true", answer.Get("decision"))
	}
	found := owner.Do("POST", "access/v1/search/subject", loose).Is(200)
	require.Equal(t, `[{"type":"robot","id":"kim"}]`, found.Get("results"))
	require.Equal(t, "false", pep{owner, t}.decisions(edited("subject/id", "", "evaluations", "[{}]")))
	owner.Anonymous().Do("POST", "access/v1/evaluation", "{}").Fails(400, "malformed")
}

func TestToAStrictHubASubjectOfAnotherTypeHasOnlyItsGroups(t *testing.T) {
	h, owner, _ := start(t)
	owner.Store(`"did":"user:kim","path":"doc/1","allow":"R"`)
	owner.Store(`"did":"group:fleet","path":"doc/2","allow":"R"`)
	owner.Store(`"did":"*","path":"doc/3","allow":"R"`)
	owner.Store(`"did":"anyone","path":"doc/4","allow":"R"`)
	p := pep{owner.At(h.Another(authzenStrict)), t}
	robot := func(id, properties string) string {
		return fmt.Sprintf(`"subject":{"type":"robot","id":%q,"properties":%s},%s,"resource":{"type":"doc","id":"2"}`,
			id, properties, aboutRead)
	}
	requireSearch(t, p.Caller, "resource", robot("kim", `{"role":""}`), "4", "")
	requireSearch(t, p.Caller, "resource", robot(string(owner.DID), `{}`), "4", "")
	requireSearch(t, p.Caller, "resource", robot("kim", `{"groups":["fleet"]}`), "2 3 4", "")
	requireSearch(t, p.Caller, "subject", robot("kim", `{}`), "", "cannot be listed")
	// The owner asks, but the question is not about the owner.
	require.Equal(t, "no_grant", p.post("evaluation", edited("subject/type", `"robot"`)).Get("context/reason"))
}
