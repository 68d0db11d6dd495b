package api_test

import (
	"fmt"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/caphub/caphub/internal/hubtest"
)

func delegation(to *hubtest.Caller, parent, path, levels string) string {
	return fmt.Sprintf(`{"did":%q,"parent":%q,"path":%q,"allow":%q,"delegable":true}`, to.DID, parent, path, levels)
}

func TestDelegationOnlyNarrows(t *testing.T) {
	h, owner, bob := start(t)
	alice := owner.As(h.Directory.Create("alice.test", ""))
	root := owner.Store(`"did":%q,"path":"stores/a/*","allow":"CR","delegable":true,"ext":{"max_size":20}`, alice.DID)
	alice.Do("POST", "capabilities", delegation(bob, root, "*", "CRU")).Fails(403, "exceeds_capability")
	alice.Do("POST", "capabilities", delegation(bob, root, ".hub/*", "R")).Invalid("/path")
	alice.Do("POST", "capabilities", "["+delegation(bob, root, "*", "R")+`,{"did":"*","path":"*","allow":1}]`).Fails(403, "no_grant")
	bob.Do("POST", "capabilities", delegation(bob, root, "*", "R")).Fails(403, "no_grant")
	alice.Do("POST", "capabilities", delegation(bob, owner.Allow(alice, "b", "R"), "b", "R")).Fails(403, "no_grant")

	child := alice.Do("POST", "capabilities", delegation(bob, root, "*", "CR")).Is(201)
	require.Equal(t, string(alice.DID), child.Get("issuer"))
	require.Contains(t, alice.List("grants", "cap_id"), child.Get("cap_id"))
	bob.Do("PUT", "stores/a/1", `{"pin":1,"a":2}`).Is(201)
	bob.Do("PUT", "stores/a/2", `{"too":"much"}`).Fails(403, "quota_exceeded")
	bob.Do("PUT", "stores/b/1", `{}`).Fails(403, "no_grant")

	owner.Store(`"did":%q,"path":"*#pin","deny":"R"`, alice.DID)
	require.Equal(t, `{"a":2}`, string(bob.Do("GET", "stores/a/1", "").Is(200).Body))
	bar := owner.Store(`"did":"handle:alice.test","path":"*","deny":"R"`)
	bob.Do("GET", "stores/a/1", "").Fails(403, "denied")
	owner.Do("DELETE", "capabilities/"+bar, "").Is(204)

	alice.Do("DELETE", "capabilities/"+root, "").Fails(403, "no_grant")
	bob.Do("DELETE", "capabilities/"+child.Get("cap_id"), "").Fails(403, "no_grant")
	alice.Do("DELETE", "capabilities/"+child.Get("cap_id"), "").Is(204)
	bob.Do("GET", "stores/a/1", "").Fails(403, "no_grant")
}

func TestRevocationCascades(t *testing.T) {
	h, _, _ := start(t)
	for name, change := range map[string][2]string{
		"deleted":             {},
		"handed over":         {`"did":"did:key`, `"did":"did:other`},
		"no longer delegable": {"true", "false"},
	} {
		t.Run(name, func(t *testing.T) {
			owner := h.NewOwner().In(t)
			holder := owner.NewCaller()
			root := owner.Store(`"did":%q,"path":"a","allow":"R","delegable":true`, holder.DID)
			last := root
			for range 7 {
				next := owner.NewCaller()
				last, holder = holder.Do("POST", "capabilities", delegation(next, last, "a", "R")).Is(201).Get("cap_id"), next
			}
			require.Equal(t, "granted", holder.Reason("R", "a"))
			holder.Do("POST", "capabilities", delegation(holder, last, "a", "R")).Invalid("/parent")

			path := "capabilities/" + root
			if name == "deleted" {
				owner.Do("DELETE", path, "").Is(204)
			} else {
				owner.Do("PUT", path, strings.Replace(string(owner.Do("GET", path, "").Body), change[0], change[1], 1)).Is(200)
			}
			require.Equal(t, "no_grant", holder.Reason("R", "a"))
			require.Subset(t, []string{root}, owner.List("capabilities", "cap_id"))
		})
	}
}

func TestADenyOfAKeyFollowsItIntoDelegations(t *testing.T) {
	h, owner, bob := start(t)
	account := h.Directory.Create("", "")
	alice, key := owner.As(account), account.Key().Public().DID()
	root := owner.Store(`"did":%q,"path":"a/*","allow":"R","delegable":true`, alice.DID)
	// The key that it names is not the one that it signs with.
	disguised := strings.Replace(delegation(bob, root, "a/*", "R"), "{", fmt.Sprintf(`{"issuer_key":%q,`, bob.DID), 1)
	child := alice.Do("POST", "capabilities", disguised).Is(201).Get("cap_id")
	carol := owner.NewCaller()
	bob.Do("POST", "capabilities", delegation(carol, child, "a/*", "R")).Is(201)
	require.Equal(t, []string{"", key, ""}, owner.List("capabilities?issuer_keys=true", "issuer_key"))
	require.Equal(t, []string{"", "", ""}, owner.List("capabilities", "issuer_key"))

	owner.Store(`"did":%q,"path":"a/secret","deny":"R"`, key)
	owner.Do("PUT", "capabilities/"+child, delegation(bob, root, "*", "R")).Is(200)
	require.Equal(t, "granted denied denied", bob.Reason("R", "a/1")+" "+bob.Reason("R", "a/secret")+" "+carol.Reason("R", "a/secret"))

	owner.Store(`"did":"*","path":"*","deny":"C","object_filters":{"state":"draft"}`)
	alice.Do("POST", "capabilities", delegation(bob, root, "a/2", "R")).Is(201)
	owner.Store(`"did":%q,"path":"*","deny":"CRUDX"`, key)
	alice.Do("POST", "capabilities", delegation(owner.NewCaller(), root, "a/*", "R")).Fails(403, "denied")
	alice.Do("POST", "capabilities/"+root+"/secret", "").Fails(403, "denied")
	require.Equal(t, "denied", bob.Reason("R", "a/1"))
	alice.Do("DELETE", "capabilities/"+child, "").Is(204)
}
