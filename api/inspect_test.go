package api_test

import (
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"
	"pgregory.net/rapid"

	"github.com/caphub/caphub/capspec"
	"github.com/caphub/caphub/client"
	"github.com/caphub/caphub/crudx"
	"github.com/caphub/caphub/internal/hubtest"
	"github.com/caphub/caphub/internal/proptest"
)

func TestWhoNamesConditionsAndExceptions(t *testing.T) {
	_, owner, _ := start(t)
	owner.Store(`"did":"did:web:*.a.test","path":"docs/*","allow":"CR"`)
	owner.Store(`"did":"did:web:bad.a.test","path":"*","allow":"R","deny":"R"`)
	owner.Store(`"did":"did:web:bad.b.test","path":"*","deny":"R"`)
	owner.Store(`"did":"did:web:?.a.test","path":"*","deny":"R"`)
	owner.Store(`"did":"group:ops","path":"docs/1","allow":"R","object_filters":{"tags":"ops"},"argument_filters":{"why":"audit"}`)
	owner.Store(`"did":"*","path":"docs/*","allow":"C","object_filters":{"author":"did:example:kim"}`)

	who := owner.Do("GET", "access/who?path=docs/1&operation=read", "").Is(200)
	require.Equal(t, []string{string(owner.DID), "did:web:*.a.test", "group:ops"}, who.Each("did"))
	require.ElementsMatch(t, []string{"did:web:bad.a.test", "did:web:?.a.test", ""},
		[]string{who.Get("1/except/0/did"), who.Get("1/except/1/did"), who.Get("1/except/2/did")})
	require.Equal(t, "ops audit", who.Get("2/object/tags")+" "+who.Get("2/arguments/why"))
	require.ElementsMatch(t, []string{string(owner.DID), "did:example:kim", "did:web:*.a.test"}, owner.List("access/who?path=docs/1&operation=C&limit=1", "did"))
	owner.Do("GET", "access/who?path=docs/1", "").Fails(400, "malformed")
}

// world is a random set of rules and assets, with the callers and questions to try on it.
type world struct {
	*rapid.T
	owner *hubtest.Caller
}

var (
	worldCallers = []capspec.Caller{{DID: "did:key:a"}, {DID: "did:key:b"}, {User: "u"}}
	worldIDs     = []string{"1", "2", "sub/3"}
	worldActions = []string{"read", "update", "create", "publish"}
)

func newWorld(r *rapid.T, h *hubtest.Hub) world {
	w := world{r, h.NewOwner()}
	pick := func(choices ...string) string { return rapid.SampledFrom(choices).Draw(r, "choice") }
	for _, id := range worldIDs {
		w.owner.Do("PUT", "collections/"+id, "{}", `Hub-Object: {"tags":"`+pick("red", "blue")+`"}`).Is(201)
	}
	for range 5 {
		w.owner.Store(`"did":%q,"path":"collections/%s",%s%s`, pick("did:key:a", "did:key:a", "did:key:b", "user:u", "user:u", "*", "did:key:*"),
			pick("*", "*", "1", "?", "sub/*"), pick(`"allow":"CRUX"`, `"allow":"CRUX"`, `"allow":"R"`, `"deny":"RX"`),
			pick("", "", "", `,"object_filters":{"tags":"red"}`, `,"argument_filters":{"action":"publish"}`, `,"expires_at":"2001-01-01T00:00:00Z"`))
	}
	return w
}

func (w world) check(caller capspec.Caller, action, id string) client.Decision {
	path, err := capspec.ParsePath("", "collections/"+id)
	require.NoError(w, err)
	envelope := capspec.Envelope{Subject: &caller, Action: action, Path: path}
	d, err := w.owner.Check(w.Context(), envelope)
	require.NoError(w, err)
	x, err := w.owner.Explain(w.Context(), envelope)
	require.NoError(w, err)
	require.Equal(w, d, x.Decision)
	return d
}

