package api

import (
	"maps"
	"slices"
	"testing"

	"github.com/getkin/kin-openapi/openapi3"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/caphub/caphub/internal/jsondoc"
	"github.com/caphub/caphub/schemas"
)

func TestARequestForAccessTakesEveryMemberThatIsNotLeftOutOnPurpose(t *testing.T) {
	leftOut := map[string]string{
		"did":       "the grantee is the requester",
		"base":      "a request's path is always from the root",
		"deny":      "nobody needs to ask for less",
		"delegable": "that is for an admin to give",
		"parent":    "that is for the parent's grantee to give",
		"label":     "it would pass for an admin's words, and a request has a message",
		"cap_id":    "the hub sets it", "created_at": "the hub sets it", "issuer": "the hub sets it",
		"issuer_key": "the hub sets it", "source": "the hub sets it",
	}
	schema, err := jsondoc.Read([]byte(schemas.Spec))
	require.NoError(t, err)
	want := []string{"role"} // in place of "allow"
	for name := range schema.Member("properties").Members() {
		if leftOut[string(name)] == "" {
			want = append(want, string(name))
		}
	}
	assert.ElementsMatch(t, want, requestableMembers, "add a new member to requestableMembers, or to leftOut here")

	document, err := openapi3.NewLoader().LoadFromData([]byte(schemas.OpenAPI))
	require.NoError(t, err)
	described := func(route string) []string {
		body := document.Paths.Value("/.identity/{did}/" + route).Post.RequestBody.Value
		return slices.Collect(maps.Keys(body.Content.Get(jsonType).Schema.Value.Properties))
	}
	assert.ElementsMatch(t, append(want, "team"), described("requests/{id}/approve"), "schemas/openapi.yaml")
	assert.ElementsMatch(t, append(want, "did", "message", "name"), described("requests"), "schemas/openapi.yaml")
}
