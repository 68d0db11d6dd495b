package capspec_test

import (
	"strings"
	"testing"

	"github.com/stretchr/testify/require"
)

func TestWarnings(t *testing.T) {
	onPath := func(path string) string { return `"did":"*","deny":"R","path":` + quote(path) }
	forGrantee := func(did string) string { return `"path":"a","deny":"R","did":` + quote(did) }
	const allow = `"did":"*","path":"collections/*","allow":"CR",`
	for members, want := range map[string]string{
		onPath("secret/"): "folder", onPath("secret/#pin"): "folder", onPath("collections"): "folder", onPath(".hub"): "folder",
		onPath("secret"): "", onPath("secret/*/"): "", onPath("profile"): "",
		onPath("docs/{a,b}"): "path", onPath("v[0-9]"): "path", onPath("a%20b"): "path", onPath("a /b"): "path", onPath("a\u200b"): "path",
		onPath(".hub/capability"): "path", onPath(".hub/audit/*"): "path",
		onPath(".hub/*"): "", onPath(".hub/holds/a"): "", onPath("stores/did:web:a%3A80/*"): "", onPath("my docs/{id}"): "",
		onPath("profile#a.b"): "field", onPath("profile#a[0]"): "field", onPath("profile#a,b"): "field", onPath("profile#pin "): "field",
		onPath("profile#/a/"): "field", onPath("profile#secret*"): "field", `"did":"*","path":"a#b","deny":"X"`: "field",
		onPath("profile#/a.b"): "", onPath("profile#/a/*/b"): "", onPath("profile#github-handle"): "",
		onPath("profile#/a[0]/b"): "field", onPath("profile#a[]"): "field", onPath("profile#/a/-1"): "field", onPath("profile#$.a"): "field",
		onPath(".hub/teams/*"): "", onPath(".hub/teams/a"): "", onPath(".hub/teams/a/*"): "path", onPath(".hub/teams"): "folder",
		onPath(".hub/holds/a/crew"): "path", forGrantee("user:user:kim"): "grantee", allow + `"object_filters":{"state":"draft "}`: "filter",
		allow + `"argument_filters":{"action":"delete"}`: "filter", allow + `"argument_filters":{"action":"read"}`: "",
		forGrantee("user:kim "): "grantee", forGrantee("user:a,user:b"): "grantee", forGrantee("group:a, b"): "grantee",
		forGrantee("user:*@example.com"): "grantee", forGrantee("did:web:Example.com"): "grantee",
		forGrantee("group:CN=Eng,DC=example"): "", forGrantee("group:Tools Team"): "", forGrantee("did:web:example.com%3A8443:Kim"): "",
		allow + `"object_filters":{"content_type":"image/*","size":"5"}`: "filter filter",
		allow + `"deny":"R"`: "levels",
		allow + `"ext":{"validUntil":"2031-01-01","max_size":5,"note":1}`: "ignored ignored",
		`"did":"*","path":"*","allow":"C","ext":{"max_size":5}`:           "",
		allow + `"expires_at":"2001-01-01T00:00:00Z"`:                     "expired",
	} {
		var kinds []string
		for _, warning := range spec(t, 1, members).Warnings(now) {
			kinds = append(kinds, warning.Kind)
		}
		require.Equal(t, want, strings.Join(kinds, " "), members)
	}
}
