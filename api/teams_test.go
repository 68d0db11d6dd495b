package api_test

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/caphub/caphub/capspec"
	"github.com/caphub/caphub/internal/hubtest"
)

const (
	longAgo  = "2001-01-01T00:00:00Z"
	farAhead = "2998-01-01T00:00:00Z"
)

func memberURL(team string, c *hubtest.Caller) string {
	return "teams/" + team + "/members/" + string(c.DID)
}

func until(end string) string { return fmt.Sprintf(`{"expires_at":%q}`, end) }

func TestMembersGetWhatTheirTeamIsAllowedAndDenied(t *testing.T) {
	h, owner, alice := start(t)
	elsewhere := alice.At(h.Another())
	id := owner.Store(`"did":"team:eng","path":"docs/*","allow":"R"`)
	owner.Store(`"did":"team:banned","path":"*","deny":"R"`)
	require.Equal(t, "no_grant", elsewhere.Reason("R", "docs/a"))

	owner.Do("PUT", memberURL("eng", alice), "").Is(201)
	require.Equal(t, "granted", elsewhere.Reason("R", "docs/a"))
	owner.Do("PUT", memberURL("banned", alice), "").Is(201)
	require.Equal(t, "denied", elsewhere.Reason("R", "docs/a"))
	owner.Do("DELETE", memberURL("banned", alice), "").Is(204)
	owner.Do("DELETE", memberURL("banned", alice), "").Fails(404, "not_found")
	require.Equal(t, "granted", elsewhere.Reason("R", "docs/a"))
	require.Equal(t, "granted", alice.At(h.Another()).Reason("R", "docs/a"), "on a node that loads all")

	expired := owner.Do("PUT", memberURL("eng", alice), until(longAgo)).Is(200)
	require.Contains(t, warningsOf(t, expired)[0], "expired on 2001-01-01")
	require.Equal(t, "no_grant", elsewhere.Reason("R", "docs/a"))
	named := fmt.Sprintf(`{"operation":"R","path":"docs/a","capability":%q,"subject":{"did":%q}}`, id, alice.DID)
	explained := owner.Do("POST", "check?explain=true", named).Is(200)
	require.Equal(t, "unknown_capability", explained.Get("reason"))
	require.Equal(t, "the caller's place in the team eng expired at "+longAgo, explained.Get("trace/0/detail"))
	require.JSONEq(t, `[{"name":"eng","members":0,"expired":1}]`, string(owner.Do("GET", "teams", "").Is(200).Body))
	require.Equal(t, []string{"true"}, owner.List("teams/eng/members", "expired"))
	require.Equal(t, []string{"member.created", "member.created", "member.deleted", "member.updated"},
		owner.List("audit?order=oldest&kind=member&did="+string(alice.DID), "kind"))
}

func TestAMemberIsOneCallerOrAGroup(t *testing.T) {
	_, owner, _ := start(t)
	for _, member := range []string{"team:ops", "*", "anyone", "did:web:*.example.com", "did:key:%2A", "handle:kim.test", "user:", "kim", "user:a%00"} {
		owner.Do("PUT", "teams/eng/members/"+member, "").Invalid("/member")
	}
	owner.Do("PUT", "teams/a%2Fb/members/user:kim", "").Invalid("/team")
	owner.Do("PUT", "teams/eng/members/user:kim", `{"expires":"never"}`).Invalid("/expires")
	owner.Do("PUT", "teams/eng/members/user:kim", `{"expires_at":"2030-01-01"}`).Invalid("/expires_at")
	owner.Do("POST", "check", `{"operation":"R","path":"a","subject":{"team":"eng"}}`).Invalid("/subject/team")
	require.Empty(t, owner.List("teams", "name"))

	awkward := []string{"did:web:h%3A8443", "group:/eng/back end", "user:auth0|5?a#b%2F"}
	for _, text := range awkward {
		member, err := capspec.ParseMember(text)
		require.NoError(t, err)
		_, err = owner.PutMember(t.Context(), &capspec.Membership{Team: "eng", Member: member})
		require.NoError(t, err)
	}
	require.Equal(t, awkward, owner.List("teams/eng/members?limit=1", "member"))
	for _, m := range collect(t, owner.Members(t.Context(), "eng")) {
		require.NoError(t, owner.RemoveMember(t.Context(), m.Team, m.Member))
	}
	require.Empty(t, owner.List("teams", "name"))
}

