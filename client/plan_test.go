package client_test

import (
	"encoding/json"
	"testing"

	"github.com/google/uuid"
	"github.com/stretchr/testify/require"

	"github.com/caphub/caphub/capspec"
	"github.com/caphub/caphub/client"
	"github.com/caphub/caphub/crudx"
)

func TestSQLRefusesWhatItCannotWrite(t *testing.T) {
	columns := client.Columns{Path: "path", Keys: map[string]client.Column{
		"team": {SQL: "team", Type: client.TextColumn},
		"day":  {SQL: "day", Type: "date"},
	}}
	conditional := func(condition string) string { return `{"kind":"conditional","condition":` + condition + `}` }
	negated := func(test string) string { return conditional(`{"op":"not","operands":[` + test + `]}`) }
	for text, cause := range map[string]string{
		`{"kind":"most"}`:                       "does not know",
		`{"kind":"conditional"}`:                "does not go with",
		`{"kind":"all","condition":{}}`:         "does not go with",
		negated(`{"op":"key_above"}`):           "does not know",
		conditional(`{"op":"and"}`):             "incomplete",
		negated(`{"op":"path_equals"}`):         "incomplete",
		negated(`{"op":"key_equals","key":""}`): "incomplete",

		negated(`{"op":"key_resembles","key":"tag","value":1}`):      `the key "tag", and it has no column`,
		negated(`{"op":"key_resembles","key":"day","value":1}`):      "unknown type",
		negated(`{"op":"key_resembles","key":"team","value":[1]}`):   "no scalar",
		negated(`{"op":"key_resembles","key":"team","value":"[1]"}`): "the text of a list",
	} {
		plan := client.Plan{Folder: path(t, "docs")}
		require.NoError(t, json.Unmarshal([]byte(text), &plan))
		condition, _, err := plan.SQL(columns)
		require.ErrorContains(t, err, cause, text)
		require.Empty(t, condition)
	}
	_, _, err := client.Plan{Kind: capspec.PlanAll}.SQL(columns)
	require.ErrorContains(t, err, "no folder")
}

func TestSQLHasUsersTextOnlyInParameters(t *testing.T) {
	plan := client.Plan{Kind: capspec.PlanConditional, Folder: path(t, "a_b"), Condition: &client.Condition{
		Op: capspec.OpKeyEquals, Key: "team", Value: json.RawMessage(`"o'hara"`),
	}}
	condition, args, err := plan.SQL(client.Columns{
		Path: "p", Keys: map[string]client.Column{"team": {SQL: "t", Type: client.TextColumn}}, FirstParameter: 3,
	})
	require.NoError(t, err)
	require.Equal(t,
		`((p)::text IS NOT NULL AND (p)::text LIKE $3::text AND ((t)::text IS NOT NULL AND ((t)::text = $4::text)))`,
		condition)
	require.Equal(t, []any{`a\_b/%`, "o'hara"}, args)
}

func TestAnApprovalRefusesWhatItCannotCarry(t *testing.T) {
	for member, instead := range map[string]*capspec.Spec{
		"deny": {Deny: crudx.Read}, "delegable": {Delegable: true}, "parent": {Parent: uuid.New()},
	} {
		_, err := new(client.Client).Approve(t.Context(), uuid.New(), instead)
		require.ErrorContains(t, err, `an approval cannot set "`+member)
	}
}

func TestSQLSendsNoNumberThatPostgreSQLCannotRead(t *testing.T) {
	columns := client.Columns{Path: "path", Keys: map[string]client.Column{"n": {SQL: "n", Type: client.NumberColumn}}}
	for number, sent := range map[string][]any{"1e999999": {}, "-0e999999": {"0"}, "1e100000": {"1e100000"}} {
		plan := client.Plan{Kind: capspec.PlanConditional, Folder: path(t, "docs"), Condition: &client.Condition{
			Op: capspec.OpKeyEquals, Key: "n", Value: json.RawMessage(number),
		}}
		_, args, err := plan.SQL(columns)
		require.NoError(t, err)
		require.Equal(t, sent, args[1:], number)
	}
}
