package api_test

import (
	"bytes"
	"encoding/base64"
	"fmt"
	"os"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/caphub/caphub/internal/hubtest"
	"github.com/caphub/caphub/internal/jsondoc"
)

// The OpenID Foundation's interop scenario, a shared to-do list.
func TestAuthZENTodoVectors(t *testing.T) {
	data, err := os.ReadFile(hubtest.Vector(t, "authzen/todo-decisions.json"))
	require.NoError(t, err)
	_, owner, gateway := start(t)
	owner.Allow(gateway, ".hub/check", "X")
	allow := func(grantee, path, action, more string) {
		owner.Store(`"did":%q,"path":%q,"allow":"X","argument_filters":{"action":%q}%s`, grantee, path, action, more)
	}
	allow("*", "user/*", "can_read_user", "")
	allow("*", "todo/*", "can_read_todos", "")
	// The scenario's ids count up in one digit. Rick may change every item, and the editors their own.
	for n, email := range []string{"", "morty@the-citadel.com", "summer@the-smiths.com"} {
		user := "user:" + base64.StdEncoding.EncodeToString(fmt.Appendf(nil, "\n$fd%d614d3-c39a-4781-b7bd-8b96f5a5100d\x12\x05local", n))
		own := ""
		if email != "" {
			own = fmt.Sprintf(`,"object_filters":{"ownerID":%q}`, email)
		}
		allow(user, "todo/*", "can_create_todo", "")
		allow(user, "todo/*", "can_update_todo", own)
		allow(user, "todo/*", "can_delete_todo", own)
	}

	cases := 0
	for endpoint, list := range jsondoc.Value(bytes.TrimSpace(data)).Members() {
		for _, c := range list.Elements() {
			cases++
			answer, want := gateway.Do("POST", "access/v1/"+string(endpoint), string(c.Member("request"))).Is(200), c.Member("expected")
			if want.Kind() == jsondoc.Bool {
				require.Equal(t, string(want), answer.Get("decision"), "%s", c)
				continue
			}
			require.Equal(t, want.Len(), answer.Body.Member("evaluations").Len())
			for i, decision := range want.Elements() {
				require.Equal(t, decision.Member("decision").Text(), answer.Get(fmt.Sprintf("evaluations/%d/decision", i)), "%s", c)
			}
		}
	}
	require.Equal(t, 43, cases)
}

func TestAuthZENEvaluations(t *testing.T) {
	_, owner, _ := start(t)
	owner.Store(`"did":"group:ops","path":"collections/*","allow":"R","object_filters":{"team":"red","open":true},"argument_filters":{"n":1}`)
	owner.Do("PUT", "collections/1", "x", `Hub-Object: {"team":"red","open":false}`).Is(201)
	const defaults = `"subject":{"type":"user","id":"kim","properties":{"role":"ops"}},"action":{"name":"read","properties":{"n":1}},"future":1`
	const shut, open = `{"resource":{"type":"collections","id":"1"}}`, `{"resource":{"type":"collections","id":"1","properties":{"open":true}}}`
	decisions := func(semantic string, items ...string) string {
		answer := owner.Do("POST", "access/v1/evaluations",
			fmt.Sprintf(`{%s,"options":{"evaluations_semantic":%q},"evaluations":[%s]}`, defaults, semantic, strings.Join(items, ","))).Is(200)
		var words []string
		for _, item := range answer.Body.Member("evaluations").Elements() {
			words = append(words, item.Member("decision").Text()+item.At([]string{"context", "error", "status"}).Text())
		}
		return strings.Join(words, " ")
	}
	require.Equal(t, "true false false400 false400 true", decisions("execute_all", open, shut, `{}`, `{"resource":{"type":"a","id":".."}}`, open))
	require.Equal(t, "true false", decisions("deny_on_first_deny", open, shut, open))
	require.Equal(t, "false true", decisions("permit_on_first_permit", shut, open, shut))
	require.Equal(t, "true", owner.Do("POST", "access/v1/evaluations", "{"+defaults+`,"evaluations":[],`+open[1:]).Is(200).Get("decision"))
	owner.Do("POST", "access/v1/evaluations", `{"options":{"evaluations_semantic":"some"}}`).Fails(400, "malformed")

	for kind, want := range map[string]string{"did": "true", "user": "false"} {
		body := fmt.Sprintf(`{"subject":{"type":%q,"id":%q},"action":{"name":"x"},%s`, kind, owner.DID, shut[1:])
		require.Equal(t, want, owner.Do("POST", "access/v1/evaluation", body).Is(200).Get("decision"))
	}
	refusal := owner.Do("POST", "access/v1/evaluation", "{"+defaults+"}", "X-Request-ID: bfe9 ü").Fails(400, "malformed")
	require.Equal(t, "bfe9 ü", refusal.Header.Get("X-Request-ID"))

	metadata := owner.Anonymous().Do("GET", "/.well-known/authzen-configuration/.identity/"+string(owner.DID), "").Is(200)
	require.Equal(t, owner.URL+"/.identity/"+string(owner.DID), metadata.Get("policy_decision_point"))
	owner.Do("POST", strings.TrimPrefix(metadata.Get("access_evaluation_endpoint"), owner.URL), "{"+defaults+","+open[1:]).Is(200)
}

func TestAuthZENSearchesSayWhatTheyCannotList(t *testing.T) {
	_, owner, _ := start(t)
	for _, name := range []string{"c", "a", "b"} {
		owner.Store(`"did":"user:%s","path":"doc/%[1]s","allow":"R"`, name)
		owner.Store(`"did":"user:%s","path":"doc/shared","allow":"R"`, name)
	}
	const question = `"subject":{"type":"user","id":"a"},"action":{"name":"read"},"resource":{"type":"doc","id":"shared"}`
	expect := func(entity string, wantComplete bool, want ...string) {
		found, complete := searchAll(owner, entity, question, 1)
		require.Equal(t, want, found)
		require.Equal(t, wantComplete, complete, entity)
	}
	expect("subject", true, "a", "b", "c")
	expect("resource", true, "a", "shared")
	expect("action", true, "read")

	owner.Store(`"did":"group:ops","path":"doc/*","allow":"R"`)
	owner.Store(`"did":"user:a","path":"doc/s*","allow":"RX"`)
	expect("subject", false, "a", "b", "c")
	expect("resource", false, "a", "shared")
	expect("action", false, "execute", "read")

	first := owner.Do("POST", "access/v1/search/subject", "{"+question+`,"page":{"limit":1}}`)
	require.Equal(t, "group:ops", first.Get("context/unlisted/0"))
	other := strings.Replace(question, "read", "update", 1)
	owner.Do("POST", "access/v1/search/subject", "{"+other+`,"page":{"token":"`+first.Get("page/next_token")+`"}}`).Fails(400, "malformed")
}
