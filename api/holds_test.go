package api_test

import (
	"fmt"
	"net/http"
	"os"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/caphub/caphub/client"
	"github.com/caphub/caphub/internal/crew"
	"github.com/caphub/caphub/internal/hubtest"
	"github.com/caphub/caphub/internal/identity/identitytest"
	"github.com/caphub/caphub/internal/node"
)

const (
	image      = "holds/team/app"
	crewType   = "io.atcr.hold.crew"
	barredType = "io.atcr.hold.crew.barred"
)

func member(c *hubtest.Caller, role string) string {
	return fmt.Sprintf(`{"member":%q,"role":%q}`, c.DID, role)
}

// The use cases and integration tests of ATCR's "Hold Crew Access Control".
func TestCrewUseCases(t *testing.T) {
	h, _, _ := start(t)
	accounts := map[string]*identitytest.Account{}
	for _, handle := range []string{"ann.company.com", "left.company.com", "kim.my-community.social", "bot.known-spam.com", "solo.test"} {
		accounts[handle] = h.Directory.Create(handle, "https://"+handle[strings.Index(handle, ".")+1:])
	}
	accounts["impostor"] = h.Directory.Create("", "")
	accounts["impostor"].ClaimHandle("boss.company.com")
	accounts["hiding"] = h.Directory.Create("", "")
	accounts["hiding"].ClaimHandle("other.known-spam.com")
	exactly := func(name string) string { return `"member":"` + string(accounts[name].DID) + `"` }

	for name, c := range map[string]struct {
		crew, barred []string
		may, mayNot  string
	}{
		"a public hold":    {crew: []string{`"memberPattern":"*"`}, may: "solo.test impostor"},
		"a community hold": {crew: []string{`"memberPattern":"*.My-Community.social"`}, may: "kim.my-community.social", mayNot: "ann.company.com"},
		"a team without a former employee": {
			crew: []string{`"memberPattern":"*.company.com"`}, barred: []string{exactly("left.company.com")},
			may: "ann.company.com", mayNot: "left.company.com impostor solo.test",
		},
		"a public hold without spam": {
			crew: []string{`"memberPattern":"*"`, exactly("bot.known-spam.com")}, barred: []string{`"memberPattern":"*.known-spam.com"`},
			may: "solo.test impostor", mayNot: "bot.known-spam.com hiding",
		},
		"a team and a contractor": {
			crew: []string{`"memberPattern":"*.company.com"`, exactly("solo.test")}, may: "ann.company.com solo.test", mayNot: "kim.my-community.social",
		},
		"one PDS": {crew: []string{`"memberPattern":"pds:https://Company.com/"`}, barred: []string{`"memberPattern":"left*"`}, may: "ann.company.com", mayNot: "solo.test left.company.com"},
		"records that have expired": {
			crew:   []string{exactly("solo.test"), exactly("impostor") + `,"expiresAt":"2001-01-01T00:00:00Z"`},
			barred: []string{exactly("solo.test") + `,"expiresAt":"2001-01-01T00:00:00Z"`}, may: "solo.test", mayNot: "impostor",
		},
	} {
		t.Run(name, func(t *testing.T) {
			owner := h.NewOwner().In(t)
			for i, who := range c.crew {
				owner.Do("PUT", fmt.Sprint("holds/team/crew/", i), `{"role":"write",`+who+`}`).Is(201)
			}
			for i, who := range c.barred {
				owner.Do("PUT", fmt.Sprint("holds/team/barred/", i), `{"reason":"no",`+who+`}`).Is(201)
			}
			for _, name := range strings.Fields(c.may + " " + c.mayNot) {
				require.Equal(t, strings.Contains(c.may, name), owner.As(accounts[name]).Reason("C", image) == "granted", name)
			}
			require.NotEqual(t, "granted", owner.Anonymous().Reason("R", image))
			require.Equal(t, "no_grant", owner.As(accounts["ann.company.com"]).Reason("C", "holds/team2/app"))
		})
	}
}

