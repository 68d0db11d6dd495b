package api_test

import (
	"crypto/rand"
	"fmt"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/caphub/caphub/internal/crew"
	"github.com/caphub/caphub/internal/hubtest"
	"github.com/caphub/caphub/internal/node"
)

// smallRules has room for a few specs of padding, and a reserve for some small ones.
const smallRules = 256 << 10

func ownerRules(limit int) func(*node.Config) { return func(c *node.Config) { c.OwnerRules = limit } }

// padding is a member that makes a spec longer, and neither wider nor narrower.
func padding(bytes int) string { return fmt.Sprintf(`"ext":{"note":%q}`, strings.Repeat("x", bytes)) }

// fillRules stores specs with the given members until not even a small one fits.
func fillRules(t *testing.T, c *hubtest.Caller, members string) {
	t.Helper()
	for _, bytes := range []int{30_000, 4000, 0} {
		spec := "{" + members + "," + padding(bytes) + "}"
		fillQuota(t, func(int) *hubtest.Response { return c.Do("POST", "capabilities", spec) })
	}
}

const plainAllow = `"did":"*","path":"a","allow":"R"`

func TestEveryWayToMakeSpecsCountsAgainstTheOwnersRules(t *testing.T) {
	t.Parallel()
	h := hubtest.Start(t, ownerRules(smallRules))
	owner := h.NewOwner()
	alice := owner.NewCaller()
	root := owner.Store(`"did":%q,"path":"a","allow":"R","delegable":true`, alice.DID)
	plain := owner.Store(plainAllow)
	request := ask(alice, `"path":"b","allow":"R",`+padding(500)).Is(202).Get("id")
	fillRules(t, owner, plainAllow)
	before := owner.List("capabilities", "cap_id")

	larger := "{" + plainAllow + "," + padding(2000) + "}"
	for _, at := range []*hubtest.Hub{h, h.Another()} {
		owner, alice := owner.At(at), alice.At(at)
		refusal := owner.Do("POST", "capabilities", larger).Fails(403, "quota_exceeded")
		require.Regexp(t, `^0.25 MiB are in use, .* limit of 0.25 MiB \(--owner-rules\) .*: delete some`,
			refusal.Get("detail"))
		owner.Do("PUT", "capabilities/"+plain, larger).Fails(403, "quota_exceeded")
		owner.Do("PUT", "sources/file", "["+larger+"]").Fails(403, "quota_exceeded")
		owner.Do("PUT", "holds/team/crew/alice", member(alice, "read")).Fails(403, "quota_exceeded")
		owner.Do("POST", "requests/"+request+"/approve", "").Fails(403, "quota_exceeded")
		refusal = alice.Do("POST", "capabilities", fmt.Sprintf(`{%s,"parent":%q}`, plainAllow, root))
		require.NotContains(t, refusal.Fails(403, "quota_exceeded").Get("detail"), "in use")
	}
	require.Equal(t, before, owner.List("capabilities", "cap_id"))
	require.Empty(t, owner.List("holds/team/crew", "rkey"))
	h.NewOwner().Store(plainAllow)

	hold, err := crew.NewHold(owner.DID, "open")
	require.NoError(t, err)
	h.Another(func(c *node.Config) { c.Hold, c.AllowAllCrew = hold, true }) // It starts all the same.
	require.Equal(t, "no_grant", alice.Reason("C", "holds/open/app"))

	owner.Do("DELETE", "capabilities/"+before[2], "").Is(204)
	owner.Do("POST", "requests/"+request+"/approve", "").Is(200)
}

