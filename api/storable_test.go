package api_test

import (
	"fmt"
	"strings"
	"testing"

	"github.com/google/uuid"
	"github.com/stretchr/testify/require"

	"github.com/caphub/caphub/client"
	"github.com/caphub/caphub/internal/jsondoc"
	"github.com/caphub/caphub/internal/rulesfile"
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

func TestASpecAtALimitCanBeExportedAndSentAgain(t *testing.T) {
	h, _, _ := start(t)
	const start, end = `{"did":"*","path":"a","allow":2,"ext":{"x":`, `}}`
	for name, value := range map[string]string{
		"64 levels": strings.Repeat("[", 62) + strings.Repeat("]", 62),
		"64 KiB":    `"` + strings.Repeat("x", 64<<10-len(start+`""`+end)) + `"`,
	} {
		owner := h.NewOwner()
		stored := owner.Do("POST", "capabilities?path="+strings.Repeat("%22", 2000), start+value+end).Is(201)
		owner.Do("PUT", "capabilities/"+stored.Get("cap_id"), string(stored.Body)).Is(200)

		specs, err := client.Collect(owner.Specs(t.Context(), client.SpecFilter{}))
		require.NoError(t, err, name)
		export, err := rulesfile.Export("", specs, nil, false)
		require.NoError(t, err, name)
		file, err := rulesfile.Parse("export.json", export, owner.DID)
		require.NoError(t, err, name)
		_, err = h.NewOwner().Apply(t.Context(), "restored", file.Specs)
		require.NoError(t, err, name)
		_, err = h.NewOwner().Grant(t.Context(), file.Specs...)
		require.NoError(t, err, name)
		_, err = rulesfile.Export("", specs, nil, true)
		require.NoError(t, err, name)
	}
}

func TestASpecBeyondALimitIsRefusedInAListToo(t *testing.T) {
	_, owner, _ := start(t)
	spec := func(value string) string {
		return fmt.Sprintf(`[{"cap_id":%q,"did":"*","path":"a","allow":2,"ext":{"x":%s}}]`, uuid.New(), value)
	}
	tooDeep := spec(strings.Repeat("[", 63) + strings.Repeat("]", 63))
	tooLong := spec(`"` + strings.Repeat("x", 96<<10) + `"`)
	for _, route := range [][2]string{{"POST", "capabilities"}, {"PUT", "sources/s"}} {
		owner.Do(route[0], route[1], tooDeep).Fails(422, "invalid")
		owner.Do(route[0], route[1], tooLong).Fails(413, "too_large")
	}
}

func TestTheTrailKeepsTheOriginOfAnyCallback(t *testing.T) {
	_, owner, _ := start(t)
	for _, origin := range []string{"http://[::1%25lo]:8", "https://a%25b.test", "https://%FF.test", "https://é.test"} {
		// It has expired, so nothing is sent.
		id := owner.Store(`"did":"*","path":"a","expires_at":"2001-01-01T00:00:00Z","ext":{"callbacks":[{"events":"C","uri":"%s/secret?s#s"}]}`, origin)
		require.Equal(t, origin, owner.Do("GET", "audit?cap_id="+id, "").Is(200).Get("0/after/ext/callbacks/0/uri"))
	}
}
