package api_test

import (
	"fmt"
	"os"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/caphub/caphub/internal/hubtest"
	"github.com/caphub/caphub/internal/jsondoc"
)

func verdict(decision jsondoc.Value) string {
	words := decision.Member("reason").Text()
	for _, field := range decision.Member("omit").Elements() {
		words += " " + field.Text()
	}
	return words
}

func TestDecisions(t *testing.T) {
	h, _, _ := start(t)
	data, err := os.ReadFile("testdata/decisions.txt")
	require.NoError(t, err)
	for _, scenario := range strings.Split(string(data), "\n== ")[1:] {
		owner := h.NewOwner()
		lines := strings.Split(strings.TrimSpace(strings.ReplaceAll(scenario, "$OWNER", string(owner.DID))), "\n")
		t.Run(lines[0], func(t *testing.T) {
			for _, line := range lines[1:] {
				runLine(t, owner.In(t), line)
			}
		})
	}
}

func runLine(t *testing.T, owner *hubtest.Caller, line string) {
	who, rest, _ := strings.Cut(line, " ")
	subject := who
	switch {
	case who == "spec":
		owner.Do("POST", "capabilities", rest).Is(201)
		return
	case who == "refuse":
		owner.Do("POST", "capabilities", rest).Fails(422, "invalid")
		return
	case who == "-":
		subject = "{}"
	case strings.HasPrefix(who, "did:"):
		subject = `{"did":"` + who + `"}`
	case who[0] != '{':
		subject = `{"did":"did:example:` + who + `"}`
	}
	question, want, _ := strings.Cut(rest, " -> ")
	words := strings.Fields(question)
	members := append([]string{fmt.Sprintf(`"subject":%s,"operation":"%s","path":"%s"`, subject, words[0], words[1])}, words[2:]...)
	answer := owner.Do("POST", "check", "{"+strings.Join(members, ",")+"}").Is(200)
	require.Equal(t, want, verdict(answer.Body), line)
	require.Equal(t, strings.HasPrefix(want, "granted") || want == "owner", answer.Get("allowed") == "true", line)
}

// The cases lie beside the public vectors.
func TestDecisionCases(t *testing.T) {
	data, err := os.ReadFile(hubtest.Vector(t, "../cases/decisions.json"))
	require.NoError(t, err)
	h, _, _ := start(t)
	require.NotZero(t, jsondoc.Value(data).Len())
	for _, c := range jsondoc.Value(data).Elements() {
		t.Run(c.Member("name").Text(), func(t *testing.T) {
			owner := h.NewOwner().In(t)
			fill := func(v jsondoc.Value) string { return strings.ReplaceAll(string(v), "$OWNER", string(owner.DID)) }
			route := "capabilities"
			if base := c.Member("base").Text(); base != "" {
				route += "?path=" + base
			}
			for _, spec := range c.Member("specs").Elements() {
				owner.Do("POST", route, fill(spec)).Is(201)
			}
			for _, spec := range c.Member("refused").Elements() {
				owner.Do("POST", "capabilities", fill(spec)).Fails(422, "invalid")
			}
			for _, check := range c.Member("checks").Elements() {
				require.Equal(t, verdict(check), verdict(owner.Do("POST", "check", fill(check.Member("envelope"))).Is(200).Body), "%s", check)
			}
		})
	}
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
