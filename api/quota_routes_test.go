package api_test

import (
	"fmt"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/caphub/caphub/capspec"
	"github.com/caphub/caphub/internal/hubtest"
	"github.com/caphub/caphub/internal/node"
)

func TestObjectsAndSharedCommitsCountAgainstAnOwnersBytes(t *testing.T) {
	unlimited, owner, _ := start(t)
	limited := owner.At(unlimited.Another(ownerBytes(10_000)))
	keys := fmt.Sprintf(`{"k":"%03000d"}`, 0)
	limited.Do("PUT", "objects/record/a", keys).Is(201)
	owner.Do("PUT", "objects/record/b", keys).Is(201)
	post := func(int) *hubtest.Response { return owner.Do("POST", "collections", strings.Repeat("x", 100)) }
	require.Equal(t, map[int]int{201: 3}, race(3, post))

	limited.Do("PUT", "objects/record/c", keys).Fails(403, "quota_exceeded")
	limited.Do("PUT", "objects/record/a", keys).Is(200)
	limited.Do("DELETE", "objects/record/b", "").Is(204)
	limited.Do("PUT", "objects/record/c", keys).Is(201)
}

func TestADryRunIsRefusedForTheOwnersRulesToo(t *testing.T) {
	t.Parallel()
	owner := hubtest.Start(t, ownerRules(20_000)).NewOwner()
	owner.Do("PUT", "sources/file?dry_run=true", "[{"+plainAllow+","+padding(30_000)+"}]").Fails(403, "quota_exceeded")
}

func TestASyncThatDoesNotFitStillTakesAccessAway(t *testing.T) {
	t.Parallel()
	h := hubtest.Start(t, ownerRules(smallRules))
	pds := hubtest.NewPDS(t)
	account := h.Directory.Create("", pds.URL)
	owner := h.NewOwner().As(account)
	owner.Owner = account.DID
	people := map[string]*hubtest.Caller{}
	for _, name := range []string{"removed", "barred", "demoted", "promoted", "replaced"} {
		people[name] = owner.NewCaller()
		pds.Put(crewType, name, member(people[name], "write"))
	}
	owner.Do("POST", "holds/team/sync", "").Is(200)
	fillRules(t, owner, plainAllow)

	people["new"] = owner.NewCaller()
	pds.Put(crewType, "new", member(people["new"], "write"))
	pds.Put(crewType, "removed", "")
	pds.Put(barredType, "barred", fmt.Sprintf(`{"member":%q}`, people["barred"].DID))
	pds.Put(crewType, "demoted", member(people["demoted"], "read"))
	pds.Put(crewType, "promoted", member(people["promoted"], "admin"))
	pds.Put(crewType, "replaced", member(people["new"], "write"))
	refusal := owner.Do("POST", "holds/team/sync", "").Fails(403, "quota_exceeded")
	require.Contains(t, refusal.Get("detail"), "only removals and bars were synced")
	require.NotContains(t, refusal.Get("detail"), "in use", "others can read the last error")
	require.Contains(t, owner.Do("GET", "holds/team/sync", "").Is(200).Get("last_error"), "--owner-rules")

	got := map[string]string{}
	for name, person := range people {
		for _, level := range []string{"C", "R", "D"} {
			if person.Reason(level, image) == "granted" {
				got[name] += level
			}
		}
	}
	require.Equal(t, map[string]string{"demoted": "R", "promoted": "CR"}, got)
}

func TestANamedOwnerHasATrailBeforeItHasData(t *testing.T) {
	h, owner, _ := start(t)
	owner = owner.At(h.Another(func(c *node.Config) { c.Owners = []capspec.Grantee{owner.DID.Grantee()} }))
	owner.Anonymous().Do("GET", "profile", "").Is(401)
	hubtest.Eventually(t, "the refusal is in the trail", func() bool {
		return len(owner.List("audit?kind=decision.refused", "reason")) == 1
	})
}

func TestASyncWhoseBarsDoNotFitStillRemovesMembers(t *testing.T) {
	t.Parallel()
	h := hubtest.Start(t, ownerRules(smallRules))
	pds := hubtest.NewPDS(t)
	account := h.Directory.Create("", pds.URL)
	owner := h.NewOwner().As(account)
	owner.Owner = account.DID
	removed, barred := owner.NewCaller(), owner.NewCaller()
	pds.Put(crewType, "removed", member(removed, "write"))
	pds.Put(barredType, "old", fmt.Sprintf(`{"member":%q}`, barred.DID))
	owner.Do("POST", "holds/team/sync", "").Is(200)
	fillRules(t, owner, plainAllow)

	pds.Put(crewType, "removed", "")
	for i := range 80 {
		pds.Put(barredType, fmt.Sprint("new", i), fmt.Sprintf(`{"member":"did:web:%d.example"}`, i))
	}
	refusal := owner.Do("POST", "holds/team/sync", "").Fails(403, "quota_exceeded")
	require.Contains(t, refusal.Get("detail"), "only removals were synced")
	require.Equal(t, "no_grant", removed.Reason("R", image))
	require.Equal(t, "denied", barred.Reason("R", image))
}
