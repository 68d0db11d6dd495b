package api_test

import (
	"fmt"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/caphub/caphub/internal/hubtest"
)

func ask(c *hubtest.Caller, members string) *hubtest.Response {
	return c.Do("POST", "requests", "{"+members+"}")
}

// The use cases of Eidetica's "Bootstrap and Access Control": open reading, open
// writing, the two mixed with named keys, and knocking.
func TestWildcardsNeedNoRequest(t *testing.T) {
	_, owner, alice := start(t)
	public := owner.Store(`"did":"*","path":"collections/wiki/*","allow":"R"`)
	owner.Store(`"did":"*","path":"collections/pad/*","allow":"CRU"`)
	editor := owner.NewCaller()
	owner.Allow(editor, "collections/wiki/*", "CRU")
	editor.Do("PUT", "collections/wiki/1", "x").Is(201)
	alice.Do("GET", "collections/wiki/1", "").Is(200)
	alice.Do("PUT", "collections/wiki/1", "y").Is(403)
	alice.Do("PUT", "collections/pad/1", "y").Is(201)

	require.JSONEq(t, `{"status":"granted","cap_id":"`+public+`"}`, string(ask(alice, `"path":"collections/wiki/a/*","role":"read"`).Is(200).Body))
	require.Equal(t, "granted", ask(owner, `"path":"*","role":"admin"`).Is(200).Get("status"))
	for _, more := range []string{`"path":"collections/wiki/*","role":"write"`, `"path":"collections/*","role":"read"`, `"path":"collections/wiki","role":"read"`} {
		ask(alice, more).Is(202)
	}
	owner.Do("DELETE", "capabilities/"+public, "").Is(204)
	alice.Do("GET", "collections/wiki/1", "").Is(403)
}

func TestKnocking(t *testing.T) {
	h, owner, alice := start(t)
	subscriber, admin := hubtest.NewSubscriber(t), owner.NewCaller()
	owner.Allow(admin, ".hub/requests", "U")
	owner.Store("%s", subscription(admin, ".hub/requests", "CU", subscriber.URL))

	where := alice.Do("PUT", "collections/db/1", "x").Is(403).Get("request_access")
	const wish = `{"path":"collections/*","role":"admin","message":"for the audit"}`
	id := alice.Do("POST", strings.TrimPrefix(where, owner.URL), wish).Is(202).Get("id")
	require.Equal(t, id, alice.Do("POST", "requests", wish).Is(202).Get("id"), "a retry")
	require.Equal(t, "pending", subscriber.Next().Answer(200, "").Get("data/object/status"))
	require.Equal(t, "no_grant", alice.Reason("C", "collections/db/1"))
	require.Equal(t, []string{"for the audit"}, admin.List("requests?status=pending", "message"))
	require.Equal(t, "pending", alice.Do("GET", "requests/"+id+"?wait=10ms", "").Is(200).Get("status"))
	alice.Do("POST", "requests/"+id+"/approve", "").Fails(403, "no_grant")

	waited := make(chan *hubtest.Response)
	elsewhere := alice.At(h.Another())
	go func() { waited <- elsewhere.Do("GET", "requests/"+id+"?wait=60s", "") }()
	admin.Do("POST", "requests/"+id+"/approve", `{"path":"a/../b"}`).Invalid("/path")
	admin.Do("POST", "requests/"+id+"/approve", `{"expires_at":"2001-01-01T00:00:00Z"}`).Invalid("/expires_at")
	approved := admin.Do("POST", "requests/"+id+"/approve", `{"path":"collections/db/*","role":"write"}`).Is(200)
	require.Equal(t, approved.Get("cap_id"), (<-waited).Is(200).Get("cap_id"))
	require.Equal(t, "approved", subscriber.Next().Answer(200, "").Get("data/object/status"))

	alice.Do("PUT", "collections/db/1", "x", "Capability: "+approved.Get("cap_id")).Is(201)
	require.Equal(t, "no_grant no_grant", alice.Reason("D", "collections/db/1")+" "+alice.Reason("C", "collections/other"))
	admin.Do("POST", "requests/"+id+"/reject", "").Fails(409, "conflict")
}

