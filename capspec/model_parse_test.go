package capspec_test

import (
	"encoding/json"
	"fmt"
	"strconv"
	"strings"
	"testing"
	"time"
	"unicode/utf8"

	"github.com/google/uuid"
	"github.com/stretchr/testify/require"

	"github.com/caphub/caphub/capspec"
	"github.com/caphub/caphub/internal/jsondoc"
	"github.com/caphub/caphub/internal/keys"
)

var now = time.Date(2030, 1, 1, 0, 0, 0, 0, time.UTC)

func quote(s string) string { return string(jsondoc.Quote(s)) }

func id(n int) uuid.UUID { return uuid.MustParse(fmt.Sprintf("00000000-0000-4000-8000-%012d", n)) }

// spec parses the members of a spec, and gives it the id n.
func spec(t require.TestingT, n int, members string) *capspec.Spec {
	s, err := capspec.ParseSpec(owner, capspec.Path{}, []byte("{"+members+"}"))
	require.NoError(t, err, members)
	s.ID = id(n)
	return s
}

// request parses the members of an envelope, with its subject as the caller.
func request(t require.TestingT, members string) *capspec.Request {
	e, err := capspec.ParseEnvelope(owner, []byte("{"+members+"}"))
	require.NoError(t, err, members)
	r := e.Request(capspec.Caller{}, now)
	return &r
}

func requireProblem(t *testing.T, err error, code, pointer, input string) {
	t.Helper()
	var p *capspec.Error
	require.ErrorAs(t, err, &p, input)
	require.Equal(t, code+" "+pointer, string(p.Code)+" "+p.Pointer, "%.200s: %v", input, err)
}

