package api_test

import (
	"fmt"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/stretchr/testify/require"
	"pgregory.net/rapid"

	"github.com/caphub/caphub/client"
	"github.com/caphub/caphub/internal/hubtest"
	"github.com/caphub/caphub/internal/jsondoc"
	"github.com/caphub/caphub/internal/proptest"
)

func TestAssetsComeBackAsTheyWereSent(t *testing.T) {
	_, owner, _ := start(t)
	for contentType, content := range map[string]string{
		"application/json": "\uFEFF{ \"z\":1e100000, \"z\":\"\\u0000\\ud800\" }\r\n",
		"image/png":        "\x89PNG\x00\xff" + strings.Repeat("large", 100_000),
		"text/html":        "<script>alert(1)</script>",
		"text/plain":       "",
	} {
		path := "collections/" + contentType
		owner.Do("PUT", path, content, "Content-Type: "+contentType).Is(201)
		got := owner.Do("GET", path, "").Is(200)
		require.Equal(t, content, string(got.Body))
		require.Equal(t, contentType, got.Header.Get("Content-Type"))
		require.Equal(t, "nosniff", got.Header.Get("X-Content-Type-Options"))
		require.Contains(t, got.Header.Get("Content-Security-Policy"), "sandbox")
	}
	owner.Do("PUT", "profile", `{"a":`, asJSON).Fails(400, "malformed")
}

func TestPathsInURLs(t *testing.T) {
	_, owner, _ := start(t)
	for raw, want := range map[string]string{
		"a+b": "a+b", "a%2520": "a%20", "e%CC%81": "é", "%2A%23%3F": "*#?", "x/y/": "x/y",
		"m%2Fn": "m/n", "did:a:b%2fc": "did:a:b/c", "m%252Fn": "m%2Fn",
	} {
		created := owner.Do("PUT", "collections/"+raw, raw).Is(201)
		require.Equal(t, "collections/"+want, created.Get("path"))
		require.Equal(t, raw, string(owner.Do("GET", strings.TrimPrefix(created.Header.Get("Location"), owner.URL), "").Is(200).Body))
	}
	for _, raw := range []string{"a%2F%2Fb", "a%2F..%2Fb", "%2Fa", "a//b", "a/../b", "%2E%2E", "a%00", "a%0A", "%FF"} {
		owner.Do("PUT", "collections/"+raw, "x").Fails(400, "malformed")
	}
	owner.Do("POST", "", `{"operation":"C","path":".hub/capabilities","data":{}}`).Invalid("/path")
	owner.Do("GET", "elsewhere", "").Fails(404, "not_found")
	owner.Do("POST", "profile", "").Fails(405, "method_not_allowed")
}

func TestVersionsAndConditions(t *testing.T) {
	_, owner, _ := start(t)
	first := owner.Do("PUT", "profile", `{"a":1}`, asJSON, "If-None-Match: *").Is(201).Header.Get("ETag")
	owner.Do("PUT", "profile", `{}`, "If-None-Match: *").Fails(412, "precondition_failed")
	owner.Do("GET", "profile", "", "If-None-Match: W/"+first).Is(304)
	owner.Do("PATCH", "profile", `{"b":2}`, "If-Match: "+first).Is(200)
	require.Equal(t, `{"a":1,"b":2}`, string(owner.Do("GET", "profile", "", "If-None-Match: "+first).Is(200).Body))
	owner.Do("DELETE", "profile", "", "If-Match: "+first).Fails(412, "precondition_failed")
	owner.Do("DELETE", "profile", "").Is(204)
	owner.Do("GET", "profile", "").Fails(404, "not_found")
	owner.Do("PATCH", "profile", `{}`).Fails(404, "not_found")
	owner.Do("PUT", "profile", "x", "If-Match: *").Fails(412, "precondition_failed")
	require.Equal(t, "4", owner.Do("PUT", "profile", "x").Is(201).Get("object/version"))
	owner.Do("PATCH", "profile", `{}`).Fails(409, "conflict")

	added := owner.Do("POST", "collections/notes", "x").Is(201)
	require.Equal(t, "collections/notes/"+added.Get("object/id"), added.Get("path"))
}

func TestControlKeys(t *testing.T) {
	_, owner, alice := start(t)
	owner.Allow(alice, "profile", "U")
	owner.Do("PUT", "profile", "x", `Hub-Object: {"tags":["é"],"schema":"s","n":1}`).Is(201)
	alice.Do("PUT", "profile", "yy", `Hub-Object: {"n":null,"schema":"t"}`).Is(200)
	header := owner.Do("GET", "profile", "").Header.Get("Hub-Object")
	require.Contains(t, header, `"tags":["\u00e9"]`)
	for key, want := range map[string]string{
		"schema": "t", "n": "", "size": "2", "author": string(owner.DID), "updated_by": string(alice.DID),
	} {
		require.Equal(t, want, jsondoc.Value(header).Member(key).Text(), key)
	}
	alice.Do("PUT", "profile", "x", `Hub-Object: {"author":"me"}`).Invalid("/object/author")
	alice.Do("PUT", "profile", "x", `Hub-Object: {"a":{"b":1}}`).Invalid("/object/a")
	alice.Do("PUT", "profile", "x", `Hub-Object: tags`).Fails(400, "malformed")
}

