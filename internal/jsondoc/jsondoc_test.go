package jsondoc_test

import (
	"bytes"
	"encoding/json"
	"strings"
	"testing"

	"github.com/go-json-experiment/json/jsontext"

	"github.com/stretchr/testify/require"
	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/unicode"

	"github.com/caphub/caphub/internal/jsondoc"
	"github.com/caphub/caphub/internal/problem"
)

func TestEncodings(t *testing.T) {
	const text = "{\r\n\"köln\": \"😀\"}"
	for _, e := range []encoding.Encoding{
		unicode.UTF8, unicode.UTF8BOM,
		unicode.UTF16(unicode.LittleEndian, unicode.UseBOM), unicode.UTF16(unicode.BigEndian, unicode.UseBOM),
		unicode.UTF16(unicode.LittleEndian, unicode.IgnoreBOM), unicode.UTF16(unicode.BigEndian, unicode.IgnoreBOM),
	} {
		data, err := e.NewEncoder().Bytes([]byte(text))
		require.NoError(t, err)
		v, err := jsondoc.Read(data)
		require.NoError(t, err, e)
		require.Equal(t, "😀", v.Member("köln").Text(), e)
	}
}

func TestRefusals(t *testing.T) {
	for input, want := range map[string]string{
		"":                          "empty",
		"{\n\"a\": \"k\xf6ln\"}":    "line 2: the byte 0xF6 is not UTF-8",
		"{\"a\":1,\n\"\\u0061\":2}": `/a: line 2: the member "a" is repeated`,
		"{}\n{}":                    "more text after",
		"[1,\n\n]":                  "not valid JSON",
		`"\ud800"`:                  "not valid JSON",
		"\xff\xfe\x00\x00":          "UTF-32",
		"\xff\xfe\x00\xd8":          "surrogate",
		"{\x00}":                    "half a character",
		strings.Repeat("[", 65):     "nested more than 64",
	} {
		_, err := jsondoc.Read([]byte(input))
		require.ErrorContains(t, err, want)
		require.NotEmpty(t, problem.CodeOf(err))
	}
	_, err := jsondoc.Read([]byte(strings.Repeat("[", 64) + `"[[\"["` + strings.Repeat("]", 64)))
	require.NoError(t, err)
}

func TestEqual(t *testing.T) {
	for pair, want := range map[[2]string]bool{
		{"1", "1.0"}: true, {"100", "1e2"}: true, {"0.10", "1E-1"}: true, {"-0", "0.0"}: true, {"1e100000", "10e99999"}: true,
		{"9007199254740993", "9007199254740992"}: false, {"1", "-1"}: false, {"1", `"1"`}: false, {"10", "1.0"}: false,
		{"1e99999999999999999999", "1e99999999999999999998"}: false,
		{`{"a":1,"b":[2]}`, `{"b":[2.0],"\u0061":1}`}:        true, {`{"a":1}`, `{"a":1,"b":1}`}: false, {`[1,2]`, `[1]`}: false, {"true", "false"}: false,
	} {
		a, b := jsondoc.Value(pair[0]), jsondoc.Value(pair[1])
		require.Equal(t, want, jsondoc.Equal(a, b), pair)
		require.Equal(t, want, jsondoc.Equal(b, a), pair)
	}
}

func TestMergePatch(t *testing.T) {
	for _, c := range [][3]string{
		{`{"z":1,"a":12345678901234567890}`, `{"z":2,"m":3}`, `{"z":2,"a":12345678901234567890,"m":3}`},
		{`{"a":{"b":1,"c":2}}`, `{"a":{"b":null}}`, `{"a":{"c":2}}`},
		{`{"a":[1]}`, `{"a":{"b":null,"c":[null]}}`, `{"a":{"c":[null]}}`},
		{`{"a":null}`, `{"b":null}`, `{"a":null}`},
		{`{"a":1}`, `[1]`, `[1]`},
	} {
		require.Equal(t, c[2], string(jsondoc.MergePatch(jsondoc.Value(c[0]), jsondoc.Value(c[1]))))
	}
}

// FuzzWalk rebuilds a document from its walk, and has the standard library compare.
func FuzzWalk(f *testing.F) {
	for _, seed := range []string{`{ "a" : [1 , {"b\"":"}"} ,null], "":{} }`, `-1.5e3`, "\xff\xfe1\x00", `[[],[[]]]`, `[{"a":{"a":1},"b" :[{"a":2}],"a":3}]`, `{"a":"b","b":"a"}`} {
		f.Add([]byte(seed))
	}
	decode := func(t *testing.T, data []byte) (out any) {
		decoder := json.NewDecoder(bytes.NewReader(data))
		decoder.UseNumber()
		require.NoError(t, decoder.Decode(&out))
		return out
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		v, err := jsondoc.Read(data)
		if text, textErr := jsondoc.Text(data); textErr == nil && problem.CodeOf(err) != problem.Invalid {
			require.Equal(t, jsontext.Value(text).IsValid(), err == nil, "the library judges otherwise: %v", err)
		}
		if err == nil {
			require.Equal(t, decode(t, v), decode(t, rebuild(v)))
			require.True(t, jsondoc.Equal(v, rebuild(v)))
		}
	})
}

func rebuild(v jsondoc.Value) jsondoc.Value {
	switch v.Kind() {
	case jsondoc.Object:
		var out jsondoc.Builder
		for name, member := range v.Members() {
			out.Add(string(name), rebuild(member))
		}
		return out.Value()
	case jsondoc.Array:
		var elements []jsondoc.Value
		for _, element := range v.Elements() {
			elements = append(elements, element)
		}
		return jsondoc.List(elements, rebuild)
	case jsondoc.String:
		return jsondoc.Quote(v.Text())
	case jsondoc.Absent, jsondoc.Null, jsondoc.Bool, jsondoc.Number:
	}
	return v
}
