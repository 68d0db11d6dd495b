package api_test

import (
	"fmt"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/caphub/caphub/internal/hubtest"
)

// agree requires that a check of an envelope, and carrying it out, come to the same reason.
func agree(t *testing.T, c *hubtest.Caller, reason, members string) {
	t.Helper()
	envelope := "{" + members + "}"
	require.Equal(t, reason, c.Do("POST", "check", envelope).Is(200).Get("reason"), envelope)
	done := c.Do("POST", "", envelope)
	if reason == "granted" {
		require.Less(t, done.Status, 300, "%s", done.Body)
	} else {
		done.Fails(403, reason)
	}
}

func TestACheckJudgesLockedFieldsAsCarryingOutDoes(t *testing.T) {
	_, owner, alice := start(t)
	owner.Allow(alice, "*", "CRUD")
	deny := owner.Store(`"did":%q,"path":"*/hr/*#salary","deny":"CUD"`, alice.DID)
	owner.Do("PUT", "collections/hr/1", `{"salary":5}`).Is(201)
	owner.Do("PUT", "collections/hr/unpaid", `{}`).Is(201)

	agree(t, alice, "denied", `"operation":"U","path":"collections/hr/1","data":{"salary":9}`)
	agree(t, alice, "denied", `"operation":"U","path":"collections/hr/1","data":{}`)
	agree(t, alice, "granted", `"operation":"U","path":"collections/hr/1","data":{"salary":5,"name":"Ada"}`)
	agree(t, alice, "denied", `"operation":"C","path":"collections/hr/2","data":{"salary":9}`)
	agree(t, alice, "denied", `"operation":"D","path":"collections/hr/1"`)
	agree(t, alice, "granted", `"operation":"D","path":"collections/hr/unpaid"`)

	for _, path := range []string{"collections/hr/none", "service/hr/1"} {
		answers := alice.Do("POST", "check", strings.ReplaceAll(`[{"operation":"U","path":"P","data":{"salary":9}},{"operation":"D","path":"P"},
			{"operation":"U","path":"P","data":{"name":"Ada"}},{"operation":"C","path":"P"},{"operation":"R","path":"P"}]`, "P", path)).Is(200)
		require.Equal(t, strings.Fields("denied denied granted granted granted"), answers.Each("reason"))
		require.Equal(t, []string{"", "", `["salary"]`, `["salary"]`, ""}, answers.Each("locked"))
		require.Equal(t, deny, answers.Get("0/cap_id"))
	}
	evaluate := func(action string) *hubtest.Response {
		return owner.Do("POST", "access/v1/evaluation", fmt.Sprintf(
			`{"subject":{"type":"did","id":%q},"action":{"name":%q},"resource":{"type":"collections","id":"hr/1"}}`, alice.DID, action)).Is(200)
	}
	require.Equal(t, `["salary"]`, evaluate("update").Get("context/locked"))
	require.Equal(t, "false", evaluate("delete").Get("decision"))
}

func TestACheckJudgesBothObjectsOfAnUpdate(t *testing.T) {
	_, owner, alice := start(t)
	owner.Allow(alice, "collections/*", "U")
	owner.Store(`"did":%q,"path":"collections/a","deny":"D","object_filters":{"updated_by":%q}`, alice.DID, owner.DID)
	owner.Store(`"did":%q,"path":"collections/b","deny":"R","object_filters":{"tags":"sealed"}`, alice.DID)
	owner.Do("PUT", "collections/a", `{}`).Is(201)
	owner.Do("PUT", "collections/b", `{}`, `Hub-Object: {"tags":"sealed"}`).Is(201)

	agree(t, alice, "denied", `"operation":"U","path":"collections/a"`)
	agree(t, alice, "denied", `"operation":"U","path":"collections/b","object":{"tags":"open"}`)
	agree(t, alice, "granted", `"operation":"U","path":"collections/b","object":{"team":"red"}`)
	evaluation := fmt.Sprintf(`{"subject":{"type":"did","id":%q},"action":{"name":"update"},"resource":{"type":"collections","id":"a","properties":{"n":1}}}`, alice.DID)
	require.Equal(t, "denied", owner.Do("POST", "access/v1/evaluation", evaluation).Is(200).Get("context/reason"))
}