func TestHandlesAreLookedUpLazilyAndAnOutageOpensNothing(t *testing.T) {
	h, owner, _ := start(t)
	named, other := owner.As(h.Directory.Create("named.test", "")), owner.As(h.Directory.Create("other.test", ""))
	owner.Do("PUT", "holds/team/crew/named", member(named, "write")).Is(201)
	owner.Do("PUT", "holds/team/crew/all", `{"memberPattern":"*.test","role":"write"}`).Is(201)
	require.Equal(t, "granted", named.Reason("C", image))
	require.Equal(t, "no_grant", other.Reason("D", image))
	require.Zero(t, h.Directory.HandleLookups())
	require.Equal(t, map[int]int{200: 20}, race(20, func(int) *hubtest.Response { return other.Do("POST", "check", `{"operation":"C","path":"`+image+`"}`) }))
	require.Equal(t, 1, h.Directory.HandleLookups())

	h.Directory.FailHandles(true)
	unknown := owner.As(h.Directory.Create("new.test", ""))
	require.Equal(t, "no_grant", unknown.Reason("C", image))
	owner.Do("PUT", "holds/team/crew/all", `{"memberPattern":"*","role":"write"}`).Is(200)
	require.Equal(t, "granted", unknown.Reason("C", image))
	owner.Do("PUT", "holds/team/barred/spam", `{"memberPattern":"*.spam.com"}`).Is(201)
	require.Equal(t, "denied", unknown.Reason("C", image))
	require.Equal(t, "granted", named.Reason("C", image))
}

func TestAWriteLooksUpAHandleOutsideItsTransaction(t *testing.T) {
	h, owner, _ := start(t)
	owner.Store(`"did":"handle:*.test","path":"profile","allow":"C"`)
	owner.As(h.Directory.Create("a.test", "")).Do("PUT", "profile", "x").Is(201)
}

func TestRecordsBecomeSpecs(t *testing.T) {
	_, owner, alice := start(t)
	levels := func(path string) (allowed string) {
		for _, op := range "CRUDX" {
			if alice.Reason(string(op), path) == "granted" {
				allowed += string(op)
			}
		}
		return allowed
	}
	for members, want := range map[string]string{
		`"role":"read"`: "R R ", `"role":"write"`: "CRU CRU ", `"role":"admin"`: "CRUD CRUD CRUD", `"role":"owner"`: "CRUDX CRUDX CRUDX",
		`"role":"member","permissions":["blob:read","crew:admin"],"addedAt":"2026-01-01T00:00:00Z","tier":"x"`: "R R CRUD",
		`"role":"owner","permissions":[]`: "  ",
	} {
		stored := owner.Do("PUT", "holds/team/crew/a", fmt.Sprintf(`{"member":%q,%s}`, alice.DID, members))
		require.Equal(t, want, levels("holds/team")+" "+levels(image)+" "+levels(".hub/holds/team"), members)
		require.Equal(t, "at://"+string(owner.DID)+"/io.atcr.hold/team "+crewType, stored.Get("hold")+" "+stored.Get("$type"))
		require.NotEqual(t, stored.Get("createdAt") == "", stored.Get("addedAt") == "")
		require.Equal(t, stored.Body, owner.Do("GET", "holds/team/crew/a", "").Is(200).Body)
	}

	owner.Do("PUT", "holds/team/crew/a", member(alice, "read")).Is(200)
	ids := owner.List("capabilities", "cap_id")
	owner.Do("PUT", "holds/team/crew/a", member(alice, "read")).Is(200)
	require.Equal(t, ids, owner.List("capabilities", "cap_id"))
	require.Equal(t, []string{"holds/team/crew/a", "holds/team/crew/a"}, owner.List("capabilities", "source"))
	owner.Do("DELETE", "capabilities/"+ids[0], "").Fails(409, "conflict")
	require.Equal(t, []string{"team"}, owner.List("holds", "name"))
	require.Empty(t, alice.List("holds", "name"))
	owner.Do("DELETE", "holds/team/crew/a", "").Is(204)
	owner.Do("GET", "holds/team/crew/a", "").Is(404)
	require.Empty(t, owner.List("capabilities", "cap_id"))

	owner.Do("PUT", "holds/team/captain", `{"public":true,"allowAllCrew":true}`).Is(201)
	require.Equal(t, "CRU granted", levels(image)+" "+owner.Anonymous().Reason("R", image))
	owner.Do("PUT", "holds/team/barred/all", `{"memberPattern":"*"}`).Is(201)
	require.Equal(t, "denied owner", owner.Anonymous().Reason("R", image)+" "+owner.Reason("R", image))
}