func TestNobodyCanUseUpTheRoomThatItTakesToShutThemOut(t *testing.T) {
	t.Parallel()
	owner := hubtest.Start(t, ownerRules(smallRules)).NewOwner()
	delegator, holdAdmin, holdOwner, admin := owner.NewCaller(), owner.NewCaller(), owner.NewCaller(), owner.NewCaller()
	root := owner.Store(`"did":%q,"path":"a","allow":"R","delegable":true`, delegator.DID)
	owner.Do("PUT", "holds/team/crew/admin", member(holdAdmin, "admin")).Is(201)
	owner.Do("PUT", "holds/team/crew/owner", member(holdOwner, "owner")).Is(201)
	owner.Allow(admin, ".hub/*", "CRUDX")
	bar := func(by *hubtest.Caller) *hubtest.Response {
		return by.Do("PUT", "holds/team/barred/"+rand.Text(), fmt.Sprintf(`{"member":%q}`, owner.NewCaller().DID))
	}
	const deny = `"did":"user:a","path":"a","deny":"R"`
	shutOut := func(by, whom *hubtest.Caller) {
		by.Store(`"did":%q,"path":"*","deny":"CRUDX"`, whom.DID)
		require.Equal(t, "denied", whom.Reason("R", "holds/team"))
	}

	fillRules(t, delegator, fmt.Sprintf(`%s,"parent":%q`, plainAllow, root))
	require.Positive(t, fillQuota(t, func(int) *hubtest.Response { return bar(holdAdmin) }))
	holdOwner.Do("PUT", "holds/team/barred/admin", fmt.Sprintf(`{"member":%q}`, holdAdmin.DID)).Is(201)
	fillQuota(t, func(int) *hubtest.Response { return bar(holdOwner) })
	shutOut(admin, holdOwner)
	fillRules(t, admin, deny)
	shutOut(owner, admin)
	fillRules(t, owner, deny)
	require.Contains(t, bar(owner).Fails(403, "quota_exceeded").Get("detail"), "your reserve of 16 KiB")

	owner.Do("DELETE", "capabilities/"+root, "").Is(204)
	owner.Store(plainAllow)
}

func TestAnOwnerFarOverItsRulesCanStillTakeAccessAway(t *testing.T) {
	unlimited, owner, alice := start(t)
	var padded []string
	for range 6 {
		padded = append(padded, owner.Store("%s,%s", plainAllow, padding(60_000)))
	}
	wide := owner.Allow(alice, "b/*", "RU")
	owner.Do("PUT", "sources/file", `[{"did":"*","path":"c/*","allow":"R"}]`).Is(200)
	owner.Do("PUT", "holds/team/crew/alice", member(alice, "write")).Is(201)
	limited := unlimited.Another(ownerRules(smallRules))
	owner, alice = owner.At(limited), alice.At(limited)

	require.Equal(t, "granted", alice.Reason("R", "a"))
	owner.Do("PUT", "capabilities/"+padded[0], `{"did":"*","path":"z","allow":"R",`+padding(59_900)+"}").Is(200)
	replaceWide := func(members string) *hubtest.Response {
		return owner.Do("PUT", "capabilities/"+wide, fmt.Sprintf(`{"did":%q,%s}`, alice.DID, members))
	}
	replaceWide(`"path":"b/*","allow":"RUD","object_filters":{"status":"open"}`).Fails(403, "quota_exceeded")
	replaceWide(`"path":"b/one/*","allow":"R","object_filters":{"status":"open"}`).Is(200)
	const split = `[{"did":"user:a","path":"c/1","allow":"R"},{"did":"user:b","path":"%s","allow":"R"}]`
	owner.Do("PUT", "sources/file", fmt.Sprintf(split, "d/2")).Fails(403, "quota_exceeded")
	owner.Do("PUT", "sources/file", fmt.Sprintf(split, "c/2")).Is(200)
	expiring := fmt.Sprintf(`{"member":%q,"role":"read","expiresAt":"2999-01-01T00:00:00Z"}`, alice.DID)
	owner.Do("PUT", "holds/team/crew/alice", expiring).Is(200)

	const deny = `{"did":"*","path":"a","deny":"R"}`
	owner.Do("POST", "capabilities", "["+deny+",{"+plainAllow+"}]").Fails(403, "quota_exceeded")
	require.Positive(t, fillQuota(t, func(int) *hubtest.Response { return owner.Do("POST", "capabilities", deny) }))
	require.Equal(t, "denied", alice.Reason("R", "a"))
	owner.At(limited.Another()).Do("POST", "capabilities", deny).Fails(403, "quota_exceeded")

	owner.Do("DELETE", "capabilities/"+padded[1], "").Is(204)
	owner.Do("POST", "capabilities", "{"+plainAllow+"}").Fails(403, "quota_exceeded")
	owner.Do("POST", "capabilities", deny).Is(201)
}
