package api_test

import (
	"encoding/base64"
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/caphub/caphub/capspec"
	"github.com/caphub/caphub/client"
	"github.com/caphub/caphub/internal/hubtest"
	"github.com/caphub/caphub/internal/keys"
)

// narrowed returns the caller with tokens that have the given entries of a scope.
func narrowed(t *testing.T, c *hubtest.Caller, entries ...string) *hubtest.Caller {
	scope, err := capspec.ParseScope([]byte("[" + strings.Join(entries, ",") + "]"))
	require.NoError(t, err)
	return c.With(c.DID, c.Tokens.(*client.Key).Narrowed(scope...))
}

func scopeEntry(path, levels string) string {
	return fmt.Sprintf(`{"path":%q,"allow":%q}`, path, levels)
}

const outsideScope = "outside_token_scope"

func TestANarrowedTokenIsGoodOnlyWithinItsScope(t *testing.T) {
	h, owner, alice := start(t)
	for _, path := range []string{"collections/a/1", "collections/a/2", "collections/b/1"} {
		owner.Do("PUT", path, `{"n":1}`).Is(201)
	}
	readA := narrowed(t, owner, scopeEntry("collections/a/*", "R"), scopeEntry("collections/inbox/*", "C"))
	readA.Do("GET", "collections/a/1", "").Is(200)
	require.Empty(t, readA.Do("GET", "collections/b/1", "").Fails(403, outsideScope).Get("request_access"))
	readA.Do("PATCH", "collections/a/1", "{}").Fails(403, outsideScope)
	readA.Do("POST", "collections/inbox", "x").Is(201)
	require.Equal(t, outsideScope, readA.Reason("D", "collections/a/1"))
	require.Equal(t, []string{"collections/a/1", "collections/a/2"}, readA.List("collections?limit=1", "path"))
	require.Equal(t, readA.Do("PUT", "collections/b/1", "x").Get("detail"),
		strings.Replace(readA.Do("PUT", "collections/b/9", "x").Get("detail"), "b/9", "b/1", 1), "it tells what exists")

	// A scope allows nothing by itself, and an empty one admits nothing.
	narrowed(t, alice, scopeEntry("*", "R")).Do("GET", "collections/a/1", "").Fails(403, "no_grant")
	narrowed(t, owner).Do("GET", "collections/a/1", "").Fails(403, outsideScope)

	other := h.NewOwner()
	other.Allow(owner, "*", "R")
	forOther := narrowed(t, owner, fmt.Sprintf(`{"path":"*","allow":"R","owner":%q}`, other.DID))
	forOther.Do("GET", "collections/a/1", "").Fails(403, outsideScope)
	require.Equal(t, "granted", other.With(owner.DID, forOther.Tokens).Reason("R", "profile"))

	planner := narrowed(t, owner, scopeEntry(".hub/check", "X"), scopeEntry("docs/a/*", "R"))
	require.Equal(t, "docs/a", planner.Do("POST", "access/plan", `{"operation":"R","path":"docs"}`).Is(200).Get("condition/path"))
}

func TestWhatNeedsNoSpecCountsAsItsPathInHub(t *testing.T) {
	_, owner, alice := start(t)
	parent := owner.Store(`"did":%q,"path":"docs/*","allow":"R","delegable":true`, alice.DID)
	passOn := `{"did":"anyone","path":"docs/*","allow":"R","parent":"` + parent + `"}`
	child := alice.Do("POST", "capabilities", passOn).Is(201).Get("cap_id")
	pulling := owner.Store("%s", pullSubscription(alice, "docs/*"))
	request := ask(alice, `"path":"a","allow":"R"`).Is(202).Get("id")

	for _, route := range []struct {
		method, path, body string
		entry              string
		status             int
	}{
		{"POST", "capabilities", passOn, scopeEntry(".hub/capabilities", "C"), 201},
		{"DELETE", "capabilities/" + child, "", scopeEntry(".hub/capabilities", "D"), 204},
		{"GET", "grants", "", scopeEntry(".hub/capabilities", "R"), 200},
		{"GET", "capabilities/" + pulling + "/secret", "", scopeEntry(".hub/capabilities", "R"), 200},
		{"POST", "capabilities/" + pulling + "/secret", "", scopeEntry(".hub/capabilities", "U"), 200},
		{"POST", "capabilities/" + pulling + "/pull", "", scopeEntry(".hub/deliveries", "R"), 200},
		{"POST", "requests", `{"path":"b","allow":"R"}`, scopeEntry(".hub/requests", "C"), 202},
		{"GET", "requests/" + request, "", scopeEntry(".hub/requests", "C"), 200},
		{"POST", "handoffs", "", scopeEntry(".hub/handoffs", "C"), 201},
	} {
		wide := narrowed(t, alice, scopeEntry("*", "CRUDX"), scopeEntry("*/*", "CRUDX"), scopeEntry(".h*/*", "CRUDX"))
		wide.Do(route.method, route.path, route.body).Fails(403, outsideScope)
		narrowed(t, alice, route.entry).Do(route.method, route.path, route.body).Is(route.status)
	}
}