func TestEnvelopesAreCarriedOut(t *testing.T) {
	_, owner, alice := start(t)
	id := owner.Store(`"did":%q,"path":"collections/*","allow":"CRUD","argument_filters":{"ward":"east"}`, alice.DID)
	send := func(members string) *hubtest.Response {
		return alice.Do("POST", "", `{"path":"collections/1","ward":"east",`+members+`}`)
	}
	send(`"operation":"U","data":1`).Fails(404, "not_found")
	send(`"operation":"C"`).Invalid("/data")
	send(`"action":"create","data":{"n":12345678901234567890}`).Is(201)
	send(`"operation":"C","data":1`).Fails(409, "conflict")
	require.Equal(t, "x", send(`"operation":"U","object":{"tags":"x"}`).Is(200).Get("object/tags"))
	require.Equal(t, "12345678901234567890", send(`"operation":"R"`).Is(200).Get("data/n"))
	send(`"operation":"R","subject":{}`).Invalid("/subject")
	send(`"operation":"D","capability":"`+id+`#R"`).Fails(403, "exceeds_capability")

	alice.Do("GET", "collections/1?ward=east", "", "Capability: "+id+"#R").Is(200)
	alice.Do("GET", "collections/1?ward=west", "", "Capability: "+id).Fails(403, "out_of_scope")
	alice.Do("GET", "collections/1?ward=east&ward=west", "").Fails(400, "repeated_member")
	alice.Do("GET", "collections/1?ward=east&action=delete", "").Fails(400, "malformed")
	alice.Do("GET", "collections/1?ward=east", "", "Capability: nonsense").Fails(400, "malformed")
	send(`"operation":"D"`).Is(200)
}

func TestARefusalDoesNotTellWhetherAnAssetExists(t *testing.T) {
	_, owner, alice := start(t)
	owner.Do("PUT", "collections/there", "x").Is(201)
	for _, path := range []string{"collections/there", "collections/not"} {
		for _, method := range []string{"GET", "PUT", "PATCH", "DELETE"} {
			alice.Do(method, path, "{}", "If-Match: \"9\"").Fails(403, "no_grant")
		}
	}
}

func TestAnUpdateIsJudgedOnBothObjects(t *testing.T) {
	_, owner, alice := start(t)
	owner.Store(`"did":%q,"path":"collections/*","allow":"RU","object_filters":{"team":"red"}`, alice.DID)
	owner.Store(`"did":"*","path":"collections/*","deny":"R","object_filters":{"tags":"sealed"}`)
	owner.Do("PUT", "collections/red", "x", `Hub-Object: {"team":"red","tags":["sealed"]}`).Is(201)
	owner.Do("PUT", "collections/blue", "x", `Hub-Object: {"team":"blue"}`).Is(201)

	alice.Do("PUT", "collections/red", "y").Is(200)
	alice.Do("PUT", "collections/red", "y", `Hub-Object: {"team":"blue"}`).Fails(403, "no_grant")
	alice.Do("PUT", "collections/blue", "y", `Hub-Object: {"team":"red"}`).Fails(403, "no_grant")
	alice.Do("PUT", "collections/red", "y", `Hub-Object: {"tags":[]}`).Fails(403, "denied")
	alice.Do("POST", "", `{"operation":"R","path":"collections/blue","object":{"team":"red"}}`).Fails(403, "no_grant")
}

func TestHiddenFields(t *testing.T) {
	_, owner, alice := start(t)
	owner.Allow(alice, "collections/*", "CRUD")
	owner.Store(`"did":"*","path":"collections/*#/pay/salary","deny":"CRUD"`)
	owner.Do("PUT", "collections/1", `{"name":"Ada","pay":{"salary":98765,"day":1}}`).Is(201)
	owner.Do("PUT", "collections/scan", "salary 98765").Is(201)

	for _, shown := range []*hubtest.Response{
		alice.Do("GET", "collections/1", "").Is(200),
		alice.Do("GET", "collections/", "").Is(200),
		alice.Do("POST", "", `{"operation":"R","path":"collections/1"}`).Is(200),
		alice.Do("PUT", "collections/1", `{"name":"Bo","pay":{}}`).Is(200),
		alice.Do("PATCH", "collections/1", `{"pay":{"day":2}}`).Is(200),
	} {
		require.NotRegexp(t, `salary|"size"|scan`, string(shown.Body)+shown.Header.Get("Hub-Object"))
	}
	for _, body := range []string{`{"pay":{"salary":98765}}`, `{"pay":{"salary":1}}`, `{"name":"no parent"}`, `not JSON`} {
		alice.Do("PUT", "collections/1", body).Fails(403, "denied")
	}
	alice.Do("PUT", "collections/2", `{"pay":{"salary":1}}`).Fails(403, "denied")
	alice.Do("PUT", "collections/2", `{"pay":{"salary":1},"pay":{}}`).Fails(403, "denied")
	alice.Do("DELETE", "collections/1", "").Fails(403, "denied")
	alice.Do("GET", "collections/scan", "").Fails(403, "denied")
	require.Equal(t, "denied", alice.Reason("R", "collections/scan"))
	require.JSONEq(t, `{"name":"Bo","pay":{"salary":98765,"day":2}}`, string(owner.Do("GET", "collections/1", "").Body))
}

