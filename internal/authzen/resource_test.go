package authzen_test

import (
	"fmt"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"
	"pgregory.net/rapid"

	"github.com/caphub/caphub/capspec"
	"github.com/caphub/caphub/internal/authzen"
	"github.com/caphub/caphub/internal/problem"
)

func requestAbout(kind, id string) []byte {
	const rest = `"subject":{"type":"user","id":"kim"},"action":{"name":"GET"}`
	return fmt.Appendf(nil, `{%s,"resource":{"type":%q,"id":%q}}`, rest, kind, id)
}

func evaluationOf(kind, id string) (authzen.Evaluation, error) {
	batch, err := authzen.ParseEvaluation(authzen.PDP{Owner: owner}, requestAbout(kind, id))
	if err != nil {
		return authzen.Evaluation{}, err
	}
	return batch.Items[0].Evaluation, nil
}

func TestThePathOfAResource(t *testing.T) {
	for _, c := range []struct{ kind, id, path, served string }{
		{"todo", "7", "todo/7", ""},
		{"todo", "a?b#c;d%2e", "todo/a?b#c;d%2e", ""},
		{"todo", "urn:x:7", "todo/urn:x:7", ""},
		{"collections/photos", "7", "collections/photos/7", ""},
		{"collections/photos/", "7", "collections/photos/7", ""},
		{".hub", "/check", ".hub/check", ""},
		{string(owner), "/todos", "todos", ""},

		{"route", "/", "route", ""},
		{"route", "/todos", "route/todos", ""},
		{"route", "/todos/", "route/todos", ""},
		{"route", "/todos/{todoId}", "route/todos/{todoId}", ""},
		{"route", "/todos/*", "route/todos/*", ""},
		{"route", "/.hub/check", "route/.hub/check", ""},
		{"route", "/a%20b/%C3%A9%40%zz%", "route/a%20b/%C3%A9%40%zz%", "route/a b/é@%zz%"},
		{"route", "/?x=1", "route/?x=1", "route"},
		{"route", "/admin?x=/public/a.css", "route/admin?x=/public/a.css", "route/admin"},
		{"route", "/admin#a.css", "route/admin#a.css", "route/admin"},
		{"route", "/admin;v=1/users", "route/admin;v=1/users", "route/admin/users"},
		{"route", "/%61d%6Din%2f%7e%5F%39%5a", "route/%61d%6Din%2f%7e%5F%39%5a", "route/admin/~_9Z"},
		{"route", `/admin\users`, `route/admin\users`, "route/admin/users"},

		{"uri", "https://example.com/a", "uri/https:/example.com/a", ""},
		{"uri", "https://example.com:8443/", "uri/https:/example.com:8443", ""},
		{"uri", "file:///srv/a", "uri/file:/srv/a", ""},
		{"uri", "https://a.test?.example.com/b", "uri/https:/a.test?.example.com/b", "uri/https:/a.test"},
	} {
		e, err := evaluationOf(c.kind, c.id)
		require.NoError(t, err, c)
		require.Equal(t, c.path, e.Envelope.Path.String())
		require.Equal(t, c.served, e.Served.String(), c.id)
	}
}

func TestAResourceThatIsNoPathIsRefused(t *testing.T) {
	pointerOf := func(kind, id string) string {
		_, err := evaluationOf(kind, id)
		var p *problem.Error
		require.ErrorAs(t, err, &p, "%s %s", kind, id)
		require.Equal(t, problem.Malformed, p.Code)
		return p.Pointer
	}
	for _, id := range []string{
		"", "//", "//a", "/a//b", "/a//", "/a/../b", "/./a", "/..", "/a\tb", "/" + strings.Repeat("a", 2048),
		"/a/%2e%2E/b", "/a/..%2fb", `/a/..\b`, "/a/..%5Cb", "/a/..;/b", "/a/..?b", "/a/;/b", "/%2Fa", "/a%00", "/a%FF",
		"https://example.com//a", "https://example.com/a/../b", "/https://example.com", "/a?next=https://example.com",
	} {
		require.Equal(t, "/resource/id", pointerOf("route", id), id)
	}
	for _, kind := range []string{"", "/", "..", "a//b", "did:web:other.test", "https://example.com/Book"} {
		require.Equal(t, "/resource/type", pointerOf(kind, "7"), kind)
	}
	require.Equal(t, "/resource/id", pointerOf(string(owner), "/"))
}

func drawText(t *rapid.T, label string) string {
	pieces := []string{
		"route", "a", "/", "/", ".", "https:", "?", "#", ";", "%2e", `\`, ".hub", "e\u0301", string(owner),
	}
	return strings.Join(rapid.SliceOfN(rapid.SampledFrom(pieces), 1, 4).Draw(t, label), "")
}

func TestATypeAndAnIDThatJoinToAPathHaveThatPathAlone(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		for range 50 {
			kind := drawText(t, "type")
			id := drawText(t, "id")
			joined, err := capspec.ParsePath(owner, kind+"/"+id)
			if err != nil {
				continue
			}
			e, err := evaluationOf(kind, id)
			require.NoError(t, err)
			require.Equal(t, joined, e.Envelope.Path)
			require.True(t, e.Served.IsRoot())
		}
	})
}

func TestTheIDThatASearchListsEvaluatesToTheSamePath(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		for range 50 {
			kind := drawText(t, "type")
			search, err := authzen.ParseSearch(authzen.PDP{Owner: owner}, authzen.Resources, requestAbout(kind, ""))
			if err != nil {
				continue
			}
			path, err := capspec.ParsePath(owner, search.Folder.String()+"/"+drawText(t, "below"))
			if err != nil {
				path = search.Folder
			}
			id, listed := search.IDOf(path)
			require.Equal(t, path != search.Folder || kind == "route", listed)
			if !listed {
				continue
			}
			tried, ok := search.With(id)
			require.True(t, ok)
			evaluated, err := evaluationOf(kind, id)
			require.NoError(t, err)
			require.Equal(t, path, evaluated.Envelope.Path)
			require.Equal(t, evaluated, tried)
		}
	})
}
