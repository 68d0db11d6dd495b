package api_test

import (
	"fmt"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/caphub/caphub/internal/hubtest"
)

func TestObjectsAreStoredReplacedAndListed(t *testing.T) {
	owner := hubtest.Start(t).NewOwner()
	created := owner.Do("PUT", "objects/record/101", `{"status":"open","author":"user:kim","n":1.10,"gone":null}`).Is(201)
	require.Equal(t, `{"author":"user:kim","n":1.10,"status":"open"}`, created.Get("object"))
	require.Contains(t, created.Header.Get("Location"), "/objects/record/101")
	tag := owner.Do("GET", "objects/record/101", "").Is(200).Header.Get("Etag")
	require.Equal(t, created.Header.Get("Etag"), tag)

	owner.Do("GET", "objects/record/101", "", "If-None-Match: "+tag).Is(304)
	owner.Do("GET", "objects/record/101", "", `If-Match: "x"`).Is(412)
	owner.Do("PUT", "objects/record/101", `{}`, "If-None-Match: *").Fails(412, "precondition_failed")
	owner.Do("PUT", "objects/record/101", "", `Hub-Object: {"tags":["a"]}`, "If-Match: "+tag).Is(200)
	require.Equal(t, `{"tags":["a"]}`, owner.Do("GET", "objects/record/101", "").Get("object"), "a PUT replaces all keys")
	owner.Do("PUT", "objects/record/101", `{}`, "If-Match: "+tag).Fails(412, "precondition_failed")
	owner.Do("DELETE", "objects/record/101", "", "If-Match: "+tag).Fails(412, "precondition_failed")

	owner.Do("PUT", "objects/record/102", `{}`).Is(201)
	owner.Do("PUT", "objects/record0", `{}`).Is(201)
	require.Equal(t, []string{"record/101", "record/102", "record0"}, owner.List("objects?limit=1", "path"))
	require.Equal(t, []string{"record/101", "record/102"}, owner.List("objects?path=record&limit=1", "path"))

	owner.Do("DELETE", "objects/record/101", "").Is(204)
	owner.Do("GET", "objects/record/101", "").Fails(404, "not_found")
	owner.Do("DELETE", "objects/record/101", "").Fails(404, "not_found")

	for _, path := range []string{"profile", "collections/a", "stores", ".hub/check"} {
		owner.Do("PUT", "objects/"+path, `{}`).Invalid("/path")
	}
	owner.Do("PUT", "objects/a", `{"a":{"b":1}}`).Invalid("/a")
	owner.Do("PUT", "objects/a", `[]`).Is(422)
	owner.Do("PUT", "objects/a", ``).Fails(400, "malformed")
	owner.Do("PUT", "objects/a", `{}`, `Hub-Object: {"a":1}`).Fails(400, "malformed")
	owner.Do("PUT", "objects/a/../b", `{}`).Fails(400, "malformed")
	owner.Do("GET", "objects/a", "").Is(404)
}

func TestAnObjectNeedsTheLevelOfItsChange(t *testing.T) {
	owner := hubtest.Start(t).NewOwner()
	creator, updater, stranger := owner.NewCaller(), owner.NewCaller(), owner.NewCaller()
	owner.Allow(creator, ".hub/objects", "C")
	owner.Allow(updater, ".hub/objects", "U")

	updater.Do("PUT", "objects/a", `{}`).Fails(403, "no_grant")
	absent := stranger.Do("PUT", "objects/a", `{}`).Is(403)
	creator.Do("PUT", "objects/a", `{}`).Is(201)
	creator.Do("PUT", "objects/a", `{"n":1}`).Fails(403, "no_grant")
	updater.Do("PUT", "objects/a", `{"n":1}`).Is(200)
	require.Equal(t, absent.Body, stranger.Do("PUT", "objects/a", `{}`).Body)
}