func TestRefusedSpecsNameTheMember(t *testing.T) {
	const start, parent = `"did":"did:example:a","path":"n",`, `"parent":"00000000-0000-4000-8000-000000000001",`
	callback := func(members string) string { return start + `"ext":{"callbacks":[{` + members + `}]}` }
	header := func(member string) string {
		return callback(`"events":"C","uri":"https://a.test","headers":{` + member + `}`)
	}
	for input, pointer := range map[string]string{
		start + `"ext":{"callbacks":[]}`:                                  "/allow",
		start + `"allow":"R","allow":"CRUDX"`:                             "/allow",
		start + `"Allow":"R"`:                                             "/Allow",
		start + `"allow":1e999999999`:                                     "/allow",
		start + `"allow":"R","object_filter":{}`:                          "/object_filter",
		start + `"allow":"R","object_filters":null`:                       "/object_filters",
		start + `"allow":"R","argument_filters":{"a/b":[1]}`:              "/argument_filters/a~1b",
		start + `"allow":"R","expires_at":"2030-01-01"`:                   "/expires_at",
		start + `"allow":"R","expires_at":"0001-01-01T00:00:00Z"`:         "/expires_at",
		start + `"allow":"R","cap_id":"9d95ec63f5154355be47a5954381b2fc"`: "/cap_id",
		start + `"allow":"R","cap_id":"` + uuid.Nil.String() + `"`:        "/cap_id",
		start + `"allow":"R","source":"file:x"`:                           "/source",
		start + `"allow":"R","ext":{"deny":"R"}`:                          "/ext/deny",
		start + `"allow":"R","ext":{"expiresAt":"2031-03-04T10:00:00Z"}`:  "/ext/expiresAt",
		start + `"allow":"R","ext":{"object_filters":{"a":1}}`:            "/ext/object_filters",
		start + `"allow":"R","ext":{"maxSize":1}`:                         "/ext/maxSize",
		start + `"allow":"R","ext":{"max_size":-1}`:                       "/ext/max_size",
		start + `"allow":"R","ext":{"max_size":1e30}`:                     "/ext/max_size",
		start + `"allow":"R","ext":{"min_size":2,"max_size":1}`:           "/ext/min_size",
		start + parent + `"deny":"R"`:                                     "/deny",
		`"did":"*","path":"n","allow":"R","delegable":true`:               "/delegable",
		`"did":"*","path":"n#f","allow":"R","deny":"U"`:                   "/path",
		`"path":"n","allow":"R"`:                                          "/did",
		`"did":{},"path":"n","allow":"R"`:                                 "/did",
		`"did":"did:web:**.a","path":"n","allow":"R"`:                     "/did",
		`"did":"handle:a b.*","path":"n","allow":"R"`:                     "/did",
		`"did":"pds:example.com","path":"n","allow":"R"`:                  "/did",
		`"did":"pds:https://.","path":"n","allow":"R"`:                    "/did",
		`"did":"pds:https://a..","path":"n","allow":"R"`:                  "/did",
		`"did":"pds:https://a%25b","path":"n","allow":"R"`:                "/did",
		start + `"allow":"R","ext":{"not_before":"2031-03-04T10:00:00Z"}`: "/ext/not_before",
		start + `"allow":"R","ext":{"NotBefore":1}`:                       "/ext/NotBefore",
		start + parent + `"allow":"R","issuer_key":"did:web:a"`:           "/issuer_key",
		callback(`"events":"C","uri":"https://a.test/#\u0000"`):           "/ext/callbacks/0/uri",
		`"did":"group:","path":"n","allow":"R"`:                           "/did",
		callback(`"events":"C"`):                                          "/ext/callbacks/0",
		callback(`"events":"C","uri":"https://a.test","did":"did:web:a"`): "/ext/callbacks/0",
		callback(`"uri":"https://a.test"`):                                "/ext/callbacks/0/events",
		callback(`"events":[],"uri":"https://a.test"`):                    "/ext/callbacks/0/events",
		callback(`"events":["moved"],"uri":"https://a.test"`):             "/ext/callbacks/0/events/0",
		callback(`"events":"C","uri":"ftp://a.test"`):                     "/ext/callbacks/0/uri",
		callback(`"events":"C","uri":"https://u:p@a.test"`):               "/ext/callbacks/0/uri",
		callback(`"events":"C","url":"https://a.test"`):                   "/ext/callbacks/0/url",
		header(`"HOST":"b"`):                                              "/ext/callbacks/0/headers/HOST",
		header(`"Webhook-Id":"b"`):                                        "/ext/callbacks/0/headers/Webhook-Id",
		header(`"Transfer-Encoding":"b"`):                                 "/ext/callbacks/0/headers/Transfer-Encoding",
		header(`"a b":"c"`):                                               "/ext/callbacks/0/headers/a b",
		header(`"a":"b\r\nc: d"`):                                         "/ext/callbacks/0/headers/a",
		header(`"a":true`):                                                "/ext/callbacks/0/headers/a",
	} {
		_, _, err := capspec.ParseSpecs(owner, capspec.Path{}, []byte(`[{`+start+`"allow":1},{`+input+`}]`))
		requireProblem(t, err, "invalid", "/1"+pointer, input)
	}
}

func TestSpecsAreWrittenCanonically(t *testing.T) {
	s := spec(t, 1, `"ext":{"x":{"b": 1e100000, "a":"\u0000"},"max_size":1e3,"callbacks":[{"event":"created","uri":"https://a.test","headers":{"N":44}}]},
		"allow":19,"did":"handle:*.Example.COM","path":"./did:example:owner/a/","expires_at":"2030-01-01 02:00:00+02:00",
		"object_filters":{"n":9007199254740993},"issuer":7,"created_at":"ignored"`)
	require.Equal(t, `{"cap_id":"00000000-0000-4000-8000-000000000001","did":"handle:*.example.com","path":"a","allow":"CR--X",`+
		`"object_filters":{"n":9007199254740993},"ext":{"callbacks":[{"events":["created"],"uri":"https://a.test","headers":{"N":44}}],`+
		`"max_size":1000,"x":{"b":1e100000,"a":"\u0000"}},"expires_at":"2030-01-01T00:00:00Z"}`, string(s.MarshalUnder(capspec.Path{})))
}

