package rulesfile_test

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
	"golang.org/x/text/encoding/unicode"

	"github.com/caphub/caphub/capspec"
	"github.com/caphub/caphub/internal/rulesfile"
)

const owner = "did:example:owner"

var now = time.Date(2030, 1, 1, 0, 0, 0, 0, time.UTC)

func parse(t *testing.T, name, text string) *rulesfile.File {
	t.Helper()
	file, err := rulesfile.Parse(name, []byte(text), owner)
	require.NoError(t, err)
	return file
}

func rendered(f *rulesfile.File) (specs []string) {
	for _, spec := range f.Specs {
		specs = append(specs, string(spec.MarshalUnder(capspec.Path{})))
	}
	return specs
}

const sample = `source = "team"
anonymous_read = true
base = "bindles"

[[specs]]
did = "*"
path = "köln/*"
deny = "cud"
expires_at = 2031-01-01 01:00:00+01:00
[specs.object_filters]
size = 9007199254740993

[[rules]]
users = "kim"
verbs = ["Yank"]
path = "example.com/a#b"
`

func TestFilesAsPeopleSaveThem(t *testing.T) {
	want := []string{
		`{"did":"anyone","path":"bindles/*","allow":"-R---"}`,
		`{"did":"*","path":"bindles/köln/*","deny":"C-UD-","object_filters":{"size":9007199254740993},"expires_at":"2031-01-01T00:00:00Z"}`,
		`{"did":"user:kim","path":"bindles/example.com/a\\#b","allow":"---D-"}`,
	}
	for name, text := range map[string]string{"rules.toml": sample, "rules.json": "[" + strings.Join(want, ",\n") + "]"} {
		windows := strings.ReplaceAll(text, "\n", "\r\n")
		wide, err := unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewEncoder().String(windows)
		require.NoError(t, err)
		for _, saved := range []string{text, windows, "\uFEFF" + windows, wide} {
			require.Equal(t, want, rendered(parse(t, name, saved)))
			require.Equal(t, want, rendered(parse(t, "-", saved)), "by its content")
		}
	}
	require.Equal(t, []int{2, 5, 13}, parse(t, "f.toml", sample).Lines())
}

func TestErrorsGiveTheLineAndTheCause(t *testing.T) {
	for change, want := range map[[2]string]string{
		{"anonymous_read", "anonymous"}:        `line 2: /anonymous: "anonymous" is not a member`,
		{"= true", `= "yes"`}:                  "line 2: /anonymous_read: true or false",
		{"deny =", "Deny ="}:                   `line 8: /specs/0/Deny`,
		{"köln", "k\xf6ln"}:                    "line 7: the byte 0xF6 is not UTF-8",
		{" 01:00:00+01:00", ""}:                "line 9: /specs/0/expires_at",
		{"9007199254740993", "[1]"}:            "line 11: /specs/0/object_filters/size",
		{"9007199254740993", "nan"}:            "line 11: JSON has no such value",
		{`users = "kim"`, `users = kim`}:       "line 14: this is not valid TOML",
		{`users = "kim"`, `path = "twice"`}:    "line 16: this is not valid TOML",
		{`users = "kim"`, `users = []`}:        "line 14: /rules/0/users: the rule is for nobody",
		{`["Yank"]`, "[\n\"get\",\n\"push\"]"}: `line 17: /rules/0/verbs/1: "push" is not a verb`,
		{"[[rules]]", "[rules]"}:               "line 13: /rules: a list is needed",
		{"a#b", "foo/1.0.0-rc.1"}:              "line 16: /rules/0/path: \"example.com/foo/1.0.0-rc.1\" ends in a version",
		{"a#b", "foo@v2.1.0"}:                  "ends in a version",
		{"a#b", "*"}:                           "takes no wildcard",
		{"a#b\"", "a\"\nversion = \"1.0.0\""}:  "line 17: /rules/0/version",
		{"a#b\"", "a\"\ntype = \"directory\""}: "line 17: /rules/0/type",
	} {
		_, err := rulesfile.Parse("f.toml", []byte(strings.Replace(sample, change[0], change[1], 1)), owner)
		require.ErrorContains(t, err, want)
		require.ErrorContains(t, err, "f.toml: ")
	}
	for text, want := range map[string]string{
		"{\"specs\": [\n{\"did\": \"*\",\n\"path\": \"a//b\", \"allow\": 1}]}": "f.json: line 3: /specs/0/path",
		"[\n\n{\"did\": \"*\", \"allow\": 1}]":                                 "f.json: line 3: /0/path",
		"{\"specs\": [],\n\"specs\": []}":                                      "f.json: line 2: the member \"specs\" is repeated",
		"null":                                                                 "f.json: line 1: an object is needed",
	} {
		_, err := rulesfile.Parse("f.json", []byte(text), owner)
		require.ErrorContains(t, err, want)
	}
}