func TestDecisionsUseAStoredObjectAsAnAssets(t *testing.T) {
	owner := hubtest.Start(t).NewOwner()
	kim, stranger := owner.NewCaller(), owner.NewCaller()
	owner.Store(`"did":%q,"path":"record/*","allow":"RU","object_filters":{"team":"a"}`, kim.DID)
	owner.Store(`"did":"*","path":"record/*","deny":"U","object_filters":{"status":"archived"}`)
	check := func(members string) string {
		return kim.Do("POST", "check", `{"path":"record/1",`+members+`}`).Is(200).Get("reason")
	}
	who := func() []string { return owner.List("access/who?path=record/1&operation=U", "did") }
	evaluate := func(properties string) string {
		return owner.Do("POST", "access/v1/evaluation", fmt.Sprintf(`{"subject":{"type":"did","id":%q},"action":{"name":"update"},
			"resource":{"type":"record","id":"1","properties":%s}}`, kim.DID, properties)).Is(200).Get("decision")
	}
	require.Equal(t, "no_grant", check(`"operation":"R"`))
	require.Equal(t, "granted", check(`"operation":"U","object":{"team":"a"}`), "with nothing stored, it stands in")

	owner.Do("PUT", "objects/record/1", `{"team":"a","status":"open"}`).Is(201)
	require.Equal(t, "granted", check(`"operation":"R"`))
	require.Equal(t, "granted", check(`"operation":"U"`))
	require.Equal(t, "no_grant", check(`"operation":"R","object":{"team":"b"}`), "in a read, it stands in")
	require.Equal(t, "granted", check(`"operation":"U","object":{"note":"x"}`), "in an update, it is the new keys")
	require.Equal(t, "no_grant", check(`"operation":"U","object":{"team":"b"}`))
	require.Equal(t, "denied", check(`"operation":"U","object":{"status":"archived"}`))
	require.Equal(t, []string{string(owner.DID), string(kim.DID)}, who())
	require.Equal(t, "true", evaluate(`{}`))
	require.Equal(t, "false", evaluate(`{"status":"archived"}`))
	whileOpen := stranger.Reason("U", "record/1")

	owner.Do("PUT", "objects/record/1", `{"team":"a","status":"archived"}`).Is(200)
	require.Equal(t, "denied", check(`"operation":"U"`))
	require.Equal(t, "denied", check(`"operation":"U","object":{"status":"open"}`))
	require.Equal(t, "denied", check(`"operation":"U","object":{"team":"a","status":"open","author":"user:al"}`))
	require.Equal(t, []string{string(owner.DID)}, who())
	require.Equal(t, "false", evaluate(`{}`))
	require.Equal(t, whileOpen, stranger.Reason("U", "record/1"), "a stranger learnt of the keys")

	batch := kim.Do("POST", "check", `[{"operation":"R","path":"record/1"},{"operation":"R","path":"record/2"},
		{"operation":"R","path":"profile"},{"operation":"R","path":"record/1"}]`).Is(200)
	require.Equal(t, []string{"granted", "no_grant", "no_grant", "granted"}, batch.Each("reason"))
}

func TestRegistryTokensAndReportedEventsUseAStoredObject(t *testing.T) {
	h, someone, _ := start(t)
	account := h.Directory.Create("owner.test", "")
	owner := someone.As(account)
	owner.Owner = account.DID
	kim := owner.NewCaller()
	owner.Store(`"did":%q,"path":"holds/h/*","allow":"R","object_filters":{"visibility":"public"},
		"ext":{"callbacks":[{"events":"U","pull":true}]}`, kim.DID)
	const scope = "repository:owner.test/h/app:pull"
	granted := func() string { return kim.Do("GET", "/auth/token?scope="+scope, "").Is(200).Get("scope") }
	deliveriesAfter := func(eventID string) []string {
		owner.Do("POST", "events", `{"id":"`+eventID+`","event":"updated","path":"holds/h/app"}`).Is(202)
		return owner.List("deliveries", "id")
	}

	owner.Do("PUT", "objects/holds/h/app", `{"visibility":"private"}`).Is(201)
	require.Empty(t, granted())
	require.Empty(t, deliveriesAfter("1"))
	owner.Do("PUT", "objects/holds/h/app", `{"visibility":"public"}`).Is(200)
	require.Equal(t, scope, granted())
	require.Len(t, deliveriesAfter("2"), 1)
}