func TestBadRecords(t *testing.T) {
	_, owner, _ := start(t)
	const kim = `"member":"did:example:kim",`
	for members, pointer := range map[string]string{
		`"role":"write"`: "/member", kim + `"memberPattern":"*","role":"write"`: "/member", `"member":"kim.test","role":"write"`: "/member",
		kim + `"role":"captain"`: "/role", kim + `"x":1`: "/role", kim + `"permissions":["blob:all"]`: "/permissions/0",
		kim + `"role":"read","hold":"at://did:example:o/io.atcr.hold/team"`: "/hold", kim + `"role":"read","$type":"` + barredType + `"`: "/$type",
		kim + `"role":"read","expiresAt":"soon"`: "/expiresAt", kim + `"role":"read","expires_at":"2001-01-01T00:00:00Z"`: "/expires_at",
	} {
		owner.Do("PUT", "holds/team/crew/a", "{"+members+"}").Invalid(pointer)
	}
	for pattern, advice := range map[string]string{
		`"regex:^a"`:          "glob",
		`"!*.a.com"`:          "barred record",
		`"trust-list:at://a"`: "pds:URL",
		`["*.a.com"]`:         "one record for each",
	} {
		refusal := owner.Do("PUT", "holds/team/crew/a", `{"role":"read","memberPattern":`+pattern+`}`)
		refusal.Invalid("/memberPattern")
		require.Contains(t, refusal.Get("detail"), advice)
	}
	owner.Do("PUT", "holds/team/barred/a", `{`+kim+`"reason":"`+strings.Repeat("é", 301)+`"}`).Invalid("/reason")
	owner.Do("PUT", "holds/team/captain", `{"public":"yes"}`).Invalid("/public")
	owner.Do("PUT", "holds/team/crew/a%20b", `{}`).Invalid("/rkey")
	owner.Do("PUT", "holds/*/crew/a", `{}`).Invalid("/hold")
	require.Empty(t, owner.List("capabilities", "cap_id"))
	owner.Do("PUT", "holds/team/barred/a", `{`+kim+`"reason":"`+strings.Repeat("é", 300)+`"}`).Is(201)
}

func TestRecordKeyVectors(t *testing.T) {
	for file, valid := range map[string]bool{"valid": true, "invalid": false} {
		data, err := os.ReadFile(hubtest.Vector(t, "atproto/recordkey_syntax_"+file+".txt"))
		require.NoError(t, err)
		for line := range strings.Lines(string(data)) {
			if key := strings.TrimSuffix(line, "\n"); key != "" && !strings.HasPrefix(key, "# ") {
				_, err := crew.NewHold("did:example:o", key)
				require.Equal(t, valid, err == nil, key)
			}
		}
	}
}

func TestAnAdminOfAHoldCannotUnseatItsOwners(t *testing.T) {
	h, owner, admin := start(t)
	chief, byHandle, writer := owner.NewCaller(), owner.As(h.Directory.Create("a.chiefs.test", "")), owner.NewCaller()
	owner.Do("PUT", "holds/team/crew/admin", member(admin, "admin")).Is(201)
	owner.Do("PUT", "holds/team/crew/chief", member(chief, "owner")).Is(201)
	owner.Do("PUT", "holds/team/crew/chiefs", `{"memberPattern":"*.chiefs.test","role":"owner"}`).Is(201)
	bar := func(c *hubtest.Caller) string { return `{"member":"` + string(c.DID) + `"}` }

	admin.Do("PUT", "holds/team/crew/writer", member(writer, "write")).Is(201)
	admin.Do("PUT", "holds/team/barred/writer", bar(writer)).Is(201)
	admin.Do("DELETE", "holds/team/barred/writer", "").Is(204)
	admin.Do("PUT", "holds/other/crew/writer", member(writer, "write")).Fails(403, "no_grant")
	for _, step := range [][3]string{
		{"PUT", "crew/new", member(writer, "owner")}, {"PUT", "crew/new", member(writer, "read")}, {"PUT", "captain", `{"public":true}`},
		{"PUT", "barred/pattern", `{"memberPattern":"*.spam.com"}`}, {"DELETE", "barred/pattern", ""},
		{"PUT", "barred/chief", bar(byHandle)}, {"PUT", "barred/again", bar(byHandle)},
		{"DELETE", "barred/chief", ""}, {"DELETE", "crew/chiefs", ""},
	} {
		admin.Do(step[0], "holds/team/"+step[1], step[2]).Fails(403, "no_grant")
		require.Less(t, chief.Do(step[0], "holds/team/"+step[1], step[2]).Status, 300, step)
	}
	chief.Do("PUT", "holds/team/barred/admin", bar(admin)).Is(201)
	admin.Do("DELETE", "holds/team/barred/admin", "").Fails(403, "denied")
}