func TestExportIsLossless(t *testing.T) {
	file := parse(t, "f.toml", sample+`
[[specs]]
did = "did:example:kim"
path = "a"
ext = {"odd key" = "\u007f\"\n😀", callbacks = [{events = "C", uri = "https://a.test", headers = {N = 1.5}}]}`)
	for _, asTOML := range []bool{false, true} {
		text, err := rulesfile.Export("team", file.Specs, nil, asTOML)
		require.NoError(t, err)
		again := parse(t, "-", string(text))
		require.Equal(t, rendered(file), rendered(again))
		require.Equal(t, "team", again.Source)
	}
	for _, value := range []string{"null", "0.12345678901234567890123", "12345678901234567890123"} {
		_, err := rulesfile.Export("", parse(t, "-", `[{"did":"*","path":"a","allow":1,"object_filters":{"n":`+value+`}}]`).Specs, nil, true)
		require.ErrorContains(t, err, "export JSON instead")
	}
}

func TestExpectations(t *testing.T) {
	file := parse(t, "f.toml", `
specs = [
  {did = "did:example:kim", path = "a", allow = "CR", argument_filters = {n = 1}, expires_at = 2031-01-01T00:00:00Z},
  {did = "handle:*.spam.test", path = "*", deny = "R"},
  {did = "*", path = "a#pin", deny = "R"},
]
tests = [
  {subject = {did = "did:example:kim"}, operation = "R", path = "a", arguments = {n = 1}, expect = "granted", omit = ["pin"]},
  {subject = {did = "did:example:kim", handle = "k.spam.test"}, operation = "R", path = "a", expect = "denied"},
  {subject = {did = "did:example:kim"}, operation = "R", path = "a", arguments = {n = 1}, at = 2032-01-01T00:00:00Z, expect = "allowed"},
  {subject = {did = "did:example:kim"}, operation = "R", path = "a", arguments = {n = 1}, expect = "allowed", omit = []},
]`)
	outcomes := file.Run(file, now)
	require.True(t, outcomes[0].Passed && outcomes[1].Passed, "%+v", outcomes)
	require.Equal(t, 10, outcomes[2].Line)
	require.Contains(t, outcomes[2].Detail, "the spec at f.toml:3 (did:example:kim on a), but it expired")
	require.Contains(t, outcomes[3].Detail, `got ["pin"]`)
}

func TestLint(t *testing.T) {
	index, lines := parse(t, "f.toml", `specs = [
  {did = "user:a", path = "old", allow = "R", expires_at = 2020-01-01T00:00:00Z},
  {did = "user:a", path = "twice", allow = "R"},
  {did = "user:a", path = "/twice", allow = 2},
  {did = "did:web:*.a.test", path = "vault/x/*", allow = "RU"},
  {did = "*", path = "vault/*", deny = "RU"},
  {did = "user:a", path = "vault/y", allow = "CR"},
  {did = "user:a", path = "*", allow = "R"},
  {did = "*", path = "in/*", allow = "C"},
  {did = "did:web:b.a.test", path = "in/*", deny = "C"},
  {did = "anyone", path = ".hub/audit", allow = "R"},
  {did = "anyone", path = "out/*", allow = "R"},
  {did = "user:b", path = "soon", allow = "R"},
  {did = "user:b", path = "soon", deny = "R", expires_at = 2031-01-01T00:00:00Z},
  {did = "did:key:*", path = ".hub/audit", allow = "R"},
  {did = "did:*", path = "wall", allow = "U"},
  {did = "did:web:*.example.com", path = "wall", allow = "U"},
]`).Index()
	var found []string
	for _, f := range rulesfile.Lint(index, lines, now) {
		found = append(found, fmt.Sprint(f.Line, " ", f.Kind))
	}
	require.Equal(t, []string{
		"2 expired", "4 duplicate", "5 shadowed", "9 open_write", "11 open_admin", "15 open_admin", "16 open_write",
	}, found)
}

func FuzzParse(f *testing.F) {
	f.Add(sample)
	f.Add(`{"rules":[{"groups":["g"],"verbs":"get","path":"a","type":"subpath"}],"tests":[{"subject":{},"action":"x","path":"a","expect":"refused"}]}`)
	f.Fuzz(func(t *testing.T, text string) {
		file, err := rulesfile.Parse("-", []byte(text), owner)
		if err != nil {
			require.Contains(t, err.Error(), "-: ")
			return
		}
		exported, err := rulesfile.Export("", file.Specs, nil, false)
		require.NoError(t, err)
		require.Equal(t, rendered(file), rendered(parse(t, "-", string(exported))))
		require.NotContains(t, file.Lines(), 0)
		if len(file.Tests) > 0 {
			require.Len(t, file.Run(file, now), len(file.Tests))
		}
	})
}
