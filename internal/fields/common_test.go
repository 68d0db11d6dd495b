package fields_test

import (
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/google/uuid"
	"github.com/stretchr/testify/require"
	"pgregory.net/rapid"

	"github.com/caphub/caphub/capspec"
	"github.com/caphub/caphub/crudx"
	"github.com/caphub/caphub/internal/fields"
	"github.com/caphub/caphub/internal/jsondoc"
	"github.com/caphub/caphub/internal/proptest"
)

// readThrough decides a read by a caller with one delegation for each field, whose issuer is denied that field.
func readThrough(t require.TestingT, hidden ...string) capspec.Decision {
	var specs []*capspec.Spec
	add := func(format string, args ...any) uuid.UUID {
		spec, err := capspec.ParseSpec("", capspec.Path{}, fmt.Appendf(nil, format, args...))
		require.NoError(t, err)
		spec.ID = uuid.New()
		specs = append(specs, spec)
		return spec.ID
	}
	for i, field := range hidden {
		root := add(`{"did":"did:issuer:%d","path":"a","allow":"R","delegable":true}`, i)
		add(`{"did":"anyone","path":"a","allow":"R","parent":%q}`, root)
		add(`{"did":"did:issuer:%d","path":"a#%s","deny":"R"}`, i, field)
	}
	path, err := capspec.ParsePath("", "a")
	require.NoError(t, err)
	d := capspec.NewIndex("", specs...).Decide(&capspec.Request{Operation: crudx.Read, Path: path})
	require.True(t, d.Allowed)
	return d
}

func TestWhatTwoSpecsHideInCommon(t *testing.T) {
	for pair, want := range map[[2]string][]capspec.Field{
		{"a", "b"}:         nil,
		{"a", "/a"}:        {"/a"},
		{"a", "/a/b"}:      {"/a/b"},
		{"/a/*", "/a/b"}:   {"/a/b"},
		{"/*/b", "/a"}:     {"/a/b"},
		{"/a/0", "/a/b"}:   {"/a/0/b"},
		{"/a/0", "/a/1/b"}: nil,
	} {
		d := readThrough(t, pair[0], pair[1])
		require.Equal(t, want, d.Omit(), pair)
	}
}

// numbered returns a value whose scalars are all different.
func numbered(t *rapid.T, depth int, count *int) string {
	kind := rapid.IntRange(0, 2).Draw(t, "kind")
	if depth == 0 || kind == 0 {
		*count++
		return fmt.Sprintf(`"<%d>"`, *count)
	}
	format := map[int]string{1: `{"a":%s,"b":%s}`, 2: `[%s,%s]`}[kind]
	return fmt.Sprintf(format, numbered(t, depth-1, count), numbered(t, depth-1, count))
}

func TestNothingIsShownThatEverySpecHides(t *testing.T) {
	proptest.Check(t, 3000, func(t *rapid.T) {
		pointer := rapid.StringMatching(`(/[ab*01]){1,3}`)
		hidden := rapid.SliceOfN(pointer, 2, 3).Draw(t, "hidden")
		count := 0
		object := jsondoc.Value(fmt.Sprintf(`{"a":%s,"b":%s}`, numbered(t, 3, &count), numbered(t, 3, &count)))
		var views string
		for _, field := range hidden {
			views += string(fields.Omit(object, denies(t, field+"=R")))
		}
		d := readThrough(t, hidden...)
		shown := string(fields.Omit(object, d.Fields))
		for n := 1; n <= count; n++ {
			if scalar := fmt.Sprintf("<%d>", n); strings.Contains(shown, scalar) {
				require.Contains(t, views, scalar)
			}
		}
		slices.Reverse(hidden)
		require.Equal(t, d.Fields, readThrough(t, hidden...).Fields)
	})
}
