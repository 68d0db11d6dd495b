package api_test

import (
	"fmt"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/caphub/caphub/internal/jsondoc"
)

func TestNothingIsStoredThatWouldNotReadBack(t *testing.T) {
	_, owner, alice := start(t)
	root := owner.Store(`"did":%q,"path":"a","allow":"R","delegable":true`, alice.DID)
	owner.Do("PUT", "holds/h/crew/alice", member(alice, "admin")).Is(201)
	before := owner.List("capabilities", "cap_id")

	alice.Do("POST", "capabilities", `{"did":"pds:https://.","path":"a","allow":"R","parent":"`+root+`"}`).Invalid("/did")
	alice.Do("PUT", "holds/h/crew/k", `{"memberPattern":"pds:https://.","role":"read"}`).Invalid("/memberPattern")

	// As a string, this document is as deep as JSON may be. As a member of the stored spec it would be deeper.
	nested := strings.Repeat("[", 63) + strings.Repeat("]", 63)
	document := fmt.Sprintf(`{"verificationMethod":[{"id":"#k","type":"Multikey","publicKeyMultibase":%q}],"x":%s}`, alice.DID[len("did:key:"):], nested)
	deep := fmt.Sprintf(`{"did":%s,"path":"a","allow":"R","parent":%q}`, jsondoc.Quote(document), root)
	require.Contains(t, alice.Do("POST", "capabilities", deep).Fails(422, "invalid").Get("detail"), "would not read back")
	owner.Do("PUT", "sources/s?dry_run", "["+deep+"]").Invalid("/0")

	const callback = `"path":".hub/capabilities","ext":{"callbacks":[{"events":"D","uri":"https://a.test/#\u0000"}]}`
	owner.Do("POST", "capabilities", `{"did":"*",`+callback+`}`).Invalid("/ext/callbacks/0/uri")
	ask(alice, callback).Invalid("/ext/callbacks/0/uri")
	owner.Do("POST", "capabilities", `{"did":"*","path":"a","allow":"R","ext":{"not_before":"2999-01-01T00:00:00Z"}}`).Invalid("/ext/not_before")
	require.Equal(t, before, owner.List("capabilities", "cap_id"))
}

func TestADamagedSpecCanBeDeletedWithItsDelegations(t *testing.T) {
	h, owner, alice := start(t)
	bob := owner.NewCaller()
	root := owner.Store(`"did":%q,"path":"a","allow":"R","delegable":true`, alice.DID)
	alice.Do("POST", "capabilities", delegation(bob, root, "a", "R")).Is(201)
	_, err := connect(t, h).Exec(t.Context(), `UPDATE specs SET document = 'damaged' WHERE cap_id = $1`, root)
	require.NoError(t, err)

	restarted := h.Another()
	owner = owner.At(restarted)
	require.Equal(t, "no_grant", bob.At(restarted).Reason("R", "a"))
	require.NotEmpty(t, owner.Do("GET", "capabilities/"+root, "").Is(200).Get("unreadable"))
	owner.Do("DELETE", "capabilities/"+root, "").Is(204)
	require.Empty(t, owner.List("capabilities", "cap_id"))
}