func TestATokenThatWasMeantToBeNarrowedIsNeverAFullOne(t *testing.T) {
	h, owner, _ := start(t)
	key, err := keys.ParsePrivate(owner.Tokens.(*client.Key).PEM())
	require.NoError(t, err)
	send := func(header, claims string) *hubtest.Response {
		encode := func(text string) string { return base64.RawURLEncoding.EncodeToString([]byte(text)) }
		unsigned := encode(`{"alg":"EdDSA"`+header+`}`) + "." +
			encode(fmt.Sprintf(` {"iss":%q,"aud":%q,"exp":%d%s}`, owner.DID, h.PublicURL, time.Now().Unix()+600, claims))
		signature, err := key.Sign([]byte(unsigned))
		require.NoError(t, err)
		return owner.With(owner.DID, client.Token(unsigned+"."+encode(string(signature)))).Do("GET", "capabilities", "")
	}
	send("", "").Is(200)
	send("", `,"hub_scope":[{"path":".hub/*","allow":2}]`).Is(200)
	send("", `,"hub\u005fscope":[]`).Fails(403, outsideScope)
	send(`,"hub_scope":[]`, "").Fails(401, "invalid_token")
	for _, claims := range []string{
		`"hub_scope":null`, `"hub_scope":"a=R"`, `"hub_scope":{"path":"a","allow":"R"}`, `"hub_scope":[null]`,
		`"hub_scope":[{"path":"a"}]`, `"hub_scope":[{"allow":"R"}]`, `"hub_scope":[{"path":"a","allow":null}]`,
		`"hub_scope":[{"path":"a","allow":"Q"}]`, `"hub_scope":[{"path":"../a","allow":"R"}]`,
		`"hub_scope":[{"path":"a#b","allow":"R"}]`, `"hub_scope":[{"path":"a","allow":"R","owner":""}]`,
		`"hub_scope":[{"path":"a","allow":"R","deny":"R"}]`, `"hub_scope":[{"path":"a","allow":"R","path":"*"}]`,
		`"hub_scope":[],"hub_scope":[]`, `"hubScope":[]`, `"HUB_SCOPES":[]`, `"lxm":"` + keys.NarrowedMethod + `"`,
		`"hub_scope":[` + strings.Repeat(scopeEntry("a", "R")+",", 100) + scopeEntry("a", "R") + `]`,
	} {
		require.Equal(t, "invalid_token", send("", ","+claims).Get("code"), claims)
	}
}

func TestATokenThatCannotReadDoesNotUnlockWhatIsHiddenFromItsKey(t *testing.T) {
	_, owner, alice := start(t)
	bob := owner.NewCaller()
	root := owner.Store(`"did":%q,"path":"collections/*","allow":"R","delegable":true`, bob.DID)
	owner.Store(`"did":%q,"path":"collections/*#/pay/salary","deny":"R"`, bob.DID)
	bob.Store(`"did":%q,"parent":%q,"path":"collections/*","allow":"R"`, alice.DID, root)
	owner.Allow(alice, "collections/*", "U")
	owner.Do("PUT", "collections/a", `{"name":"a","pay":{"salary":100}}`).Is(201)

	for _, writer := range []*hubtest.Caller{alice, narrowed(t, alice, scopeEntry("collections/*", "U"))} {
		writer.Do("PUT", "collections/a", `{"pay":5}`).Is(403)
		writer.Do("PUT", "collections/a", `{"name":"x","pay":{}}`).Is(200)
		require.Equal(t, "100", owner.Do("GET", "collections/a", "").Is(200).Get("pay/salary"))
	}
}

func TestANarrowedTokenIsAlsoWarnedOfACheckAboutTheWrongPerson(t *testing.T) {
	_, owner, _ := start(t)
	service := narrowed(t, owner, scopeEntry("docs/*", "R"))
	service.Do("POST", "check", `{"operation":"R","path":"docs/a","user":"kim"}`).Invalid("/user")
}
