package api_test

import (
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/caphub/caphub/capspec"
	"github.com/caphub/caphub/client"
	"github.com/caphub/caphub/internal/hubtest"
)

func TestANameBelongsToOneDID(t *testing.T) {
	h, owner, alice := start(t)
	const kim = "did:web:kim.test%3A8443"
	_, err := owner.SetName(t.Context(), kim, "Kim Lée")
	require.NoError(t, err)
	url := "names/" + string(alice.DID)
	owner.Do("PUT", url, `{"name":"KIM  Le\u0301e"}`).Fails(409, "conflict")
	for _, name := range []string{`did:web:kim.test`, `a\nb`, `\u202eAlice`, ``, `team:eng`} {
		owner.Do("PUT", url, `{"name":"`+name+`"}`).Invalid("/name")
	}
	owner.Do("PUT", "names/user:kim", `{"name":"Kim"}`).Invalid("/subject")
	owner.Do("PUT", url, `{"name":"alice"}`).Is(201)
	owner.Do("PUT", url, `{"name":"Alice"}`).Is(200)
	owner.Do("PUT", url, `{"name":"Alice"}`).Is(200)
	h.NewOwner().Do("PUT", url, `{"name":"Kim Lée"}`).Is(201)

	require.Equal(t, []string{"Alice", "Kim Lée"}, owner.List("names?limit=1", "name"))
	require.Equal(t, []string{"Alice"}, owner.List("names?did="+string(alice.DID), "name"))
	found, err := owner.Named(t.Context(), "kim lée")
	require.NoError(t, err)
	require.Equal(t, capspec.DID(kim), found)

	require.NoError(t, owner.RemoveName(t.Context(), kim))
	owner.Do("DELETE", "names/"+kim, "").Fails(404, "not_found")
	owner.Do("PUT", url, `{"name":"Kim Lée"}`).Is(200)
	require.Equal(t, []string{"name.created", "name.created", "name.updated", "name.deleted", "name.updated"},
		owner.List("audit?kind=name&order=oldest", "kind"))
}

func TestNamesAreForThoseWhoAreShownDIDs(t *testing.T) {
	_, owner, alice := start(t)
	for right, status := range map[[2]string]int{
		{".hub/capabilities", "R"}: 200, {".hub/requests", "R"}: 200, {".hub/requests", "U"}: 200, {".hub/audit", "R"}: 200,
		{".hub/deliveries", "R"}: 403, {".hub/capabilities", "CD"}: 403,
	} {
		reader := owner.NewCaller()
		owner.Allow(reader, right[0], right[1])
		reader.Do("GET", "names", "").Is(status)
		reader.Do("PUT", "names/"+string(alice.DID), `{"name":"Alice"}`).Is(403)
	}
}

func TestARequestersNameStaysAClaim(t *testing.T) {
	_, owner, alice := start(t)
	ask(alice, `"path":"a","allow":"R","name":"did:web:boss.test"`).Invalid("/name")
	id := ask(alice, `"path":"a","allow":"R","name":"The Boss"`).Is(202).Get("id")
	require.Equal(t, "The Boss", owner.Do("POST", "requests/"+id+"/approve", "").Is(200).Get("name"))
	require.Empty(t, owner.List("names", "name"))
}

func TestALabelIsFoundAndEditedInPlace(t *testing.T) {
	_, owner, _ := start(t)
	const rule = `"did":"user:kim","path":"a","allow":"R"`
	id := owner.Store(rule+`,"label":%q`, `Zoë's "Q3" report`)
	owner.Store(rule+`,"label":%q`, strings.Repeat("é", 200))
	owner.Do("POST", "capabilities", `{`+rule+`,"label":"`+strings.Repeat("é", 201)+`"}`).Invalid("/label")
	found := collect(t, owner.Specs(t.Context(), client.SpecFilter{Search: `ZOË'S "q3"`}))
	require.Len(t, found, 1)
	require.Equal(t, id, found[0].ID.String())
	owner.Do("POST", "capabilities", `{"cap_id":"`+id+`",`+rule+`}`).Fails(409, "conflict")
	require.Equal(t, "new", owner.Do("PUT", "capabilities/"+id, `{`+rule+`,"label":"new"}`).Is(200).Get("label"))

	applied := owner.Do("PUT", "sources/a", `[{`+rule+`,"label":"old"}]`).Is(200).Get("added/0/cap_id")
	edited := owner.Do("PUT", "sources/a", `[{`+rule+`,"label":"new"}]`).Is(200)
	require.Equal(t, applied, edited.Get("added/0/cap_id"))
	require.Equal(t, "new", owner.Do("GET", "capabilities/"+applied, "").Is(200).Get("label"))
}

func TestAccessCanBeAskedForALaterTime(t *testing.T) {
	_, owner, alice := start(t)
	later := `"path":"profile","allow":"R","not_before":"` + farAhead + `"`
	ask(alice, later+`,"expires_at":"2997-01-01T00:00:00Z"`).Invalid("/not_before")
	id := owner.Do("POST", "requests/"+ask(alice, later).Is(202).Get("id")+"/approve", "").Is(200).Get("cap_id")
	alice.Do("GET", "profile", "", "Capability: "+id).Fails(403, "not_yet_valid")
	require.Equal(t, id, ask(alice, later).Is(200).Get("cap_id"))
	ask(alice, `"path":"profile","allow":"R"`).Is(202)
}

func TestSpecsOfAFileThatDifferOnlyInTheirLabelsKeepTheirOwnIDs(t *testing.T) {
	_, owner, _ := start(t)
	apply := func(labels ...string) []string {
		var specs []string
		for _, label := range labels {
			specs = append(specs, fmt.Sprintf(`{"did":"user:kim","path":"w/*","allow":"R","label":%q}`, label))
		}
		owner.Do("PUT", "sources/s", "["+strings.Join(specs, ",")+"]").Is(200)
		return owner.List("capabilities", "cap_id")
	}
	ids := apply("a", "b")
	require.Equal(t, ids, apply("renamed", "a"))
	require.Equal(t, []string{"a", "renamed"}, owner.List("capabilities", "label"))
	require.Equal(t, ids[1:], apply("renamed"))
}

func TestARefusedLookupOfNamesIsNotInTheTrail(t *testing.T) {
	_, owner, alice := start(t)
	owner.Allow(alice, "docs/*", "R") // An owner without data has no trail.
	alice.Do("GET", "names", "").Is(403)
	alice.Do("PUT", "profile", "x").Is(403)
	refused := func() []string { return owner.List("audit?kind=decision.refused", "path") }
	hubtest.Eventually(t, "the later refusal is in the trail", func() bool { return slices.Contains(refused(), "profile") })
	require.Equal(t, []string{"profile"}, refused())
}

func TestNamesAreBounded(t *testing.T) {
	h, owner, _ := start(t)
	owner.Do("PUT", "names/did:example:first", `{"name":"First"}`).Is(201)
	_, err := connect(t, h).Exec(t.Context(), `INSERT INTO names (owner, did, name, folded)
		SELECT owner, did || n, name || n, folded || n::text::bytea FROM names, generate_series(2, 20000) AS n`)
	require.NoError(t, err)
	owner.Do("PUT", "names/did:example:more", `{"name":"More"}`).Fails(413, "too_large")
	owner.Do("PUT", "names/did:example:first", `{"name":"Renamed"}`).Is(200)
}