func TestABaseNeverWidens(t *testing.T) {
	base := path(t, "stores/a*b")
	for relative, full := range map[string]string{"*": `stores/a\*b/*`, ".": `stores/a\*b`, ".#f": `stores/a\*b#f`, "did:example:owner/x": `stores/a\*b/did:example:owner/x`} {
		s, err := capspec.ParseSpec(owner, base, []byte(`{"did":"*","deny":"R","path":`+quote(relative)+`}`))
		require.NoError(t, err)
		require.Equal(t, full, s.Path.String())
		returned := s.MarshalUnder(base)
		require.Equal(t, relative, jsondoc.Value(returned).Member("path").Text())

		back, err := capspec.ParseSpec(owner, capspec.Path{}, returned)
		require.NoError(t, err)
		require.True(t, back.SameRule(s))
		_, err = capspec.ParseSpec(owner, path(t, "stores"), returned)
		requireProblem(t, err, "invalid", "/base", relative)
	}
}

func TestUnknownMembersSurviveAndAllowNothing(t *testing.T) {
	var s capspec.Spec
	require.NoError(t, json.Unmarshal([]byte(`{"did":"anyone","path":"n","allow":"R","only_on":"monday"}`), &s))
	require.Contains(t, string(s.MarshalUnder(capspec.Path{})), `"only_on":"monday"`)
	require.False(t, capspec.NewIndex(owner, &s).Decide(request(t, `"operation":"R","path":"n"`)).Allowed)
}

func TestEnvelopeOperations(t *testing.T) {
	for members, want := range map[string]string{
		`"operation":"c"`: "C---- create", `"operation":"Update"`: "--U-- update", `"action":"delete"`: "---D- delete",
		`"action":"invoke"`: "----X invoke", `"operation":"X","action":"read"`: "----X read", `"operation":"R","action":"read"`: "-R--- read",
	} {
		r := request(t, `"path":"n",`+members)
		require.Equal(t, want, fmt.Sprint(r.Operation, " ", r.Action))
	}
}

func TestRefusedEnvelopes(t *testing.T) {
	const start = `"path":"n","operation":"R",`
	for input, want := range map[string][2]string{
		start + `"action":"create"`:                      {"malformed", "/action"},
		start + `"ward":1,"ward":2`:                      {"repeated_member", "/ward"},
		start + `"Subject":{}`:                           {"invalid", "/Subject"},
		start + `"subject":null`:                         {"invalid", "/subject"},
		start + `"subject":{"id":"x"}`:                   {"invalid", "/subject/id"},
		start + `"capability":""`:                        {"invalid", "/capability"},
		start + `"capability":null`:                      {"invalid", "/capability"},
		start + `"capability":"` + id(1).String() + `#"`: {"invalid", "/capability"},
		`"path":"n","operation":"CR"`:                    {"invalid", "/operation"},
		`"path":"n"`:                                     {"invalid", "/operation"},
		`"operation":"R"`:                                {"invalid", "/path"},
	} {
		_, err := capspec.ParseEnvelope(owner, []byte("{"+input+"}"))
		requireProblem(t, err, want[0], want[1], input)
	}
}

func TestPDSOrigin(t *testing.T) {
	for input, want := range map[string]string{
		"HTTPS://PDS.Example.com:443/": "https://pds.example.com", "https://pds.example.com.": "https://pds.example.com",
		"http://localhost:02583": "http://localhost:2583", "http://[::1]:80": "http://[::1]",
	} {
		got, err := capspec.PDSOrigin(input)
		require.NoError(t, err)
		require.Equal(t, want, got)
	}
}