func TestEachChangeToATeamNeedsItsLevelOnThatTeam(t *testing.T) {
	_, owner, alice := start(t)
	adder, updater, reader := owner.NewCaller(), owner.NewCaller(), owner.NewCaller()
	owner.Allow(adder, ".hub/teams/eng", "C")
	owner.Allow(updater, ".hub/teams/eng", "U")
	owner.Allow(reader, ".hub/teams/e*", "R")
	url := memberURL("eng", alice)
	refusalOfAStranger := alice.Do("PUT", url, until(farAhead)).Fails(403, "no_grant").Get("detail")

	updater.Do("PUT", url, "").Is(403)
	adder.Do("PUT", memberURL("ops", alice), "").Is(403)
	adder.Do("PUT", url, until(farAhead)).Is(201)
	adder.Do("PUT", url, until(farAhead)).Is(200)
	adder.Do("PUT", url, "").Is(403)
	adder.Do("DELETE", url, "").Is(403)
	for _, body := range []string{"", until(farAhead)} {
		require.Equal(t, refusalOfAStranger, alice.Do("PUT", url, body).Get("detail"), "it tells who is a member")
	}
	updater.Do("PUT", url, until(longAgo)).Is(200)
	updater.Do("PUT", url, "").Is(403)
	adder.Do("PUT", url, "").Is(200)

	owner.Do("PUT", memberURL("design", alice), "").Is(201)
	owner.Do("PUT", memberURL("europe", alice), "").Is(201)
	require.Equal(t, []string{"eng", "europe"}, reader.List("teams?limit=1", "name"))
	reader.Do("GET", "teams/design/members", "").Is(403)
	adder.Do("GET", "teams", "").Is(403)
}

func TestASourceListsMembers(t *testing.T) {
	_, owner, alice := start(t)
	apply := func(c *hubtest.Caller, name, teams string) *hubtest.Response {
		return c.Do("PUT", "sources/"+name, `{"specs":[],"teams":{`+teams+`}}`)
	}
	owner.Do("PUT", "teams/eng/members/user:kim", "").Is(201)
	owner.Do("PUT", "teams/eng/members/user:own", "").Is(201)
	require.Equal(t, "user:lee", apply(owner, "a?dry_run", `"eng":["user:lee"]`).Is(200).Get("members/added/0/member"))
	require.Empty(t, owner.List("sources", "name"))

	apply(owner, "a", `"eng":["user:kim","user:lee"]`).Is(200)
	require.Equal(t, "2", apply(owner, "a", `"eng":["user:kim","user:lee"]`).Is(200).Get("members/unchanged"))
	require.JSONEq(t, `[{"name":"a","specs":0,"members":2}]`, string(owner.Do("GET", "sources", "").Body))
	owner.Do("DELETE", "teams/eng/members/user:kim", "").Fails(409, "conflict")
	owner.Do("PUT", "teams/eng/members/user:kim", "").Fails(409, "conflict")
	require.Equal(t, "/teams/eng", apply(owner, "b", `"eng":["user:new","user:kim"]`).Fails(409, "conflict").Get("pointer"))
	apply(owner, "b", `"eng":["team:ops"]`).Invalid("/teams/eng/0")
	owner.Do("PUT", "sources/b", `{"teams":{},"specs":[{"did":"*","path":"a","allow":1,"parent":"00000000-0000-4000-8000-000000000001"}]}`).
		Invalid("/specs/0/parent")
	owner.Do("PUT", "sources/a", `{"specs":[]}`).Is(422)

	owner.Allow(alice, ".hub/capabilities", "CRUD")
	apply(alice, "a", `"eng":["user:kim"]`).Is(403)
	alice.Do("PUT", "sources/a", "[]").Is(403)
	require.Equal(t, []string{"user:kim", "user:lee", "user:own"}, owner.List("teams/eng/members", "member"))

	require.Equal(t, "user:kim", owner.Do("PUT", "sources/a", "[]").Is(200).Get("members/removed/0/member"))
	require.Equal(t, []string{"user:own"}, owner.List("teams/eng/members", "member"))
}