func TestSurveysAndSearchesAgreeWithCheck(t *testing.T) {
	h := hubtest.Start(t)
	granted := 0
	proptest.Check(t, 20, func(r *rapid.T) {
		w := newWorld(r, h)
		allowed := map[[3]string]bool{}
		for _, caller := range worldCallers {
			what, err := client.Collect(w.owner.What(r.Context(), caller))
			require.NoError(r, err)
			for _, action := range worldActions {
				for _, id := range worldIDs {
					if d := w.check(caller, action, id); d.Allowed {
						granted, allowed[[3]string{caller.Name(), action, id}] = granted+1, true
						require.True(r,
							slices.ContainsFunc(what, func(s *capspec.Spec) bool { return s.ID == d.CapID }),
							"what-can lacks the spec")
					}
				}
			}
		}
		w.requireWho(allowed)
		w.requireSearches(allowed)
	})
	require.Greater(t, granted, 100)
}

// requireWho reads who-can as a person would: a grantee covers the caller, and no exception does.
func (w world) requireWho(allowed map[[3]string]bool) {
	for _, op := range []crudx.Set{crudx.Read, crudx.Update} {
		for _, id := range worldIDs {
			path, err := capspec.ParsePath("", "collections/"+id)
			require.NoError(w, err)
			holders, err := client.Collect(w.owner.Who(w.Context(), op, path))
			require.NoError(w, err)
			for _, caller := range worldCallers {
				listed := slices.ContainsFunc(holders, func(h client.Holder) bool {
					return h.Grantee.Covers(caller) &&
						!slices.ContainsFunc(h.Except, func(e client.Exception) bool { return e.Grantee.Covers(caller) })
				})
				require.Equal(w, allowed[[3]string{caller.Name(), op.Name(), id}], listed,
					"who may %s %s: %s", op.Name(), id, caller.Name())
			}
		}
	}
}

func (w world) requireSearches(allowed map[[3]string]bool) {
	for _, caller := range worldCallers {
		kind, name := "did", string(caller.DID)
		if caller.User != "" {
			kind, name = "user", caller.User
		}
		for _, action := range worldActions {
			request := func(id string) string {
				return fmt.Sprintf(`"subject":{"type":%q,"id":%q},"action":{"name":%q},"resource":{"type":"collections","id":%q}`, kind, name, action, id)
			}
			resources, _ := searchAll(w.owner, "resource", request(""), 2)
			for _, id := range worldIDs {
				want := allowed[[3]string{caller.Name(), action, id}]
				require.Equal(w, want, slices.Contains(resources, id), request(id))
				for entity, sought := range map[string]string{"subject": name, "action": action} {
					found, complete := searchAll(w.owner, entity, request(id), 100)
					listed := slices.Contains(found, sought)
					require.True(w, listed == want || want && !complete, "%s search of %s: %v", entity, request(id), found)
				}
			}
		}
	}
}

// searchAll follows an AuthZEN search to its end.
func searchAll(c *hubtest.Caller, entity, members string, limit int) (found []string, complete bool) {
	for token := ""; ; {
		page := c.Do("POST", "access/v1/search/"+entity, fmt.Sprintf(`{%s,"page":{"limit":%d,"token":%q}}`, members, limit, token)).Is(200)
		for _, result := range page.Body.Member("results").Elements() {
			found = append(found, result.Member("id").Text()+result.Member("name").Text())
		}
		token = page.Get("page/next_token")
		if token == "" {
			return found, page.Get("context/complete") == "true"
		}
	}
}

func TestAHandoffWorksOnce(t *testing.T) {
	h, owner, _ := start(t)
	link, err := owner.ConsoleURL(t.Context())
	require.NoError(t, err)
	_, code, _ := strings.Cut(strings.Split(link, "&")[0], "code=")
	claim := func() *hubtest.Response {
		return owner.Anonymous().At(h.Another()).Do("POST", "handoffs/claim", `{"code":"`+code+`"}`)
	}
	token := claim().Is(200).Get("token")
	require.NotContains(t, link, token)
	require.Equal(t, "owner", owner.With("", client.Token(token)).Reason("R", "a"))
	claim().Fails(404, "not_found")

	code = owner.Do("POST", "handoffs", "").Is(201).Get("code")
	_, err = connect(t, h).Exec(t.Context(), `UPDATE handoffs SET expires_at = timezone('UTC', timezone('UTC', expires_at) - interval '2 minutes')`)
	require.NoError(t, err)
	claim().Fails(404, "not_found")
}