// race sends n requests at once, and counts their statuses.
func race(n int, send func(i int) *hubtest.Response) map[int]int {
	var mu sync.Mutex
	var group sync.WaitGroup
	statuses := map[int]int{}
	for i := range n {
		group.Go(func() {
			status := send(i).Status
			mu.Lock()
			defer mu.Unlock()
			statuses[status]++
		})
	}
	group.Wait()
	return statuses
}

func TestConcurrentWrites(t *testing.T) {
	_, owner, alice := start(t)
	owner.Store(`"did":%q,"path":"stores/a/*","allow":"C","ext":{"max_size":100}`, alice.DID)
	require.Equal(t, map[int]int{201: 10, 403: 20}, race(30, func(i int) *hubtest.Response {
		return alice.Do("PUT", fmt.Sprint("stores/a/", i), "ten bytes!")
	}), "the quota")

	owner.Allow(alice, "profile", "C")
	require.Equal(t, map[int]int{201: 1, 403: 19}, race(20, func(int) *hubtest.Response {
		return alice.Do("PUT", "profile", "{}")
	}), "a create must not become an update")

	require.Equal(t, map[int]int{200: 20}, race(20, func(i int) *hubtest.Response {
		return owner.Do("PATCH", "profile", fmt.Sprintf(`{"%d":true}`, i))
	}))
	require.Equal(t, 20, owner.Do("GET", "profile", "").Body.Len(), "a patch was lost")
}

func TestListingsAgreeWithCheck(t *testing.T) {
	h := hubtest.Start(t)
	listed := 0
	proptest.Check(t, 25, func(r *rapid.T) {
		owner := h.NewOwner()
		alice := owner.NewCaller()
		pick := func(choices ...string) string { return rapid.SampledFrom(choices).Draw(r, "choice") }
		paths := []string{"collections/a", "collections/a-b", "collections/a/1", "collections/a/2", "collections/b/1", "collections/b/1/x"}
		for _, path := range paths {
			owner.Do("PUT", path, pick(`{"f":1}`, "bytes"), `Hub-Object: {"tags":["`+pick("red", "blue")+`"]}`).Is(201)
		}
		for range 4 {
			owner.Store(`"did":%q,"path":"collections/%s%s%s`, pick(string(alice.DID), "*", "anyone"), pick("*", "*", "a/*", "?/1", "a"),
				pick(`","allow":"R"`, `","allow":"R"`, `","deny":"R"`, `#f","deny":"R"`), pick("", "", `,"object_filters":{"tags":"red"}`))
		}
		for _, folder := range []string{"collections/", "collections/a/"} {
			want := slices.DeleteFunc(slices.Clone(paths), func(path string) bool {
				return !strings.HasPrefix(path, folder) || alice.Reason("R", path) != "granted"
			})
			require.Equal(r, want, alice.List(folder+"?limit="+pick("1", "2", "100"), "path"))
			listed += len(want)
		}
	})
	require.Greater(t, listed, 25)
}

func TestACursorHidesWhereAListingStopped(t *testing.T) {
	h, owner, alice := start(t)
	owner.Allow(alice, "collections/*z", "R") // No index finds what this matches.
	owner.Do("PUT", "collections/z", "x").Is(201)
	_, err := connect(t, h).Exec(t.Context(), `
		INSERT INTO assets SELECT owner, 'collections/private-' || n, version, id, author, updated_by, created_at, updated_at,
			content_type, size, opaque, keys, content FROM assets, generate_series(1, 10000) n`)
	require.NoError(t, err)

	first := alice.Do("GET", "collections/", "").Is(200)
	require.Equal(t, "[]", string(first.Body))
	require.NotContains(t, first.Header.Get("Link"), "private")
	require.Equal(t, []string{"collections/z"}, alice.List("collections/", "path"))
	alice.Do("GET", "collections/?cursor=Y29sbGVjdGlvbnM", "").Fails(400, "malformed")
}

func TestASegmentThatStartsLikeADIDKeepsItsName(t *testing.T) {
	_, owner, _ := start(t)
	for _, name := range []string{"did:a:b c", "did:a:é", "did:a:b%20d", "did:a:b% e", "did:a:b"} {
		target := client.Target{Path: path(t, "collections/"+name)}
		created := owner.Do("POST", "", fmt.Sprintf(`{"operation":"C","path":%q,"data":%q}`, target.Path, name)).Is(201)
		want := fmt.Sprintf("%q", name)

		location := strings.TrimPrefix(created.Header.Get("Location"), owner.URL)
		require.Equal(t, want, string(owner.Do("GET", location, "").Is(200).Body))
		read, err := owner.Get(t.Context(), target)
		require.NoError(t, err)
		require.Equal(t, want, string(read.Bytes))
	}
}
