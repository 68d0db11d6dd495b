package api_test

import (
	"fmt"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/caphub/caphub/internal/hubtest"
)

const (
	aboutKim    = `"subject":{"type":"user","id":"kim"}`
	aboutRead   = `"action":{"name":"read"}`
	aboutRecord = `"resource":{"type":"record","id":"101"}`
)

func recordWith(properties string) string {
	return `"resource":{"type":"record","id":"101","properties":` + properties + `}`
}

// requireSearch follows a search page by page, and requires its results, with spaces between them.
// Every page must be complete if missing is empty, and otherwise give a reason that holds it.
func requireSearch(t *testing.T, c *hubtest.Caller, entity, members, results, missing string) {
	t.Helper()
	var found []string
	token := ""
	for range 100 {
		body := fmt.Sprintf(`{%s,"page":{"limit":1,"token":%q}}`, members, token)
		page := c.In(t).Do("POST", "access/v1/search/"+entity, body, asJSON).Is(200)
		require.Equal(t, fmt.Sprint(missing == ""), page.Get("context/complete"), "%s: %s", entity, page.Body)
		require.Contains(t, page.Get("context/reason"), missing, entity)
		for _, result := range page.Body.Member("results").Elements() {
			found = append(found, result.Member("id").Text()+result.Member("name").Text())
		}
		token = page.Get("page/next_token")
		if token == "" {
			break
		}
	}
	require.Empty(t, token)
	require.Equal(t, results, strings.Join(found, " "), entity)
}

func TestAuthZENSearchesSayWhichFactsTheyLack(t *testing.T) {
	h, _, _ := start(t)
	const (
		allow     = `"did":"user:kim","path":"record/101","allow":"R"`
		deny      = `"did":"*","path":"record/*","deny":"R"`
		red       = `,"object_filters":{"team":"red"}`
		sealed    = `,"object_filters":{"sealed":true}`
		forAudit  = `,"argument_filters":{"purpose":"audit"}`
		object    = `the object of "record/101"`
		argument  = `the argument "purpose"`
		allowed   = true
		refused   = false
		noneLacks = ""
	)
	for _, c := range []struct {
		name     string
		specs    []string
		resource string
		allowed  bool
		missing  string
	}{
		{"an allow filters on the object", []string{allow + red}, aboutRecord, refused, object},
		{"a deny filters on the object", []string{allow, deny + sealed}, aboutRecord, refused, object},
		{"the properties lack the key", []string{allow + red}, recordWith(`{"size":1}`), refused, object},
		{"the properties match", []string{allow + red}, recordWith(`{"team":"red"}`), allowed, noneLacks},
		{"the properties differ", []string{allow + red}, recordWith(`{"team":"blue"}`), refused, noneLacks},
		{"the key is said to be absent", []string{allow + red}, recordWith(`{"team":null}`), refused, noneLacks},
		{"an allow filters on an argument", []string{allow + forAudit}, aboutRecord, refused, argument},
		{"both are lacking", []string{allow + forAudit + red}, aboutRecord, refused, argument + " and " + object},
		{"another spec allows anyway", []string{allow + red, allow}, aboutRecord, allowed, noneLacks},
		{"another spec denies anyway", []string{allow + red, deny}, aboutRecord, refused, noneLacks},
	} {
		t.Run(c.name, func(t *testing.T) {
			owner := h.NewOwner().In(t)
			for _, spec := range c.specs {
				owner.Store("%s", spec)
			}
			for entity, result := range map[string]string{"subject": "kim", "resource": "101", "action": "read"} {
				if !c.allowed {
					result = ""
				}
				requireSearch(t, owner, entity, aboutKim+","+aboutRead+","+c.resource, result, c.missing)
			}
		})
	}
}

func TestAuthZENSearchesJudgeTheArgumentsThatTheyAreGiven(t *testing.T) {
	_, owner, _ := start(t)
	owner.Store(`"did":"user:kim","path":"record/101","allow":"R","argument_filters":{"purpose":"audit"}`)
	readFor := func(purpose string) string {
		return fmt.Sprintf(`%s,"action":{"name":"read","properties":{"purpose":%q}},%s`, aboutKim, purpose, aboutRecord)
	}
	requireSearch(t, owner, "subject", readFor("audit"), "kim", "")
	requireSearch(t, owner, "resource", readFor("audit"), "101", "")
	requireSearch(t, owner, "subject", readFor("fun"), "", "")

	owner.Store(`"did":"user:kim","path":"record/*","allow":"R","argument_filters":{"ticket":7}`)
	requireSearch(t, owner, "resource", readFor("audit"), "101", `the argument "ticket"`)
}