// entryOf returns the entry of a grantee in the answer of who.
func entryOf(owner *hubtest.Caller, grantee, query string) *hubtest.Response {
	who := owner.Do("GET", "access/who?"+query, "").Is(200)
	who.Body = who.Body.Child(fmt.Sprint(slices.Index(who.Each("did"), grantee)))
	return who
}

func TestWhoShowsEveryDenyThatMayStillApply(t *testing.T) {
	h, _, _ := start(t)
	for deny, want := range map[string]string{
		`"did":"*","path":"*","deny":"U","object_filters":{"state":"draft"}`:            `"object_filters":{"state":"draft"}`,
		`"did":"user:bob","path":"*#pin","deny":"U","object_filters":{"state":"draft"}`: `"field":"pin"`,
		`"did":"user:bob","path":"*","deny":"U","argument_filters":{"ward":"east"}`:     `"argument_filters":{"ward":"east"}`,
		`"did":"group:contractors","path":"*","deny":"U"`:                               `"did":"group:contractors"`,
		`"did":"group:contractors","path":"*#pin","deny":"R"`:                           `"field":"pin"`,
		`"did":"user:bob","path":"*#pin","deny":"CUD"`:                                  `"locked":["pin"]`,
	} {
		owner := h.NewOwner()
		owner.Store(`"did":"user:bob","path":"docs/*","allow":"U"`)
		owner.Store(`"did":"user:someone else","path":"*","deny":"U"`)
		owner.Store("%s", deny)
		bob := string(entryOf(owner, "user:bob", "path=docs/1&operation=U").Body)
		require.Contains(t, bob, want)
		require.NotContains(t, bob, "someone else")
	}
}

func TestSurveysShowADelegationAsFarAsItIsInForce(t *testing.T) {
	_, owner, alice := start(t)
	bob := owner.NewCaller()
	parent := func(members string) string { return fmt.Sprintf(`{"did":%q,"delegable":true,%s}`, alice.DID, members) }
	root := owner.Do("POST", "capabilities", parent(`"path":"*","allow":"CRUD"`)).Is(201).Get("cap_id")
	child := alice.Store(`"did":%q,"parent":%q,"path":"*/a*","allow":"CRUD","object_filters":{"tags":"red"}`, bob.DID, root)
	narrow := func(members string) []*capspec.Spec {
		owner.Do("PUT", "capabilities/"+root, parent(members)).Is(200)
		specs, err := client.Collect(owner.What(t.Context(), capspec.Caller{DID: bob.DID}))
		require.NoError(t, err)
		return specs
	}
	require.Empty(t, narrow(`"path":"docs/b","allow":"R"`))
	require.Empty(t, narrow(`"path":"*","allow":"X"`))
	require.Equal(t, []string{"docs/*z"}, narrow(`"path":"docs/*z","allow":"R"`)[0].Within())

	shown := narrow(`"path":"docs/*","allow":"R","object_filters":{"tags":"open"},"expires_at":"2999-01-01T00:00:00Z"`)[0]
	require.Equal(t, `docs/a* -R--- ["red","open"] 2999`, fmt.Sprint(shown.Path, " ", shown.Allow, " ", shown.ObjectFilters.Get("tags"), " ", shown.ExpiresAt.Year()))

	deny := owner.Store(`"did":%q,"path":"docs/*","deny":"R","object_filters":{"state":"draft"}`, alice.DID)
	owner.Store(`"did":%q,"path":"elsewhere","deny":"R"`, alice.DID)
	require.ElementsMatch(t, []string{child, deny}, owner.List("access/what?did="+string(bob.DID), "cap_id"))
	entry := entryOf(owner, string(bob.DID), "path=docs/a&operation=R")
	require.Equal(t, []string{`["red","open"]`, "2999-01-01T00:00:00Z", string(alice.DID)},
		[]string{entry.Get("object/tags"), entry.Get("expires_at"), entry.Get("except/0/issuer")})

	owner.Store(`"did":%q,"path":"docs/*#pin","deny":"R"`, alice.DID)
	x := owner.Do("POST", "check?explain", fmt.Sprintf(`{"subject":{"did":%q},"operation":"R","path":"docs/a","object":{"tags":["open","red"]}}`, bob.DID)).Is(200)
	require.Contains(t, x.Get("explanation"), `on docs/a*) grants read, with ["pin"] hidden`)
	require.Equal(t, "-R--- it applies, to the field pin, through "+string(alice.DID)+", who delegated to the caller", x.Get("trace/0/levels")+" "+x.Get("trace/1/detail"))
}

