package fields_test

import (
	"errors"
	"fmt"
	"slices"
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
	const object = `{"a":1,"b":{"c":2,"d/e":3},"l":[0,{"s":1,"t":2},[{"s":3}],3]}`
	for deny, want := range map[string]string{
		"a=R /b/d~1e=R /b/c=U /x/y=R": `{"b":{"c":2},"l":[0,{"s":1,"t":2},[{"s":3}],3]}`,
		"/l/0=R /l/1/s=R /l/2=R b=R":  `{"a":1,"l":[{"t":2},3]}`,
		"/l/s=R /b/*=R":               `{"a":1,"b":{},"l":[0,{"t":2},[{}],3]}`,
		"/l/*/s=R /*/c=R":             `{"a":1,"b":{"d/e":3},"l":[0,{"t":2},[{}],3]}`,
		"/l/*=R /l/01=R":              `{"a":1,"b":{"c":2,"d/e":3},"l":[]}`,
		"*=R":                         `{}`,
	} {
		require.Equal(t, want, string(fields.Omit(jsondoc.Value(object), denies(t, deny))), deny)
	}
}

var errTouched = errors.New("a locked field is touched")

func update(old, sent string, patch bool, view fields.View) (jsondoc.Value, error) {
	u := fields.Update{Old: jsondoc.Value(old), Sent: jsondoc.Value(sent), Patch: patch, View: view}
	result, err := u.Compose()
	if err == nil && slices.ContainsFunc(view.Denies, u.Touches) {
		return nil, errTouched
	}
	return result, err
}

func TestUpdate(t *testing.T) {
	const old = `{"a":1,"b":{"c":2},"l":[1,2],"m":[{"n":1,"p":7}]}`
	for _, c := range []struct {
		how, deny, sent string
		want            string // "" is a refusal, and "same" the old object
	}{
		{"put", "a=R", `{"n":1}`, `{"n":1,"a":1}`},
		{"put", "a=R", `{"a":5}`, `{"a":5}`},
		{"put", "a=RU", `{"a":1}`, ""},
		{"patch", "a=RD", `{"a":null}`, ""},
		{"put", "a=U", `{"a":1.0}`, `{"a":1.0}`},
		{"put", "a=U", `{"a":2}`, ""},
		{"put", "a=U", `{}`, `{}`},
		{"put", "a=D", `{}`, ""},
		{"patch", "n=C", `{"n":1}`, ""},
		{"put", "/b/c=R", `{"b":{}}`, `{"b":{"c":2}}`},
		{"put", "/b/c=R", `{"a":1}`, ""},
		{"patch", "/b/c=R", `{"b":7}`, ""},
		{"patch", "/b/c=R b=U", `{"b":{"c":2}}`, ""},
		{"put", "/b/*=R", `{"b":{"d":1}}`, `{"b":{"d":1,"c":2}}`},

		{"put", "/l/0=R", `{"l":[2]}`, `{"l":[1,2]}`},
		{"put", "/l/0=R", `{"l":[2,3]}`, ""},
		{"put", "/l/0=R", `{}`, ""},
		{"patch", "/m/0/p=R", `{"m":[{"n":0},{"n":1}]}`, ""},
		{"patch", "/m/p=RCUD", `{"m":[{"n":1.0}]}`, "same"},
		{"patch", "/m/p=R", `{"m":[{"n":1,"p":7}]}`, ""},
		{"patch", "/m/*/p=R", `{"m":null}`, ""},
		{"put", "/l/p=R", `{"l":[{"p":1}]}`, `{"l":[{"p":1}]}`},
		{"put", "/l/p=RC", `{"l":[{"p":1}]}`, ""},
		{"put", "/m/p=CUD", `{"m":[{"n":2,"p":7},{}]}`, `{"m":[{"n":2,"p":7},{}]}`},
		{"patch", "/m/p=CUD", `{"m":[{},{"n":1,"p":7}]}`, ""},
		{"patch", "/m/*/p=D", `{"m":[]}`, ""},

		{"blind patch", "a=CUD", `{"a":1}`, ""},
		{"blind patch", "/b/c=CUD", `{"b":{}}`, "same"},
		{"blind patch", "/x/c=D", `{"x":1}`, ""},
		{"blind put", "/m/x=C", `{}`, `{"m":[{"n":1,"p":7}]}`},
		{"blind put", "a=D /b/c=U /m/p=U", `{"n":1}`, `{"n":1,"a":1,"b":{"c":2},"m":[{"n":1,"p":7}]}`},
	} {
		view := fields.View{Denies: denies(t, c.deny), Blind: strings.HasPrefix(c.how, "blind")}
		got, err := update(old, c.sent, strings.HasSuffix(c.how, "patch"), view)
		if c.want == "" {
			require.Error(t, err, "%+v", c)
		} else {
			require.NoError(t, err, "%+v", c)
			require.Equal(t, strings.Replace(c.want, "same", old, 1), string(got), "%+v", c)
		}
	}
}

