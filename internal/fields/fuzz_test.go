package fields_test

import (
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/caphub/caphub/capspec"
	"github.com/caphub/caphub/crudx"
	"github.com/caphub/caphub/internal/fields"
	"github.com/caphub/caphub/internal/jsondoc"
)

func FuzzFields(f *testing.F) {
	const object = `{"a":1, "b":{"c":2,"d/e":null}, "l":[0, {"s":1,"\u0074":2}, [{"s":3}]]}`
	f.Add(object, `{"b":{"c":3},"l":[0,{"t":2},[{}]]}`, "/l/s", "/b/d~1e", uint8(crudx.Update), false, false)
	f.Add(object, `{"a":null,"b":{"x":[]}}`, "/*/c", "a", uint8(crudx.All), true, false)
	f.Add(object, `{"b":{"c":{}}}`, "/l/1/*", "/b/c", uint8(crudx.Delete), true, true)
	f.Add(object, `[1]`, "a", "/l/0", uint8(crudx.Create), false, true)
	f.Fuzz(func(t *testing.T, oldText, sentText, hiddenField, otherField string, levels uint8, patch, blind bool) {
		old, err := jsondoc.Read([]byte(oldText))
		if err != nil {
			return
		}
		sent, err := jsondoc.Read([]byte(sentText))
		if err != nil {
			return
		}
		view := fields.View{Blind: blind, Denies: []capspec.FieldDeny{
			{Field: capspec.Field(hiddenField), Levels: crudx.Read},
			{Field: capspec.Field(otherField), Levels: crudx.Set(levels) & crudx.All},
		}}

		requireJSON(t, old.Kind(), fields.Omit(old, view.Denies))
		for _, deny := range view.Denies {
			if fields.DeleteTouches(old, view)(deny) {
				require.True(t, deny.Levels.Has(crudx.Delete), "a delete touches a field that is not locked against it")
			}
		}

		// Only an object is composed, and only an object is a patch.
		if old.Kind() != jsondoc.Object || patch && sent.Kind() != jsondoc.Object {
			return
		}
		if sent.Kind() != jsondoc.Object {
			sent = nil
		}
		requireUsableUpdate(t, &fields.Update{Old: old, Sent: sent, Patch: patch, View: view})
	})
}

// requireUsableUpdate passes an update that is refused.
func requireUsableUpdate(t *testing.T, update *fields.Update) {
	t.Helper()
	result, err := update.Compose()
	if err != nil {
		return
	}
	if update.Sent != nil {
		requireJSON(t, jsondoc.Object, result)
	}
	for _, deny := range update.View.Denies {
		if update.Touches(deny) {
			require.NotEqual(t, crudx.None, deny.Levels&(crudx.Create|crudx.Update|crudx.Delete), "a write touches a field that is not locked")
		}
	}
}

func requireJSON(t *testing.T, kind jsondoc.Kind, text jsondoc.Value) {
	t.Helper()
	v, err := jsondoc.Read(text)
	require.NoError(t, err, "%s", text)
	require.Equal(t, kind, v.Kind(), "%s", text)
}