func TestAnApprovalCanAddToATeam(t *testing.T) {
	_, owner, alice := start(t)
	owner.Store(`"did":"team:eng","path":"docs/*","allow":"R"`)
	approver := owner.NewCaller()
	owner.Allow(approver, ".hub/requests", "U")
	id := ask(alice, `"path":"docs/a","allow":"R","expires_at":"`+farAhead+`"`).Is(202).Get("id")
	approve := "requests/" + id + "/approve"

	approver.Do("POST", approve, `{"team":"eng"}`).Fails(403, "no_grant")
	owner.Allow(approver, ".hub/teams/eng", "C")
	approver.Do("POST", approve, `{"team":"eng","path":"docs/b"}`).Invalid("/path")
	owner.Do("POST", approve, `{"team":"egn"}`).Invalid("/team")
	approved := approver.Do("POST", approve, `{"team":"eng"}`).Is(200)
	require.Empty(t, approved.Get("cap_id"))
	require.Equal(t, "eng", alice.Do("GET", "requests/"+id, "").Is(200).Get("team"))
	require.Equal(t, []string{farAhead}, owner.List("teams/eng/members", "expires_at"))
	require.Equal(t, "granted", alice.Reason("R", "docs/b"))

	ask(alice, `"path":"docs/b","allow":"R","expires_at":"`+farAhead+`"`).Is(200)
	forever := ask(alice, `"path":"docs/b","allow":"R"`).Is(202).Get("id")
	other := ask(alice, `"path":"other","allow":"R","expires_at":"2999-01-01T00:00:00Z"`).Is(202).Get("id")
	both := fmt.Sprintf(`{"ids":[%q,%q],"team":"eng"}`, forever, other)
	approver.Do("POST", "requests/approve", both).Is(403) // To put off the end is an update.
	owner.Do("POST", "requests/approve", both).Is(200)
	require.Equal(t, []string{""}, owner.List("teams/eng/members", "expires_at"))

	later := ask(owner.NewCaller(), `"path":"docs/a","allow":"R","not_before":"`+farAhead+`"`).Is(202).Get("id")
	owner.Do("POST", "requests/"+later+"/approve", `{"team":"eng"}`).Invalid("/team")
}

func TestWhoWhatPlansAndSearchesKnowTeams(t *testing.T) {
	_, owner, alice := start(t)
	owner.Store(`"did":"team:eng","path":"record/*","allow":"R"`)
	owner.Store(`"did":"team:empty","path":"record/*","allow":"R"`)
	owner.Store(`"did":"user:lee","path":"record/1","deny":"R"`)
	owner.Store(`"did":"user:stranger","path":"record/1","deny":"R"`)
	owner.Do("PUT", memberURL("eng", alice), until(farAhead)).Is(201)
	owner.Do("PUT", "teams/eng/members/user:kim", "").Is(201)
	owner.Do("PUT", "teams/eng/members/user:lee", "").Is(201)
	owner.Do("PUT", "teams/eng/members/user:left", until(longAgo)).Is(201)

	who := owner.Do("GET", "access/who?operation=R&path=record/1", "").Is(200)
	require.Equal(t, []string{string(owner.DID), "team:eng"}, who.Each("did"))
	require.Equal(t, "user:lee", who.Get("1/except/0/did"))
	require.Empty(t, who.Get("1/except/1"))
	require.Equal(t, []string{farAhead}, owner.List("access/what?did="+string(alice.DID), "expires_at"))
	require.Empty(t, owner.List("access/what?user=left", "cap_id"))
	require.Equal(t, "all", owner.Do("POST", "access/plan", `{"operation":"R","path":"record","subject":{"user":"kim"}}`).Is(200).Get("kind"))

	const search = `"subject":{"type":"user"},"action":{"name":"read"},"resource":{"type":"record","id":"1"}`
	found, complete := searchAll(owner, "subject", search, 1)
	require.Equal(t, []string{"kim"}, found)
	require.True(t, complete)
	found, _ = searchAll(owner, "subject", strings.Replace(search, "user", "did", 1), 1)
	require.ElementsMatch(t, []string{string(owner.DID), string(alice.DID)}, found)
	owner.Do("PUT", "teams/eng/members/group:staff", "").Is(201)
	_, complete = searchAll(owner, "subject", search, 10)
	require.False(t, complete)
}