func drawValue(t *rapid.T, depth int, lists bool) string {
	switch kind := rapid.SampledFrom([]string{"1", "2", "null", "{", "{", "["}).Draw(t, "kind"); {
	case kind == "{" && depth > 0:
		return drawObject(t, depth-1, lists)
	case kind == "[" && depth > 0 && lists:
		var elements []string
		for range rapid.IntRange(0, 2).Draw(t, "length") {
			elements = append(elements, drawValue(t, depth-1, lists))
		}
		return "[" + strings.Join(elements, ",") + "]"
	case kind != "{" && kind != "[":
		return kind
	}
	return "0"
}

func drawObject(t *rapid.T, depth int, lists bool) string {
	var members []string
	for _, name := range []string{"a", "b"} {
		if rapid.IntRange(0, 3).Draw(t, name) > 0 {
			members = append(members, fmt.Sprintf("%q:%s", name, drawValue(t, depth, lists)))
		}
	}
	return "{" + strings.Join(members, ",") + "}"
}

func drawDenies(t *rapid.T, firstLevels string) []capspec.FieldDeny {
	field := rapid.SampledFrom([]string{"/a", "/a/a", "/a/b", "/a/a/b", "/b", "/a/*", "/a/0", "/a/*/b", "/*/b", "/a/1/a"})
	levels := rapid.SampledFrom([]string{"R", "RU", "RD", "RC", "U", "C", "D"})
	return denies(t, fmt.Sprintf("%s=%s %s=%s %s=%s", field.Draw(t, "f"), firstLevels, field.Draw(t, "f"), levels.Draw(t, "l"), field.Draw(t, "f"), levels.Draw(t, "l")))
}

func requireSameDelete(t *rapid.T, one, other string, view fields.View) {
	for _, deny := range view.Denies {
		require.Equal(t, fields.DeleteTouches(jsondoc.Value(one), view)(deny), fields.DeleteTouches(jsondoc.Value(other), view)(deny))
	}
}

// What is shown of an object is itself an object that shows the same, but for a gap
// that has closed. So the two must fare alike.
func TestNoOutcomeDependsOnAHiddenValue(t *testing.T) {
	refused := map[bool]int{}
	proptest.Check(t, 10_000, func(t *rapid.T) {
		view := fields.View{Denies: drawDenies(t, "R")}
		one := drawObject(t, 3, true)
		other := string(fields.Omit(jsondoc.Value(one), view.Denies))
		if string(fields.Omit(jsondoc.Value(other), view.Denies)) != other {
			return
		}
		sent := rapid.SampledFrom([]string{other, drawObject(t, 3, true), drawObject(t, 1, true)}).Draw(t, "sent")
		patch := rapid.Bool().Draw(t, "patch")

		fromOne, errOne := update(one, sent, patch, view)
		fromOther, errOther := update(other, sent, patch, view)
		require.Equal(t, errOne, errOther)
		refused[errOne != nil]++
		if errOne == nil {
			require.Equal(t, string(fields.Omit(fromOne, view.Denies)), string(fields.Omit(fromOther, view.Denies)))
		}
		if sent == other && !patch {
			require.NoError(t, errOne)
			require.True(t, jsondoc.Equal(jsondoc.Value(one), fromOne), "sending back what was shown changed %s to %s", one, fromOne)
		}
		requireSameDelete(t, one, other, view)
	})
	require.Greater(t, min(refused[true], refused[false]), 1000)
}

func TestABlindWriterLearnsNothingOfAnObjectAndTouchesNoLockedField(t *testing.T) {
	refused := map[bool]int{}
	proptest.Check(t, 10_000, func(t *rapid.T) {
		view := fields.View{Denies: drawDenies(t, "CUD"), Blind: true}
		one, other := drawObject(t, 3, false), drawObject(t, 3, false)
		sent, patch := drawObject(t, 2, true), rapid.Bool().Draw(t, "patch")
		fromOne, errOne := update(one, sent, patch, view)
		_, errOther := update(other, sent, patch, view)
		require.Equal(t, errOne, errOther)
		refused[errOne != nil]++
		if errOne == nil {
			_, err := update(one, string(fromOne), false, fields.View{Denies: view.Denies[:1]})
			require.NoError(t, err, "a writer who sees everything could not have made %s of %s", fromOne, one)
		}
		requireSameDelete(t, one, other, view)
	})
	require.Greater(t, min(refused[true], refused[false]), 1000)
}

func TestOnceAsksAboutEachDenyOnce(t *testing.T) {
	var asked []capspec.Field
	touches := fields.Memoize(func(deny capspec.FieldDeny) bool {
		asked = append(asked, deny.Field)
		return deny.Field == "a"
	})
	for _, field := range []capspec.Field{"a", "b", "a", "b"} {
		require.Equal(t, field == "a", touches(capspec.FieldDeny{Field: field}))
	}
	require.Equal(t, []capspec.Field{"a", "b"}, asked)
}