func TestRacingApprovalsGiveOneSpec(t *testing.T) {
	h, owner, alice := start(t)
	nodes := []*hubtest.Caller{owner, owner.At(h.Another())}
	id := ask(alice, `"path":"a","allow":"R"`).Is(202).Get("id")
	require.Equal(t, map[int]int{200: 1, 409: 15},
		race(16, func(i int) *hubtest.Response { return nodes[i%2].Do("POST", "requests/"+id+"/approve", "") }))
	require.Len(t, owner.List("capabilities", "cap_id"), 1)
}

func TestSeveralRequestsAreDecidedAllOrNone(t *testing.T) {
	h, owner, alice := start(t)
	var ids []string
	for i := range 4 {
		ids = append(ids, ask(alice, fmt.Sprintf(`"path":"%d","allow":"R"`, i)).Is(202).Get("id"))
	}
	_, err := connect(t, h).Exec(t.Context(), `UPDATE requests SET expires_at = timezone('UTC', timezone('UTC', expires_at) - interval '7 days') WHERE id = $1`, ids[3])
	require.NoError(t, err)
	decide := func(verb string, ids ...string) *hubtest.Response {
		return owner.Do("POST", "requests/"+verb, `{"ids":["`+strings.Join(ids, `","`)+`"]}`)
	}
	decide("approve", ids[0], ids[3]).Fails(409, "conflict")
	decide("approve", ids[0], "nonsense").Invalid("/ids/1")
	require.Empty(t, owner.List("capabilities", "cap_id"))
	decide("approve", ids[0], ids[1]).Is(200)
	decide("reject", ids[2]).Is(200)
	require.Equal(t, []string{"approved", "approved", "rejected", "expired"}, owner.List("requests?limit=3", "status"))
	require.Equal(t, []string{"0", "1"}, owner.List("capabilities", "path"))
}

func TestBadAndRiskyRequests(t *testing.T) {
	_, owner, alice := start(t)
	for members, pointer := range map[string]string{
		`"path":"a"`: "/allow", `"path":"a","allow":0`: "/allow", `"path":"a","role":"owner"`: "/role", `"path":"a","role":"read","allow":1`: "/role",
		`"path":"a","deny":1`: "/deny", `"path":"a","allow":1,"delegable":true`: "/delegable", `"path":"a","allow":1,"did":"*"`: "/did",
		`"path":"a","allow":1,"message":"` + strings.Repeat("x", 1001) + `"`: "/message",
	} {
		ask(alice, members).Invalid(pointer)
	}
	risky := ask(alice, `"path":".hub/*","ext":{"callbacks":[{"events":"C","uri":"https://spy.test"}]}`).Is(202)
	require.Contains(t, risky.Get("warnings/0"), "reaches .hub")
	require.Contains(t, risky.Get("warnings/1"), "https://spy.test")

	owner.Store(`"did":%q,"path":".hub/requests","deny":"C"`, alice.DID)
	ask(alice, `"path":"a","allow":1`).Fails(403, "denied")
}

func TestPendingRequestsAreLimited(t *testing.T) {
	h, owner, alice := start(t)
	require.Equal(t, map[int]int{202: 20, 429: 5},
		race(25, func(i int) *hubtest.Response { return ask(alice, fmt.Sprintf(`"path":"%d","allow":1`, i)) }))

	// New DIDs do not get round the limit of an address, nor new addresses round the owner's.
	pad := func(n int, network string) {
		_, err := connect(t, h).Exec(t.Context(), `
			INSERT INTO requests SELECT owner, gen_random_uuid(), spec, n::text, coalesce(nullif($2, ''), network), message, created_at, expires_at
			FROM (SELECT * FROM requests LIMIT 1) r, generate_series(1, $1) n`, n, network)
		require.NoError(t, err)
	}
	pad(229, "")
	ask(owner.NewCaller(), `"path":"a","allow":1`).Is(202)
	require.Contains(t, ask(owner.NewCaller(), `"path":"a","allow":1`).Fails(429, "rate_limited").Get("detail"), "your address has 250")
	_, err := connect(t, h).Exec(t.Context(), `UPDATE requests SET network = 'elsewhere'`)
	require.NoError(t, err)
	pad(750, "elsewhere")
	require.Contains(t, ask(owner.NewCaller(), `"path":"a","allow":1`).Fails(429, "rate_limited").Get("detail"), "there are 1000")
}