func TestFieldsInLists(t *testing.T) {
	h, _, _ := start(t)
	for _, field := range []string{"/telecom/*/value", "/telecom/value", "/telecom/0/value"} {
		owner := h.NewOwner()
		alice := owner.NewCaller()
		owner.Allow(alice, "profile", "RU")
		owner.Store(`"did":"*","path":"profile#%s","deny":"R"`, field)
		owner.Do("PUT", "profile", `{"telecom":[{"use":"home","value":"1"}]}`).Is(201)

		require.Equal(t, `{"telecom":[{"use":"home"}]}`, string(alice.Do("GET", "profile", "").Is(200).Body))
		agree(t, alice, "denied", `"operation":"U","path":"profile","data":{"telecom":[{"use":"new"},{"use":"home"}]}`)
		agree(t, alice, "granted", `"operation":"U","path":"profile","data":{"telecom":[{"use":"home"}],"name":"Ada"}`)
		require.Equal(t, `{"telecom":[{"use":"home","value":"1"}],"name":"Ada"}`, string(owner.Do("GET", "profile", "").Body))
	}
}

func TestAWriterWhoMayNotReadCannotGuess(t *testing.T) {
	_, owner, alice := start(t)
	owner.Allow(alice, "profile", "RU")
	owner.Store(`"did":%q,"path":"profile","deny":"R"`, alice.DID)
	owner.Store(`"did":%q,"path":"profile#pin","deny":"CUD"`, alice.DID)
	owner.Do("PUT", "profile", `{"pin":7,"note":"long"}`).Is(201)

	right, wrong := alice.Do("PATCH", "profile", `{"pin":7}`), alice.Do("PATCH", "profile", `{"pin":8}`)
	require.Equal(t, string(wrong.Fails(403, "denied").Body), string(right.Body))
	agree(t, alice, "denied", `"operation":"U","path":"profile","data":{"pin":7}`)
	require.Empty(t, alice.Do("PATCH", "profile", `{"name":"Ada"}`).Is(200).Get("object/size"))
	require.Empty(t, alice.Do("PUT", "profile", `{"name":"Bo"}`).Is(200).Get("object/size"))
	require.Equal(t, `{"name":"Bo","pin":7}`, string(owner.Do("GET", "profile", "").Body))
}

func TestAStrangerGetsOneAnswerWhateverIsStored(t *testing.T) {
	_, owner, alice := start(t)
	owner.Store(`"did":"*","path":"collections/*","deny":"RUD","object_filters":{"state":"draft"}`)
	owner.Store(`"did":"*","path":"collections/*#pin","deny":"RUD"`)
	answers := func() (all []string) {
		for _, method := range []string{"GET", "PUT", "PATCH", "DELETE"} {
			all = append(all, string(alice.Do(method, "collections/a", "{}").Fails(403, "no_grant").Body))
		}
		return append(all, alice.Reason("R", "collections/a"), string(alice.Do("GET", "collections/?action=delete", "").Body))
	}
	want := answers()
	for content, state := range map[string]string{"{}": "draft", "{ }": "final", "bytes": "final"} {
		owner.Do("PUT", "collections/a", content, `Hub-Object: {"state":"`+state+`"}`)
		require.Equal(t, want, answers(), "%s %s", state, content)
	}
}

func TestADelegatorsFiltersTellItNothingHidden(t *testing.T) {
	_, owner, alice := start(t)
	bob := owner.NewCaller()
	root := owner.Store(`"did":%q,"path":"collections/*","allow":"RU","delegable":true`, alice.DID)
	owner.Store(`"did":%q,"path":"collections/hidden#pin","deny":"R"`, alice.DID)
	owner.Store(`"did":%q,"path":"collections/denied","deny":"R"`, alice.DID)
	for _, name := range []string{"hidden", "denied", "open"} {
		owner.Do("PUT", "collections/"+name, `{"pin":7}`).Is(201)
	}
	probe := func(size int) string {
		id := alice.Store(`"did":%q,"parent":%q,"path":"*","allow":"RU","object_filters":{"size":%d}`, bob.DID, root, size)
		defer alice.Do("DELETE", "capabilities/"+id, "")
		return strings.Join([]string{
			bob.Reason("R", "collections/hidden"), bob.Reason("R", "collections/denied"),
			bob.Reason("U", "collections/denied"), bob.Reason("R", "collections/open"),
		}, " ")
	}
	require.Equal(t, "no_grant denied no_grant granted", probe(len(`{"pin":7}`)))
	require.Equal(t, "no_grant denied no_grant no_grant", probe(1))
}

