package api_test

import (
	"fmt"
	"testing"

	"github.com/stretchr/testify/require"
)

func TestAuthZENUsesStoredObjects(t *testing.T) {
	_, owner, gateway := start(t)
	owner.Allow(gateway, ".hub/check", "X")
	owner.Store(`"did":"user:kim","path":"record/*","allow":"R","object_filters":{"team":"red"}`)
	owner.Store(`"did":"user:lee","path":"record/101","allow":"R","object_filters":{"team":"blue"}`)
	const question = aboutKim + "," + aboutRead + ","
	decide := func(resource string) string {
		return gateway.Do("POST", "access/v1/evaluation", "{"+question+resource+"}").Is(200).Get("decision")
	}
	require.Equal(t, "false", decide(aboutRecord))
	requireSearch(t, gateway, "subject", question+aboutRecord, "", `the object of "record/101"`)
	requireSearch(t, gateway, "action", question+aboutRecord, "", `the object of "record/101"`)

	for path, team := range map[string]string{
		"record/101": "red", "record/102": "blue", "record/2/a": "red", "record": "red", "records/1": "red",
	} {
		owner.Do("PUT", "objects/"+path, fmt.Sprintf(`{"team":%q}`, team)).Is(201)
	}
	require.Equal(t, "true", decide(aboutRecord))
	require.Equal(t, "true", decide(recordWith(`{"size":1}`)))
	require.Equal(t, "false", decide(recordWith(`{"team":"blue"}`)))
	requireSearch(t, gateway, "subject", question+aboutRecord, "kim", "")
	requireSearch(t, gateway, "subject", question+recordWith(`{"team":"blue"}`), "lee", "")
	requireSearch(t, gateway, "action", question+aboutRecord, "read", "")
	// The service may have records whose objects it has not stored.
	requireSearch(t, gateway, "resource", question+aboutRecord, "101 2/a", "cannot be listed")
	requireSearch(t, gateway, "resource", `"subject":{"type":"user","id":"lee"},`+aboutRead+","+aboutRecord, "", "")

	owner.Do("DELETE", "objects/record/101", "").Is(204)
	requireSearch(t, gateway, "subject", question+aboutRecord, "", `the object of "record/101"`)
}

func TestAuthZENSearchesGoThroughMoreObjectsThanAreReadAtOnce(t *testing.T) {
	h, owner, _ := start(t)
	for n := range 1002 {
		owner.Do("PUT", fmt.Sprintf("objects/record/%04d", n), fmt.Sprintf(`{"wanted":%t}`, n%1000 == 0)).Is(201)
	}
	owner.Store(`"did":"user:kim","path":"record/*","allow":"R","object_filters":{"wanted":true}`)
	owner.Store(`"did":"user:kim","path":"record/0500a","allow":"R"`)
	owner.Store(`"did":"user:kim","path":"record/9","allow":"R"`)
	const question = aboutKim + "," + aboutRead + "," + aboutRecord
	requireSearch(t, owner, "resource", question, "0000 0500a 1000 9", "cannot be listed")

	whole := pep{owner.At(h.Another(authzenStrict)), t}.post("search/resource", "{"+question+"}").Is(200)
	require.Equal(t, "4", whole.Get("page/count"))
	require.Empty(t, whole.Get("page/next_token"))
}