func TestAllowAllIsReconciledAtEveryStart(t *testing.T) {
	h, owner, alice := start(t)
	hold, err := crew.NewHold(owner.DID, "team")
	require.NoError(t, err)
	restart := func(allowAll bool) []string {
		h.Another(func(c *node.Config) { c.Hold, c.AllowAllCrew = hold, allowAll }).Stop()
		return owner.List("holds/team/crew", "value/memberPattern")
	}
	owner.Do("PUT", "holds/team/crew/mine", `{"memberPattern":"*.test","role":"read"}`).Is(201)
	require.Equal(t, []string{"*", "*.test"}, restart(true))
	require.Equal(t, []string{"*", "*.test"}, restart(true))
	require.Equal(t, "granted", alice.Reason("C", image))
	require.Equal(t, []string{"*.test"}, restart(false))
	require.Equal(t, "no_grant", alice.Reason("C", image))

	owner.Do("PUT", "holds/team/crew/allow-all", `{"memberPattern":"*.own","role":"read"}`).Is(201)
	require.Equal(t, []string{"*.own", "*.test"}, restart(false))
	require.Equal(t, []string{"*.own", "*.test"}, restart(true))
}

func startWithPDS(t *testing.T) (pds *hubtest.PDS, owner, alice *hubtest.Caller) {
	h, owner, _ := start(t)
	pds = hubtest.NewPDS(t)
	account := h.Directory.Create("", pds.URL)
	owner = owner.As(account)
	owner.Owner = account.DID
	return pds, owner, owner.NewCaller()
}

func TestSync(t *testing.T) {
	pds, owner, alice := startWithPDS(t)
	sync := func() *hubtest.Response { return owner.Do("POST", "holds/team/sync", "") }
	counts := func(r *hubtest.Response) string {
		return r.Is(200).Get("added") + " " + r.Get("updated") + " " + r.Get("removed") + " " + r.Get("unchanged")
	}
	for i := range 249 {
		pds.Put(crewType, fmt.Sprint("m", i), fmt.Sprintf(`{"member":"did:example:%d","role":"read"}`, i))
	}
	pds.Put(crewType, "alice", member(alice, "write"))
	pds.Put(crewType, "broken", `{"memberPattern":"*","role":"everything"}`)
	pds.Put(crewType, "elsewhere", `{"memberPattern":"*","role":"owner","hold":"at://`+string(owner.DID)+`/io.atcr.hold/other"}`)
	pds.Put(crewType, "local", `{"memberPattern":"*","role":"owner"}`)
	owner.Do("PUT", "holds/team/crew/local", `{"member":"did:example:local","role":"read"}`).Is(201)

	first := sync()
	require.Equal(t, "250 0 0 0", counts(first))
	require.ElementsMatch(t, []string{"broken", "local"}, []string{first.Get("remarks/0/rkey"), first.Get("remarks/1/rkey")})
	require.Equal(t, "granted no_grant", alice.Reason("C", image)+" "+alice.Reason("D", image))

	pds.Put(crewType, "alice", "")
	pds.Put(crewType, "m0", `{"member":"did:example:0","role":"write"}`)
	for name, fault := range map[string]func(http.ResponseWriter){
		"an error":       func(w http.ResponseWriter) { http.Error(w, `{"message":"Could not find repo"}`, http.StatusBadRequest) },
		"no records":     func(w http.ResponseWriter) { fmt.Fprint(w, `{}`) },
		"half an answer": func(w http.ResponseWriter) { fmt.Fprint(w, `{"records":[`) },
		"no end":         func(w http.ResponseWriter) { fmt.Fprint(w, `{"records":[],"cursor":"again"}`) },
	} {
		pds.Intercept(func(w http.ResponseWriter, r *http.Request) bool {
			later := r.URL.Query().Has("cursor")
			if later {
				fault(w)
			}
			return later
		})
		sync().Fails(502, "upstream_failed")
		require.Len(t, owner.List("holds/team/crew", "rkey"), 251, name)
	}
	require.NotEmpty(t, owner.Do("GET", "holds/team/sync", "").Is(200).Get("last_error"))
	pds.Intercept(nil)
	require.Equal(t, "0 1 1 248", counts(sync()))
	require.Equal(t, "no_grant", alice.Reason("C", image))
	require.Equal(t, "did:example:local", owner.Do("GET", "holds/team/crew/local", "").Get("member"))
}