// delegateThrough has someone new, who is denied a field, pass CRU on everything to the caller.
func delegateThrough(owner, to *hubtest.Caller, field, levels string) {
	issuer := owner.NewCaller()
	root := owner.Store(`"did":%q,"path":"*","allow":"CRU","delegable":true`, issuer.DID)
	owner.Store(`"did":%q,"path":"*#%s","deny":%q`, issuer.DID, field, levels)
	issuer.Do("POST", "capabilities", delegation(to, root, "*", "CRU")).Is(201)
}

func TestACallerGetsWhatItsBestSpecGives(t *testing.T) {
	_, owner, _ := start(t)
	owner.Do("PUT", "stores/a/1", `{"pin":7,"door":8}`).Is(201)
	for range 8 { // the ids are random
		bob := owner.NewCaller()
		delegateThrough(owner, bob, "pin", "RCUD")
		require.Equal(t, `{"door":8}`, string(bob.Do("GET", "stores/a/1", "").Body))
		delegateThrough(owner, bob, "door", "RCUD")
		require.Equal(t, `{"pin":7,"door":8}`, string(bob.Do("GET", "stores/a/1", "").Body))
		require.Empty(t, bob.Do("POST", "check", `{"operation":"U","path":"stores/a/1"}`).Get("locked"))

		agree(t, bob, "denied", `"operation":"U","path":"stores/a/1","data":{"pin":1,"door":2}`)
		agree(t, bob, "granted", `"operation":"U","path":"stores/a/1","data":{"pin":1,"door":8}`)
		bob.Do("PATCH", "stores/a/1", `{"door":2}`).Is(200)
		owner.Do("PUT", "stores/a/1", `{"pin":7,"door":8}`).Is(200)
	}
}

func TestOneSpecMustAllowBothTheFieldsAndTheSizeOfAWrite(t *testing.T) {
	_, owner, bob := start(t)
	delegateThrough(owner, bob, "approved", "CUD")
	owner.Store(`"did":%q,"path":"stores/a/*","allow":"CRU","ext":{"max_size":0}`, bob.DID)
	bob.Do("PUT", "stores/a/1", `{"approved":true}`).Fails(403, "denied")
	bob.Do("PUT", "stores/a/1", `{"name":"Ada"}`).Is(201)
	bob.Do("PATCH", "stores/a/1", `{"approved":true}`).Fails(403, "denied")
}

func TestAWriteKeepsWhatTheWritersReadHides(t *testing.T) {
	_, owner, bob := start(t)
	owner.Do("PUT", "profile", `{"pin":7}`).Is(201)
	delegateThrough(owner, bob, "pin", "R")
	owner.Allow(bob, "profile", "U")
	require.Empty(t, bob.Do("PUT", "profile", `{"name":"Bo"}`).Is(200).Get("object/size"))
	require.Equal(t, `{"name":"Bo","pin":7}`, string(owner.Do("GET", "profile", "").Body))
}

func TestTheBestSpecMayBeOneForAHandle(t *testing.T) {
	h, owner, _ := start(t)
	quinn := owner.As(h.Directory.Create("quinn.test", ""))
	owner.Do("PUT", "profile", `{"pin":7}`).Is(201)
	delegateThrough(owner, quinn, "pin", "R")
	owner.Store(`"did":"handle:quinn.test","path":"profile","allow":"R"`)
	require.Equal(t, `{"pin":7}`, string(quinn.Do("GET", "profile", "").Body))
}

