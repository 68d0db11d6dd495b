package crudx_test

import (
	"encoding/json"
	"fmt"
	"strconv"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/caphub/caphub/crudx"
)

func ExampleParse() {
	set, _ := crudx.Parse("cdx")
	fmt.Println(set, int(set), set.Has(crudx.Read))
	// Output: C--DX 25 false
}

func TestSpellings(t *testing.T) {
	for input, want := range map[string]crudx.Set{
		`"CRUDX"`: 31, `"-----"`: 0, `"-R---"`: 2, `"-R--X"`: 18, `"CR--X"`: 19, `"xc"`: 17,
		`25`: 25, `"25"`: 25, `0`: 0, `"0"`: 0, `"-"`: 0,
	} {
		var got crudx.Set
		require.NoError(t, json.Unmarshal([]byte(input), &got), input)
		require.Equal(t, want, got, input)
	}
	for _, input := range []string{
		`""`, `"RR"`, `"Rr"`, `"read"`, `"07"`, `32`, `-1`, `"-1"`, `1.5`,
		`"+1"`, `"1R"`, `"R "`, `null`, `true`, `[1]`,
	} {
		var got crudx.Set
		require.Error(t, got.UnmarshalJSON([]byte(input)), input)
	}
}

func TestRoles(t *testing.T) {
	for name, want := range map[string]string{
		"read": "-R--- -----", "write": "CRU-- -----", "admin": "CRUD- CRUD-", "owner": "CRUDX CRUDX",
	} {
		role, err := crudx.ParseRole(name)
		require.NoError(t, err)
		require.Equal(t, want, fmt.Sprint(role.Data(), role.Management()))
	}
	_, err := crudx.ParseRole("captain")
	require.ErrorContains(t, err, `"captain" is not a role`)
}

func FuzzParse(f *testing.F) {
	for _, seed := range []string{"CRUDX", "c-x", "31", "032", "ſ", "\xff"} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, s string) {
		set, err := crudx.Parse(s)
		if err != nil {
			return
		}
		for _, spelling := range []string{set.String(), strconv.Itoa(int(set))} {
			again, err := crudx.Parse(spelling)
			require.NoError(t, err)
			require.Equal(t, set, again)
		}
	})
}