func TestAMalformedBarLetsNobodyIn(t *testing.T) {
	pds, owner, alice := startWithPDS(t)
	owner.Do("PUT", "holds/team/barred/b", `{"member":"did:example:other"}`).Is(201)
	pds.Put(crewType, "all", `{"memberPattern":"*","role":"write"}`)
	pds.Put(barredType, "b", `{"memberPattern":"regex:.*"}`)
	require.Contains(t, owner.Do("POST", "holds/team/sync", "").Fails(502, "upstream_failed").Get("detail"), `"b"`)
	require.Equal(t, "no_grant", alice.Reason("C", image))

	for _, fault := range []string{`"expiresAt":"yesterday"`, `"memberPattern":"*.spam.com"`, `"hold":"at://owner.test/io.atcr.hold/team"`, `"hold":7`} {
		pds.Put(barredType, "b", `{"member":"`+string(alice.DID)+`",`+fault+`}`)
		require.Equal(t, "b", owner.Do("POST", "holds/team/sync", "").Is(200).Get("remarks/0/rkey"))
		require.Equal(t, "denied", alice.Reason("C", image), fault)
	}
	require.Equal(t, []string{"false", "true"}, owner.List("holds/team/barred?limit=1", "synced"))
}

func TestASlowSyncDoesNotUndoALaterOne(t *testing.T) {
	pds, owner, alice := startWithPDS(t)
	pds.Put(crewType, "alice", member(alice, "write"))
	pds.Intercept(func(http.ResponseWriter, *http.Request) bool {
		pds.Intercept(nil)
		pds.Put(crewType, "alice", "")
		owner.Do("POST", "holds/team/sync", "")
		return false
	})
	owner.Do("POST", "holds/team/sync", "").Fails(409, "conflict")
	require.Equal(t, "no_grant", alice.Reason("C", image))
}

func TestScheduledSync(t *testing.T) {
	pds, owner, alice := startWithPDS(t)
	pds.Put(crewType, "alice", member(alice, "write"))
	owner.Do("PUT", "holds/team/sync", `{"every":"1ms"}`).Invalid("/every")
	require.Equal(t, "5s", owner.Do("PUT", "holds/team/sync", `{"every":"5s"}`).Is(200).Get("every"))
	hubtest.Eventually(t, "the record is synced", func() bool { return alice.Reason("C", image) == "granted" })
	pds.Put(crewType, "alice", "")
	hubtest.Eventually(t, "its deletion is synced", func() bool { return alice.Reason("C", image) == "no_grant" })
	owner.Do("DELETE", "holds/team/sync", "").Is(204)
	require.Empty(t, owner.Do("GET", "holds/team/sync", "").Is(200).Get("every"))
}

func TestAnAdminOfAHoldCannotBarAnOwnersKey(t *testing.T) {
	h, owner, admin := start(t)
	account := h.Directory.Create("", "")
	owner.Do("PUT", "holds/team/crew/admin", member(admin, "admin")).Is(201)
	owner.Do("PUT", "holds/team/crew/boss", member(owner.As(account), "owner")).Is(201)
	bar := func(key string) *hubtest.Response {
		return admin.Do("PUT", "holds/team/barred/"+key[len("did:key:"):], `{"member":"`+key+`"}`)
	}
	bar(account.Key().Public().DID()).Fails(403, "no_grant")
	require.Equal(t, "granted", owner.As(account).Reason("R", image))
	bar(string(owner.NewCaller().DID)).Is(201)

	// Nor any key, while it cannot be told whose it is.
	owner.Do("PUT", "holds/team/crew/unknown", `{"member":"`+string(h.Directory.Create("", "").DID)+`","role":"owner"}`).Is(201)
	h.Directory.FailDocuments(true)
	bar(string(owner.NewCaller().DID)).Fails(403, "no_grant")
}