func TestWhatShowsTheDeniesOfAnAccountsKeys(t *testing.T) {
	h, owner, alice := start(t)
	account := h.Directory.Create("", "")
	deny := owner.Store(`"did":%q,"path":"*","allow":"R","deny":"U"`, account.Key().Public().DID())
	owner.Store(`"did":%q,"path":"*","deny":"U"`, alice.DID)
	what := owner.Do("GET", "access/what?did="+string(account.DID), "").Is(200)
	require.Equal(t, []string{deny}, what.Each("cap_id"))
	require.Empty(t, what.Get("0/allow"), "the allow is for the did:key alone")
}

func TestWhatTakesGroupsWithCommas(t *testing.T) {
	_, owner, _ := start(t)
	for _, group := range []string{"CN=Eng,DC=example", "CN=Eng", "ops", "dev"} {
		owner.Store(`"did":"group:%s","path":"a","allow":"R"`, group)
	}
	for groups, want := range map[string][]string{
		"CN%3DEng%2CDC%3Dexample":     {"group:CN=Eng,DC=example"},
		"CN%3DEng%2CDC%3Dexample,ops": {"group:CN=Eng,DC=example", "group:ops"},
		"ops%2Cdev":                   {"group:ops", "group:dev"},
		"ops%2Cdev,":                  {},
	} {
		require.ElementsMatch(t, want, owner.List("access/what?limit=1&groups="+groups, "did"), groups)
	}
	specs, err := client.Collect(owner.What(t.Context(), capspec.Caller{Groups: []string{"CN=Eng,DC=other"}}))
	require.NoError(t, err)
	require.Empty(t, specs)
}

func TestNoDelegationChangesHowWhatReadsGroups(t *testing.T) {
	_, owner, alice := start(t)
	owner.Store(`"did":"group:ext","path":"a","deny":"R"`)
	root := owner.Store(`"did":%q,"path":"a","allow":"R","delegable":true`, alice.DID)
	alice.Store(`"did":"group:eng,ext","parent":%q,"path":"a","allow":"R"`, root)
	require.ElementsMatch(t, []string{"group:ext", "group:eng,ext"}, owner.List("access/what?groups=eng%2Cext", "did"))
}

func TestWhoListsAWriterWhoNeedsTwoSpecs(t *testing.T) {
	_, owner, alice := start(t)
	owner.Do("PUT", "collections/1", `{}`).Is(201)
	for _, writer := range []capspec.DID{owner.DID, alice.DID} {
		owner.Store(`"did":%q,"path":"collections/*","allow":"U","object_filters":{"updated_by":%q}`, alice.DID, writer)
	}
	require.Contains(t, owner.List("access/who?path=collections/1&operation=U", "did"), string(alice.DID))
	alice.Do("PUT", "collections/1", `{}`).Is(200)
}

func TestAnExplanationSaysThatADenyMayBeOfTheSubjectsKey(t *testing.T) {
	h, owner, _ := start(t)
	account := h.Directory.Create("", "")
	owner.Store(`"did":%q,"path":"a","deny":"R"`, account.Key().Public().DID())
	x := owner.Do("POST", "check?explain", fmt.Sprintf(`{"subject":{"did":%q},"operation":"R","path":"a"}`, account.DID)).Is(200)
	require.Contains(t, x.Get("trace/0/detail"), "if the caller signs with that one")
}

func TestWhoListsALockToAnInspectorWhoMayNotReadTheAsset(t *testing.T) {
	_, owner, inspector := start(t)
	owner.Allow(inspector, ".hub/check", "X")
	owner.Store(`"did":"user:bob","path":"collections/*","allow":"RD"`)
	owner.Store(`"did":"user:bob","path":"collections/*#pin","deny":"D"`)
	for path, content := range map[string]string{"collections/with": `{"pin":1}`, "collections/without": `{}`} {
		owner.Do("PUT", path, content).Is(201)
		require.Equal(t, `["pin"]`, entryOf(inspector, "user:bob", "operation=D&path="+path).Get("locked"))
	}
}
