package fields_test

import (
	"fmt"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"
	"pgregory.net/rapid"

	"github.com/caphub/caphub/capspec"
	"github.com/caphub/caphub/crudx"
	"github.com/caphub/caphub/internal/fields"
	"github.com/caphub/caphub/internal/jsondoc"
	"github.com/caphub/caphub/internal/proptest"
)

// denies reads "field=LEVELS field=LEVELS".
func denies(t require.TestingT, text string) (list []capspec.FieldDeny) {
	for item := range strings.FieldsSeq(text) {
		field, letters, _ := strings.Cut(item, "=")
		levels, err := crudx.Parse(letters)
		require.NoError(t, err)
		list = append(list, capspec.FieldDeny{Field: capspec.Field(field), Levels: levels})
	}
	return list
}

func TestOmit(t *testing.T) {
	const object = `{"a":1,"b":{"c":2,"d/e":3},"l":[0,{"s":1,"t":2},2,3]}`
	for deny, want := range map[string]string{
		"a=R /b/d~1e=R /b/c=U /x/y=R": `{"b":{"c":2},"l":[0,{"s":1,"t":2},2,3]}`,
		"/l/0=R /l/1/s=R /l/2=R b=R":  `{"a":1,"l":[{"t":2},3]}`,
	} {
		require.Equal(t, want, string(fields.Omit(jsondoc.Value(object), denies(t, deny))))
	}
}

func update(old, sent string, patch bool, list []capspec.FieldDeny) (jsondoc.Value, error) {
	result := jsondoc.Value(sent)
	if patch {
		result = jsondoc.MergePatch(jsondoc.Value(old), result)
	}
	return fields.Update(jsondoc.Value(old), jsondoc.Value(sent), result, list)
}

func TestUpdate(t *testing.T) {
	const old = `{"a":1,"b":{"c":2},"l":[1,2]}`
	for _, c := range []struct {
		deny, sent string
		patch      bool
		want       string // "" is a refusal
	}{
		{"a=R", `{"n":1}`, false, `{"n":1,"a":1}`},
		{"a=R", `{"a":5}`, false, `{"a":5}`},
		{"a=RU", `{"a":1}`, false, ""},
		{"a=RD", `{"a":null}`, true, ""},
		{"a=U", `{"a":1.0}`, false, `{"a":1.0}`},
		{"a=U", `{"a":2}`, false, ""},
		{"a=U", `{}`, false, `{}`},
		{"a=D", `{}`, false, ""},
		{"n=C", `{"n":1}`, true, ""},
		{"/b/c=R", `{"b":{}}`, false, `{"b":{"c":2}}`},
		{"/b/c=R", `{"a":1}`, false, ""},
		{"/b/c=R", `{"b":7}`, true, ""},
		{"/b/c=R b=U", `{"b":{"c":2}}`, true, ""},
		{"/l/0=R", `{"l":[2]}`, false, ""},
		{"/l/0=R", `{}`, false, `{"l":[1,2]}`},
	} {
		got, err := update(old, c.sent, c.patch, denies(t, c.deny))
		if c.want == "" {
			require.Error(t, err, "%+v", c)
		} else {
			require.NoError(t, err, "%+v", c)
			require.Equal(t, c.want, string(got), "%+v", c)
		}
	}
}

func drawObject(t *rapid.T, depth int) string {
	var members []string
	for _, name := range []string{"a", "b"} {
		switch value := rapid.SampledFrom([]string{"", "1", "2", "null", "{", "{"}).Draw(t, name); {
		case value == "{" && depth > 0:
			members = append(members, fmt.Sprintf("%q:%s", name, drawObject(t, depth-1)))
		case value != "" && value != "{":
			members = append(members, fmt.Sprintf("%q:%s", name, value))
		}
	}
	return "{" + strings.Join(members, ",") + "}"
}

func TestNoOutcomeDependsOnAHiddenValue(t *testing.T) {
	refused := map[bool]int{}
	proptest.Check(t, 5000, func(t *rapid.T) {
		field, levels := rapid.SampledFrom([]string{"/a", "/a/a", "/a/b", "/a/a/b", "/b"}), rapid.SampledFrom([]string{"R", "RU", "RD", "RC", "U", "C", "D"})
		hidden := capspec.Field(field.Draw(t, "hidden"))
		list := denies(t, fmt.Sprintf("%s=R %s=%s %s=%s", hidden, field.Draw(t, "f"), levels.Draw(t, "l"), field.Draw(t, "f"), levels.Draw(t, "l")))
		one := jsondoc.Value(drawObject(t, 2))
		other := one.With(hidden.Tokens(), rapid.SampledFrom([]jsondoc.Value{nil, []byte("1"), []byte(drawObject(t, 1))}).Draw(t, "other value"))
		sent, patch := drawObject(t, 2), rapid.Bool().Draw(t, "patch")

		fromOne, errOne := update(string(one), sent, patch, list)
		fromOther, errOther := update(string(other), sent, patch, list)
		require.Equal(t, errOne, errOther)
		if refused[errOne != nil]++; errOne == nil {
			require.True(t, jsondoc.Equal(fields.Omit(fromOne, list), fields.Omit(fromOther, list)))
		}
		require.Equal(t, fields.Delete(one, list), fields.Delete(other, list))
	})
	require.Greater(t, min(refused[true], refused[false]), 500)
}
