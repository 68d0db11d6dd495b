package api_test

import (
	"fmt"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/caphub/caphub/internal/hubtest"
	"github.com/caphub/caphub/internal/node"
)

func ownerBytes(limit int64) func(*node.Config) { return func(c *node.Config) { c.OwnerBytes = limit } }

// fillQuota sends requests until one is refused for a quota, and returns how many passed.
func fillQuota(t *testing.T, send func(i int) *hubtest.Response) int {
	t.Helper()
	for i := range 500 {
		if response := send(i); response.Status >= 300 {
			response.Fails(403, "quota_exceeded")
			return i
		}
	}
	require.Fail(t, "no quota was reached")
	return 0
}

func TestAnOwnersBytesAreExactAcrossNodes(t *testing.T) {
	unlimited, owner, alice := start(t)
	const each = 1000 + 512 + len("collections/00") + len("{}")
	content := strings.Repeat("x", 1000)
	put := func(h *hubtest.Hub, i int) *hubtest.Response {
		return alice.At(h).Do("PUT", fmt.Sprintf("collections/%02d", i), content)
	}
	owner.Allow(alice, "collections/*", "C")
	put(unlimited, 98).Is(201)
	limited := unlimited.Another(ownerBytes(int64(12 * each)))
	nodes := []*hubtest.Hub{limited, limited.Another()}
	require.Equal(t, map[int]int{201: 4}, race(4, func(i int) *hubtest.Response { return put(nodes[i%2], 90+i) }))
	put(unlimited, 99).Is(201)

	statuses := race(20, func(i int) *hubtest.Response { return put(nodes[i%2], i) })
	require.Equal(t, map[int]int{201: 6, 403: 14}, statuses)
	alice.At(nodes[0]).Do("POST", "collections", "").Fails(403, "quota_exceeded")
	require.Equal(t, "granted", alice.At(nodes[0]).Reason("C", "collections/new"))
	nodes[0].NewOwner().Do("PUT", "profile", content).Is(201)

	owner.Do("DELETE", "collections/98", "").Is(204)
	put(nodes[0], 98).Is(201)
}

func TestAnOwnerOverItsBytesCanReadShrinkAndDelete(t *testing.T) {
	unlimited, owner, _ := start(t)
	large := strings.Repeat("x", 1<<20)
	owner.Do("PUT", "profile", large).Is(201)
	owner.Do("PUT", "stores/a/b", large).Is(201)
	owner.Store(`"did":"anyone","path":"*","allow":"CRU"`)
	owner = owner.At(unlimited.Another(ownerBytes(1 << 19)))

	refusal := owner.Do("PUT", "profile", large+"x").Fails(403, "quota_exceeded")
	require.Regexp(t, `^2 MiB are in use, .* limit of 0.5 MiB \(--owner-bytes\): delete some`, refusal.Get("detail"))
	refusal = owner.Anonymous().Do("PUT", "stores/a/c", "").Fails(403, "quota_exceeded")
	require.NotContains(t, refusal.Get("detail"), "2 MiB", "only the owner is told its total")
	require.Nil(t, refusal.Body.Member("request_access"), "no grant would help")
	owner.Do("PUT", "profile", large, `Hub-Object: {"tag":"new"}`).Fails(403, "quota_exceeded")
	require.Equal(t, large, string(owner.Do("GET", "profile", "").Is(200).Body))
	owner.Anonymous().Do("PUT", "profile", large).Is(200)
	owner.NewCaller().Do("PUT", "profile", large, "Content-Type: text/plain").Is(200)
	owner.Do("PUT", "profile", "less").Is(200)
	owner.Do("DELETE", "stores/a/b", "").Is(204)
	owner.Do("PUT", "stores/a/c", "room again").Is(201)
}

func TestAnOwnersBytesCountWhatHasNoContent(t *testing.T) {
	t.Parallel()
	h := hubtest.Start(t, ownerBytes(10_000))
	owner := h.NewOwner()
	require.Equal(t, 17, fillQuota(t, func(int) *hubtest.Response { return owner.Do("POST", "collections", "") }))

	owner = h.NewOwner()
	keys := fmt.Sprintf(`Hub-Object: {"k":"%04000d"}`, 0)
	require.Equal(t, 2, fillQuota(t, func(int) *hubtest.Response { return owner.Do("POST", "collections", "", keys) }))

	owner = h.NewOwner()
	for i := range 40 {
		path := fmt.Sprintf("collections/%0188d", i)
		owner.Do("PUT", path, "").Is(201)
		owner.Do("DELETE", path, "").Is(204)
	}
	require.Equal(t, 17, fillQuota(t, func(int) *hubtest.Response { return owner.Do("POST", "collections", "") }),
		"a delete gives back all that was counted")
}

func TestAStrangerCanStoreLittleForMadeUpOwners(t *testing.T) {
	h, owner, stranger := start(t)
	owner.Do("PUT", "profile", "x").Is(201)
	madeUp := func(i int) string { return fmt.Sprintf("/.identity/did:example:%d/handoffs", i) }
	sent := 0
	for stranger.Do("POST", madeUp(sent), "").Status != 429 {
		sent++
		require.Less(t, sent, 1500)
	}
	asked := race(20, func(i int) *hubtest.Response {
		return stranger.Do("POST", fmt.Sprintf("/.identity/did:example:%d/requests", i), `{"path":"a","allow":"R"}`)
	})
	require.Positive(t, asked[429])
	for range 5 {
		stranger.Do("POST", "handoffs", "").Is(201)
		h.NewOwner().Do("POST", "handoffs", "").Is(201)
	}
}