func TestATeamHearsWhatOneOfItsMembersMay(t *testing.T) {
	_, owner, alice := start(t)
	bob := owner.NewCaller()
	id := owner.Store(`"did":"team:eng","path":"collections/*","ext":{"callbacks":[{"events":"C","pull":true}]}`)
	heard := func(name string) bool {
		owner.Do("PUT", "collections/"+name, "{}").Is(201)
		return len(pull(owner, id, "").Is(200).Each("id")) == 1
	}
	require.False(t, heard("without-members"))
	owner.Do("PUT", memberURL("eng", alice), "").Is(201)
	require.True(t, heard("a"))
	owner.Store(`"did":%q,"path":"*","deny":"R"`, alice.DID)
	require.False(t, heard("all-denied"))
	owner.Do("PUT", memberURL("eng", bob), `{"expires_at":"2001-01-01T00:00:00Z"}`).Is(201)
	require.False(t, heard("the-other-has-expired"))
	owner.Do("PUT", memberURL("eng", bob), "").Is(200)
	require.True(t, heard("b"))
	owner.Store(`"did":"team:eng","path":"*","deny":"R"`)
	require.False(t, heard("team-denied"))

	// A member would keep the secret after leaving.
	bob.Do("GET", "capabilities/"+id+"/secret", "").Is(403)
	pull(bob, id, "").Is(403)
}

func TestATeamIsToldASizeOnlyIfOneOfItsMembersIs(t *testing.T) {
	_, owner, _ := start(t)
	id := owner.Store(`"did":"team:eng","path":"collections/*","ext":{"callbacks":[{"events":"C","pull":true}]}`)
	sizeIn := func(name string) string {
		owner.Do("PUT", "collections/"+name, "{}").Is(201)
		notifications := pull(owner, id, "").Is(200)
		require.Equal(t, "collections/"+name, notifications.Get("0/notification/data/path"))
		return notifications.Get("0/notification/data/object/size")
	}
	for member, field := range map[string]string{"user:kim": "pin", "user:lee": "name"} {
		owner.Do("PUT", "teams/eng/members/"+member, "").Is(201)
		owner.Store(`"did":%q,"path":"collections/*#%s","deny":"R"`, member, field)
	}
	require.Empty(t, sizeIn("a"))
	owner.Do("PUT", "teams/eng/members/user:max", "").Is(201)
	require.Equal(t, "2", sizeIn("b"))
}

func TestAChangeToATeamIsAnEvent(t *testing.T) {
	_, owner, alice := start(t)
	id := owner.Store("%s", pullSubscription(alice, ".hub/teams/*"))
	owner.Do("PUT", "teams/eng/members/user:kim", "").Is(201)
	pulled := pull(alice, id, "").Is(200)
	require.Equal(t, ".hub/teams/eng", pulled.Get("0/"+pulledPath))
	require.Equal(t, "user:kim", pulled.Get("0/notification/data/object/member"))
}

func TestRemovingAMemberWaitsForEveryLease(t *testing.T) {
	p := newLeasedPair(t)
	p.owner.Store(`"did":"team:eng","path":"profile","allow":"R"`)
	p.owner.Do("PUT", memberURL("eng", p.alice), until(time.Now().Add(time.Hour).Format(time.RFC3339Nano))).Is(201)
	require.Equal(t, "granted", p.leased.Reason("R", "profile"))
	p.owner.Do("DELETE", memberURL("eng", p.alice), "").Is(204)
	p.requireRevoked()
}

func TestMembersCountAgainstTheOwnersRules(t *testing.T) {
	t.Parallel()
	owner := hubtest.Start(t, ownerRules(smallRules)).NewOwner()
	owner.Store(`"did":"team:eng","path":"*","allow":"R"`)
	owner.Store(`"did":"team:banned","path":"*","deny":"R"`)
	owner.Store(`"did":"team:later","path":"*","deny":"R"`)
	owner.Store(`"did":"team:later","path":"*","allow":"U","not_before":%q`, farAhead)
	delegator := owner.NewCaller()
	root := owner.Store(`"did":%q,"path":"a","allow":"R","delegable":true`, delegator.DID)
	delegator.Store(`"did":"team:banned","parent":%q,"path":"a","allow":"R"`, root)
	fillRules(t, owner, plainAllow)
	fillQuota(t, func(i int) *hubtest.Response { return owner.Do("PUT", fmt.Sprint("teams/eng/members/user:", i), "") })
	owner.Do("PUT", "teams/banned/members/user:intruder", "").Is(201)
	owner.Do("PUT", "teams/later/members/user:intruder", "").Fails(403, "quota_exceeded")
	owner.Do("PUT", "sources/s", `{"specs":[{"did":"team:new","path":"*","deny":"R"}],"teams":{"new":["user:x"]}}`).Is(200)
}
