package capspec_test

import (
	"fmt"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"
	"pgregory.net/rapid"

	"github.com/caphub/caphub/capspec"
	"github.com/caphub/caphub/crudx"
	"github.com/caphub/caphub/internal/proptest"
)

func planned(plan capspec.Plan, path string, keys capspec.Values) bool {
	return plan.Kind == capspec.PlanAll || plan.Kind == capspec.PlanConditional && meets(plan.Condition, path, keys)
}

// meets interprets a condition, for keys that are a scalar or a list of one.
func meets(c *capspec.Condition, path string, keys capspec.Values) bool {
	holds := func(operand *capspec.Condition) bool { return meets(operand, path, keys) }
	switch c.Op {
	case capspec.OpAnd:
		return !slices.ContainsFunc(c.Operands, func(operand *capspec.Condition) bool { return !holds(operand) })
	case capspec.OpOr:
		return slices.ContainsFunc(c.Operands, holds)
	case capspec.OpNot:
		return !holds(c.Operands[0])
	case capspec.OpPathEquals:
		return path == c.Path.String()
	case capspec.OpPathBelow:
		return strings.HasPrefix(path, c.Path.String()+"/")
	case capspec.OpPathMatches:
		return strings.HasPrefix(path, c.Prefix) && strings.HasSuffix(path, c.Suffix) &&
			regexp.MustCompile(c.Regex).MatchString(path)
	case capspec.OpKeyEquals, capspec.OpKeyResembles:
	}
	return strings.Trim(keys.Get(c.Key).String(), `["]`) == c.Value.String()
}

func TestAPlanAllowsWhatDecideAllows(t *testing.T) {
	objects := make([]capspec.Values, 4)
	for i, text := range []string{`{}`, `{"tags":["red"],"size":1}`, `{"tags":"blue","size":1}`, `{"tags":"red"}`} {
		require.NoError(t, objects[i].UnmarshalJSON([]byte(text)))
	}
	reached := map[string]int{}
	proptest.Check(t, 1000, func(r *rapid.T) {
		var specs []*capspec.Spec
		for n := range rapid.IntRange(4, 12).Draw(r, "specs") {
			drawn := drawSpec(r, n+1).compile(r)
			if pick(r, "by size", false, false, true) {
				drawn.ObjectFilters = drawn.ObjectFilters.With("size", capspec.Int(1))
			}
			specs = append(specs, drawn)
		}
		ix := capspec.NewIndex(owner, specs...)
		for range 3 {
			req := *drawRequest(r).compile(r)
			req.Object, req.Updated = nil, nil
			folder := pick(r, "folder", "a", "a", "a/b", "x", ".hub")
			require.NoError(r, req.Path.UnmarshalText([]byte(folder)))
			if pick(r, "before the lookups", false, false, true) {
				req.Accounts = nil
			}
			if pick(r, "touches every field", false, true) {
				req.Touches = func(capspec.FieldDeny) bool { return true }
			}
			plan, err := ix.Plan(&req)
			require.NoError(r, err)
			reached[fmt.Sprint(plan.Kind, " ", len(plan.Missing.Accounts) > 0)]++

			for _, name := range []string{"b", "bb", "b/c", "c", "check"} {
				for _, keys := range objects {
					one := req
					require.NoError(r, one.Path.UnmarshalText([]byte(folder+"/"+name)))
					one.Object = &capspec.Object{Control: keys}
					got := planned(plan, one.Path.String(), keys)
					require.Equal(r, ix.Decide(&one).Allowed, got, "%s %v", one.Path, keys)
					if len(plan.Missing.Accounts) == 0 {
						one.Accounts = accounts
						require.Equal(r, ix.Decide(&one).Allowed, got, "a lookup changes the answer for %s", one.Path)
					}
				}
			}
		}
	})
	for _, kind := range []string{"all false", "none false", "none true", "conditional false", "conditional true"} {
		require.Greater(t, reached[kind], 5, kind)
	}
}

// outline writes a condition in one line.
func outline(c *capspec.Condition) string {
	parts := []string{string(c.Op), c.Path.String(), c.Prefix, c.Regex, c.Key, c.Value.String()}
	for _, operand := range c.Operands {
		parts = append(parts, outline(operand))
	}
	return "(" + strings.Join(strings.Fields(strings.Join(parts, " ")), " ") + ")"
}

func TestAPlanIsSimplified(t *testing.T) {
	const kim, lee = `"did":"did:web:kim.test"`, `"did":"did:web:lee.test"`
	root := lee + `,"path":"docs/*","allow":"R","delegable":true`
	bySize := kim + `,"path":"docs/*","allow":"R","object_filters":{"size":1},"parent":"` + id(1).String() + `"`
	for want, members := range map[string][]string{
		"all":  {kim + `,"path":"*","allow":"R"`, kim + `,"path":"docs/a","allow":"R"`, kim + `,"path":"x/*","deny":"R"`},
		"none": {kim + `,"path":"docs/a","allow":"R"`, kim + `,"path":"d*/*","deny":"R"`},

		"(path_equals docs/a)":               {kim + `,"path":"*/a","allow":"R"`, `"did":"*","path":"docs/a","allow":"R"`},
		"(not (path_below docs/a))":          {kim + `,"path":"*","allow":"R"`, kim + `,"path":"docs/a/*","deny":"R"`},
		`(path_matches docs/a ^docs/a[^/]$)`: {kim + `,"path":"*/a?","allow":"R"`},

		"(and (key_equals size 1) (not (path_equals docs/a)))": {root, bySize, lee + `,"path":"docs/a#pin","deny":"R"`},
	} {
		var specs []*capspec.Spec
		for i, text := range members {
			specs = append(specs, capspec.ReadStored(id(i+1), []byte("{"+text+"}")))
		}
		req := request(t, `"operation":"R","path":"docs"`)
		req.Caller = capspec.Caller{DID: "did:web:kim.test"}
		plan, err := capspec.NewIndex(owner, specs...).Plan(req)
		require.NoError(t, err)
		got := string(plan.Kind)
		if plan.Condition != nil {
			got = outline(plan.Condition)
		}
		require.Equal(t, want, got)
	}
}

func TestAPlanIsBounded(t *testing.T) {
	req := request(t, `"operation":"R","path":"docs"`)
	specs := make([]*capspec.Spec, 10_001)
	for i := range specs {
		path, err := capspec.ParsePath("", fmt.Sprint("docs/", i))
		require.NoError(t, err)
		specs[i] = &capspec.Spec{Grantee: capspec.Anyone(), Path: path.Literal(), Allow: crudx.Read}
		specs[i].ID[0], specs[i].ID[1], specs[i].ID[2] = 1, byte(i>>8), byte(i)
	}
	ix := capspec.NewIndex(owner, specs[1:]...)
	plan, err := ix.Plan(req)
	require.NoError(t, err)
	require.Len(t, plan.Condition.Operands, 10_000)

	_, err = ix.With(specs[:1], nil).Plan(req)
	require.ErrorContains(t, err, "the plan has 10001 tests")
	_, err = ix.Plan(&capspec.Request{Operation: crudx.Read})
	require.ErrorContains(t, err, "name the folder")
}