func TestACheckAboutSomeoneElseTellsNothingOfWhatItsSenderMayNotRead(t *testing.T) {
	_, owner, alice := start(t)
	service := owner.NewCaller()
	owner.Allow(alice, "collections/*", "RUD")
	owner.Allow(service, ".hub/check", "X")
	owner.Store(`"did":"*","path":"collections/locked*#salary","deny":"CUD"`)
	owner.Store(`"did":%q,"path":"collections/list#/phones/number","deny":"R"`, alice.DID)
	owner.Store(`"did":%q,"path":"collections/kept#pin","deny":"CRUD"`, alice.DID)
	for path, content := range map[string]string{
		"locked": `{"salary":5}`, "locked-none": `{}`, "list": `{"phones":[{"n":5}]}`, "kept": `{"pin":5}`,
	} {
		owner.Do("PUT", "collections/"+path, content).Is(201)
	}
	ask := func(asker *hubtest.Caller, members string) string {
		return asker.Do("POST", "check", fmt.Sprintf(`{"subject":{"did":%q},%s}`, alice.DID, members)).Is(200).Get("reason")
	}
	for members, want := range map[string]string{
		`"operation":"U","path":"collections/locked","data":{"salary":5}`:       "granted denied",
		`"operation":"U","path":"collections/locked","data":{"salary":6}`:       "denied denied",
		`"operation":"U","path":"collections/locked","data":{}`:                 "denied denied",
		`"operation":"U","path":"collections/list","data":{"phones":[{"n":5}]}`: "granted denied",
		`"operation":"U","path":"collections/kept","data":{"name":"a"}`:         "granted granted",
		`"operation":"U","path":"collections/kept","data":{"pin":5}`:            "denied denied",
		`"operation":"D","path":"collections/locked-none"`:                      "granted denied",
		`"operation":"U","path":"collections/locked"`:                           "granted granted",
	} {
		require.Equal(t, want, ask(owner, members)+" "+ask(service, members), members)
	}

	// A lock inside any member binds a hidden one, whatever that holds.
	owner.Store(`"did":%q,"path":"collections/kept#/*/x","deny":"C"`, alice.DID)
	owner.Store(`"did":%q,"path":"collections/kept#h","deny":"R"`, alice.DID)
	require.Equal(t, "denied", ask(service, `"operation":"U","path":"collections/kept","data":{"h":1}`))

	// A subject who may not read is refused where there is a list, which the sender must not learn.
	owner.Store(`"did":%q,"path":"collections/list","deny":"R"`, alice.DID)
	owner.Store(`"did":%q,"path":"collections/list#/*/x","deny":"R"`, alice.DID)
	for name, want := range map[string]string{"phones": "denied denied", "other": "granted denied"} {
		members := `"operation":"U","path":"collections/list","data":{"` + name + `":{}}`
		require.Equal(t, want, ask(owner, members)+" "+ask(service, members), name)
	}

	owner.Allow(service, "collections/*", "R")
	require.Equal(t, "granted", ask(service, `"operation":"U","path":"collections/locked","data":{"salary":5}`))
}

func TestASpecOverItsQuotaUncoversNothing(t *testing.T) {
	_, owner, alice := start(t)
	bob := owner.NewCaller()
	root := owner.Store(`"did":%q,"path":"stores/s/*","allow":"RU","delegable":true`, alice.DID)
	alice.Store(`"did":%q,"parent":%q,"path":"stores/s/*","allow":"RU"`, bob.DID, root)
	owner.Store(`"did":%q,"path":"stores/s/*#pin","deny":"R"`, alice.DID)
	owner.Store(`"did":%q,"path":"stores/s/*#/l/*/phone","deny":"R"`, alice.DID)
	owner.Store(`"did":%q,"path":"stores/s/*","allow":"RU","ext":{"max_size":0}`, bob.DID)
	owner.Do("PUT", "stores/s/a", `{"pin":1,"l":[{"phone":1}]}`).Is(201)

	bob.Do("PUT", "stores/s/a", `{"l":[]}`).Fails(403, "denied")
	bob.Do("PUT", "stores/s/a", `{"l":[{}],"n":2}`).Is(200)
	const kept = `{"l":[{"phone":1}],"n":2,"pin":1}`
	require.Equal(t, kept, string(owner.Do("GET", "stores/s/a", "").Body))

	// The store's total counts the asset as it was stored.
	carol := owner.NewCaller()
	owner.Store(`"did":%q,"path":"stores/s/*","allow":"C","ext":{"min_size":%d,"max_size":%[2]d}`, carol.DID, len(kept)+2)
	carol.Do("PUT", "stores/s/b", `{}`).Is(201)
}

func TestABlindWriterCannotTellAnEmptyListFromAnother(t *testing.T) {
	_, owner, alice := start(t)
	owner.Allow(alice, "collections/*", "U")
	owner.Store(`"did":%q,"path":"collections/*#/phones/*/kind","deny":"CUD"`, alice.DID)
	for path, content := range map[string]string{"collections/empty": `{"phones":[]}`, "collections/full": `{"phones":[{"kind":"a"}]}`} {
		owner.Do("PUT", path, content).Is(201)
		alice.Do("PUT", path, `{"phones":{}}`).Fails(403, "denied")
	}
}