func TestALocalBarLeavesASyncedOneWithItsKeyAlone(t *testing.T) {
	pds, owner, alice := startWithPDS(t)
	bob := owner.NewCaller()
	owner.Do("PUT", "holds/team/crew/all", `{"memberPattern":"*","role":"read"}`).Is(201)
	pds.Put(barredType, "k", member(alice, ""))
	owner.Do("POST", "holds/team/sync", "").Is(200)
	both := func() string { return alice.Reason("R", image) + " " + bob.Reason("R", image) }

	for _, status := range []int{201, 200} {
		owner.Do("PUT", "holds/team/barred/k", member(bob, "")).Is(status)
		require.Equal(t, "denied denied", both())
	}
	owner.Do("DELETE", "holds/team/barred/k", "").Is(204)
	require.Equal(t, "denied granted", both())
	owner.Do("PUT", "holds/team/barred/k", member(bob, "")).Is(201)
	require.NoError(t, owner.DeleteSyncedRecord(t.Context(), "team", client.Barred, "k"))
	require.Equal(t, "granted denied", both())

	stranger := owner.NewCaller()
	require.Equal(t, stranger.Do("PUT", "holds/team/barred/k", aRecord).Is(403).Body, stranger.Do("PUT", "holds/team/barred/none", aRecord).Body)
}

func TestAnAdminsBarOfAKeyFollowsItToAllButOwners(t *testing.T) {
	h, owner, admin := start(t)
	owner.Do("PUT", "holds/team/crew/admin", member(admin, "admin")).Is(201)
	owner.Do("PUT", "holds/team/crew/bosses", `{"memberPattern":"*.bosses.test","role":"owner"}`).Is(201)
	owner.Do("PUT", "holds/team/crew/hands", `{"memberPattern":"*.hands.test","role":"write"}`).Is(201)
	for handle, want := range map[string]string{"a.bosses.test": "granted", "a.hands.test": "denied"} {
		account := h.Directory.Create(handle, "")
		bar := `{"member":"` + account.Key().Public().DID() + `"}`
		admin.Do("PUT", "holds/team/barred/"+handle, bar).Is(201)
		require.Equal(t, want, owner.As(account).At(h.Another()).Reason("R", image))
		require.NotContains(t, string(owner.Do("GET", "capabilities?issuer_keys", "").Body), "spares")
		admin.Do("DELETE", "holds/team/barred/"+handle, "").Is(204)

		owner.Do("PUT", "holds/team/barred/"+handle, bar).Is(201)
		admin.Do("DELETE", "holds/team/barred/"+handle, "").Fails(403, "no_grant")
		admin.Do("PUT", "holds/team/barred/"+handle, bar).Fails(403, "no_grant")
		require.Equal(t, "denied", owner.As(account).Reason("R", image))
	}
}

func TestTheClientListsRecordsWithMembersOfTheirOwn(t *testing.T) {
	_, owner, _ := start(t)
	owner.Do("PUT", "holds/h/crew/k", `{"memberPattern":"*","permissions":["blob:read"],"role":7,"reason":{},"Reason":"mine","public":"yes"}`).Is(201)
	owner.Do("PUT", "holds/h/barred/k", `{"member":"did:a:b","reason":"spam","role":[],"permissions":"none"}`).Is(201)
	owner.Do("PUT", "holds/h/captain", `{"public":true,"member":1}`).Is(201)
	for kind, want := range map[client.RecordKind]client.Record{
		client.Crew:   {MemberPattern: "*", Permissions: []string{"blob:read"}},
		client.Barred: {Member: "did:a:b", Reason: "spam"},
	} {
		listed, err := client.Collect(owner.Records(t.Context(), "h", kind))
		require.NoError(t, err)
		require.Equal(t, []client.ListedRecord{{Key: "k", Value: want}}, listed)
	}
}

func TestTheClientReachesAKeyOfThreeDots(t *testing.T) {
	_, owner, _ := start(t)
	owner.Do("PUT", "holds/.../barred/...", `{"member":"did:a:b"}`).Is(201)
	require.NoError(t, owner.DeleteRecord(t.Context(), "...", client.Barred, "..."))
	require.ErrorContains(t, owner.DeleteRecord(t.Context(), "h", client.Barred, ".."), "cannot be a name")
}
