package api_test

import (
	"encoding/json"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/caphub/caphub/internal/decisiontest"
	"github.com/caphub/caphub/internal/hubtest"
)

// The tests of capspec run the same tables in process.
func TestDecisions(t *testing.T) {
	h, _, _ := start(t)
	decisiontest.RunTable(t, "../capspec/testdata/decisions.txt", newRulesOn(h))
}

func TestSharedDecisionCases(t *testing.T) {
	h, _, _ := start(t)
	decisiontest.RunSharedCases(t, newRulesOn(h))
}

// hubRules stores and decides over HTTP.
type hubRules struct {
	t     *testing.T
	owner *hubtest.Caller
}

func newRulesOn(h *hubtest.Hub) func(*testing.T) decisiontest.Rules {
	return func(t *testing.T) decisiontest.Rules { return hubRules{t, h.NewOwner().In(t)} }
}

func (r hubRules) Owner() string { return string(r.owner.DID) }

func (r hubRules) Store(base, spec string) {
	route := "capabilities"
	if base != "" {
		route += "?path=" + base
	}
	r.owner.Do("POST", route, spec).Is(201)
}

func (r hubRules) Refuse(spec string) { r.owner.Do("POST", "capabilities", spec).Fails(422, "invalid") }

func (r hubRules) Check(envelope string) decisiontest.Decision {
	var decision decisiontest.Decision
	require.NoError(r.t, json.Unmarshal(r.owner.Do("POST", "check", envelope).Is(200).Body, &decision))
	return decision
}

func TestCheck(t *testing.T) {
	_, owner, alice := start(t)
	id := owner.Store(`"did":%q,"path":"collections/*","allow":"RU","object_filters":{"tags":"open"}`, alice.DID)
	owner.Do("PUT", "collections/1", "x", `Hub-Object: {"tags":["open"]}`).Is(201)

	answers := alice.Do("POST", "check", `[
		{"operation":"R","path":"collections/1"},
		{"operation":"U","path":"collections/1"},
		{"operation":"R","path":"collections/2"},
		{"operation":"R","path":"collections/1","object":{"tags":"shut"}}]`).Is(200)
	require.Equal(t, []string{id, id, "", ""}, answers.Each("cap_id"))
	require.Equal(t, "[]", string(alice.Do("POST", "check", `[]`).Is(200).Body))
	require.Equal(t, "no_grant", owner.Anonymous().Reason("R", "collections/1"))
	alice.Do("POST", "check", `[{"operation":"R","path":"a"},{"operation":"R","path":"a/../b"}]`).Invalid("/1/path")

	about := `{"operation":"R","path":"collections/1","subject":{"did":"` + string(owner.DID) + `"}}`
	alice.Do("POST", "check", about).Fails(403, "no_grant")
	owner.Allow(alice, ".hub/check", "X")
	require.Equal(t, "owner", alice.Do("POST", "check", about).Is(200).Get("reason"))
}

func TestACheckAboutTheWrongPersonIsRefused(t *testing.T) {
	_, owner, alice := start(t)
	about := func(name string) string { return `{"` + name + `":"kim","operation":"D","path":"a"}` }
	for name := range strings.FieldsSeq("user did sub principal handle groups User subjects subjct sbuject subject_id") {
		owner.Do("POST", "check", about(name)).Invalid("/" + name)
		alice.Do("POST", "check", about(name)).Is(200)
	}
	require.Contains(t, owner.Do("POST", "check?explain", about("user")).Is(422).Get("detail"), `"subject": {"user"`)
	owner.Do("POST", "check", "["+about("project")+","+about("user")+"]").Invalid("/1/user")
	owner.Do("POST", "check", `{"user":"kim","subject":{},"operation":"D","path":"a"}`).Is(200)

	filtering := owner.Store(`"did":"*","path":"b","allow":"R","argument_filters":{"user":"lee"}`)
	owner.Do("POST", "check", about("user")).Is(200)
	owner.Do("DELETE", "capabilities/"+filtering, "").Is(204)
	owner.Do("POST", "check", about("user")).Invalid("/user")
}

func TestACheckOfACreateKnowsTheVersionThatItWouldGet(t *testing.T) {
	_, owner, alice := start(t)
	owner.Store(`"did":%q,"path":"collections/*","allow":"C","object_filters":{"version":1}`, alice.DID)
	require.Equal(t, "granted", alice.Reason("C", "collections/1"))
	alice.Do("PUT", "collections/1", `{}`).Is(201)
	owner.Do("DELETE", "collections/1", "").Is(204)
	require.Equal(t, "no_grant", alice.Reason("C", "collections/1"))
	alice.Do("PUT", "collections/1", `{}`).Fails(403, "no_grant")
}