func FuzzSpec(f *testing.F) {
	for _, seed := range []string{
		`{"did":"did:web:*.a.test","path":"a/*#/b","deny":0,"object_filters":{"a":1.0}}`,
		`{"did":"pds:https://a.test","path":".","base":"b","ext":{"callbacks":[{"events":3,"did":"did:web:a"}],"min_size":1}}`,
		`{"did":"did:a:b","path":"a","allow":"0","delegable":true,"expires_at":"2030-01-01t00:00:00.5z"}`,
	} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, input string) {
		s, err := capspec.ParseSpec(owner, capspec.Path{}, []byte(input))
		if err != nil {
			require.ErrorAs(t, err, new(*capspec.Error))
			return
		}
		written := s.MarshalUnder(s.Path.Prefix())
		again, err := capspec.ParseSpec(owner, capspec.Path{}, written)
		require.NoError(t, err, "%s", written)
		require.Equal(t, string(written), string(again.MarshalUnder(again.Path.Prefix())))
		var stored capspec.Spec
		require.NoError(t, stored.UnmarshalJSON(s.MarshalUnder(capspec.Path{})))
		require.True(t, stored.SameRule(s))
		requireWarningsAreText(t, s)
	})
}

func requireWarningsAreText(t *testing.T, s *capspec.Spec) {
	t.Helper()
	for _, warning := range s.Warnings(now) {
		require.NotEmpty(t, warning.Kind)
		require.NotEmpty(t, warning.Detail)
		require.True(t, utf8.ValidString(warning.Detail), "%q", warning.Detail)
	}
}

func FuzzGrantee(f *testing.F) {
	for _, seed := range []string{
		"*", "anyone", "did:web:a.test%3A8443:b", "did:web:*.a.test", "handle:*.A.test", "handle:A.test", "user:kim", "group:CN=a,DC=b",
		"pds:HTTPS://A.test.:0443/", "pds:http://[::1%25lo]:80", "pds:https://.", "https://%C3%89.test",
		`{"verificationMethod": [{"type": "Multikey", "publicKeyMultibase": "` + inlineKey(f) + `"}], "n": 1.0}`,
	} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, input string) {
		requireStableGrantee(t, input)
		origin, err := capspec.PDSOrigin(input)
		if err != nil {
			return
		}
		again, err := capspec.PDSOrigin(origin)
		require.NoError(t, err)
		require.Equal(t, origin, again)
		requireStableGrantee(t, "pds:"+input)
	})
}

func inlineKey(tb testing.TB) string {
	key, err := keys.Generate(keys.ES256K)
	require.NoError(tb, err)
	return key.Public().Multibase()
}

// requireStableGrantee passes text that is no grantee.
func requireStableGrantee(t *testing.T, text string) {
	t.Helper()
	grantee, err := capspec.ParseGrantee(text)
	if err != nil {
		return
	}
	again, err := capspec.ParseGrantee(grantee.String())
	require.NoError(t, err)
	require.Equal(t, grantee.String(), again.String())

	written, err := grantee.MarshalJSON()
	require.NoError(t, err)
	var stored capspec.Grantee
	require.NoError(t, stored.UnmarshalJSON(written))
	require.Equal(t, grantee.String(), stored.String())
	require.Equal(t, grantee.Keys(), stored.Keys())
}

func FuzzEnvelope(f *testing.F) {
	f.Add(`{"capability":` + strconv.Quote(strings.ToUpper(id(1).String())+"#cr") + `,"operation":"C","path":"a","data":[1],"ward":{"a":1}}`)
	f.Add(`{"action":"go","path":"a","object":{"tags":["x"]},"subject":{"did":"did:a:b","handle":"A.test","user":"u","groups":["g"]}}`)
	f.Fuzz(func(t *testing.T, input string) {
		e, err := capspec.ParseEnvelope(owner, []byte(input))
		if err != nil {
			require.ErrorAs(t, err, new(*capspec.Error))
			return
		}
		written, err := e.MarshalJSON()
		require.NoError(t, err)
		again, err := capspec.ParseEnvelope(owner, written)
		require.NoError(t, err)
		require.Equal(t, e, again)
	})
}