func TestEveryPageOfAnAuthZENSearchSaysWhatAnyLacks(t *testing.T) {
	_, owner, _ := start(t)
	for _, user := range []string{"a", "b", "y", "z"} {
		owner.Store(`"did":"user:%s","path":"record/101","allow":"R"`, user)
	}
	owner.Store(`"did":"user:m","path":"record/*","allow":"R","object_filters":{"team":"red"}`)
	requireSearch(t, owner, "subject", aboutKim+","+aboutRead+","+aboutRecord, "a b y z", `the object of "record/101"`)
}

func TestAuthZENSearchesOfACreateLackTheKeysThatItWouldSet(t *testing.T) {
	_, owner, _ := start(t)
	owner.Store(`"did":"user:kim","path":"record/101","allow":"C","object_filters":{"team":"red"}`)
	owner.Store(`"did":"user:lee","path":"record/101","allow":"C","object_filters":{"author":"user:kim"}`)
	const create = aboutKim + `,"action":{"name":"create"},`
	requireSearch(t, owner, "subject", create+aboutRecord, "", `the object of "record/101"`)
	requireSearch(t, owner, "subject", create+recordWith(`{"team":"red"}`), "kim", "")
}

func TestAuthZENSearchesLackTheObjectThatAnIssuersDenyFiltersOn(t *testing.T) {
	_, owner, alice := start(t)
	parent := owner.Store(`"did":%q,"path":"record/*","allow":"R","delegable":true`, alice.DID)
	alice.Store(`"did":"user:kim","path":"record/101","allow":"R","parent":%q`, parent)
	owner.Store(`"did":%q,"path":"record/*","deny":"R","object_filters":{"sealed":true}`, alice.DID)
	requireSearch(t, owner, "resource", aboutKim+","+aboutRead+","+aboutRecord, "", `the object of "record/101"`)
	requireSearch(t, owner, "resource", aboutKim+","+aboutRead+","+recordWith(`{"sealed":false}`), "101", "")
}

func TestAuthZENSearchesOfAssets(t *testing.T) {
	_, owner, gateway := start(t)
	owner.Allow(gateway, ".hub/check", "X")
	owner.Store(`"did":"user:kim","path":"collections/a","allow":"RD","object_filters":{"team":"red"}`)
	const asset = `,"resource":{"type":"collections","id":"a"}`
	requireSearch(t, gateway, "subject", aboutKim+","+aboutRead+asset, "", `the object of "collections/a"`)
	owner.Do("PUT", "collections/a", `{"n":1}`, asJSON).Is(201)
	requireSearch(t, gateway, "subject", aboutKim+","+aboutRead+asset, "", "")

	// Whether the delete would remove the locked field is for those to know who may read the asset.
	owner.Do("PUT", "collections/a", `{"n":1}`, asJSON, `Hub-Object: {"team":"red"}`).Is(200)
	owner.Store(`"did":"user:kim","path":"collections/a#signed","deny":"D"`)
	const remove = aboutKim + `,"action":{"name":"delete"}` + asset
	requireSearch(t, owner, "subject", remove, "kim", "")
	requireSearch(t, gateway, "subject", remove, "", `the content of "collections/a"`)
}

func TestAuthZENSearchesSayThatALookupFailed(t *testing.T) {
	h, _, _ := start(t)
	const everyone = `"did":"*","path":"record/101","allow":"R"`
	cases := [][]string{
		{`"did":"handle:*.team.test","path":"record/101","allow":"R"`},
		{`"did":"pds:https://pds.team.test","path":"record/101","allow":"R"`},
		{everyone, `"did":"handle:*.spam.test","path":"record/*","deny":"R"`},
	}
	for i, specs := range cases {
		owner := h.NewOwner()
		for _, spec := range specs {
			owner.Store("%s", spec)
		}
		about := func(name string) string {
			account := h.Directory.Create(fmt.Sprintf("%s%d.team.test", name, i), "https://pds.team.test")
			return fmt.Sprintf(`"subject":{"type":"did","id":%q},%s,%s`, account.DID, aboutRead, aboutRecord)
		}
		h.Directory.FailDocuments(false)
		known := about("known")
		requireSearch(t, owner, "resource", known, "101", "")
		requireSearch(t, owner, "action", known, "read", "")
		h.Directory.FailDocuments(true)
		unknown := about("unknown")
		requireSearch(t, owner, "resource", unknown, "", "whose lookup failed")
		requireSearch(t, owner, "action", unknown, "", "whose lookup failed")
		requireSearch(t, owner, "action", strings.Replace(unknown, `"101"`, `"102"`, 1), "", "")
	}
}

func TestTheOwnersActionsCannotBeListedAnywhere(t *testing.T) {
	_, owner, _ := start(t)
	about := fmt.Sprintf(`"subject":{"type":"did","id":%q},"resource":{"type":".hub","id":"check"}`, owner.DID)
	requireSearch(t, owner, "action", about, "create delete execute read update", "cannot be listed")
}
