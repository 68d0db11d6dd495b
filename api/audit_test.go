package api_test

import (
	"fmt"
	"io"
	"net"
	"net/http"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/caphub/caphub/capspec"
	"github.com/caphub/caphub/client"
	"github.com/caphub/caphub/crudx"
	"github.com/caphub/caphub/internal/hubtest"
	"github.com/caphub/caphub/internal/node"
)

func TestTheTrailHasEveryChangeAndRefusalAndNoSecret(t *testing.T) {
	h, owner, _ := start(t)
	alice := owner.As(h.Directory.Create("alice.test", ""))
	const callback = `"ext":{"callbacks":[{"events":"C","uri":"https://hooks.test/hush?key=hush","headers":{"Authorization":"hush"}}]}`
	id := owner.Store(`"did":"handle:*.other","path":"profile","allow":"R",%s`, callback)
	alice.Do("GET", "profile?password=hush", "").Is(403)
	require.Equal(t, "no_grant", alice.Reason("R", "profile"))
	owner.Do("PUT", "capabilities/"+id, `{"did":"handle:*.other","path":"profile","allow":"RU"}`).Is(200)
	owner.Do("DELETE", "capabilities/"+id, "").Is(204)
	owner.Do("POST", "capabilities", `[{"did":"*","path":"x","allow":1},{"cap_id":"`+id+`","did":"*","path":"x","allow":1}]`).Is(409)
	since := time.Now().UTC().Format(time.RFC3339Nano)
	owner.Do("POST", "requests/"+ask(alice, `"path":"a",`+callback).Get("id")+"/reject", "").Is(200)
	h.Stop() // which writes the last batch
	owner = owner.At(h.Another())

	require.ElementsMatch(t, []string{
		"spec.created", "spec.updated", "spec.deleted", "decision.refused", "request.created", "request.rejected",
	}, owner.List("audit", "kind"))
	require.NotContains(t, string(owner.Do("GET", "audit", "").Body), "hush")
	changed := owner.Do("GET", "audit?kind=spec.updated&cap_id="+id, "").Is(200)
	require.Equal(t, []string{string(owner.DID), "-R---", "-RU--"},
		[]string{changed.Get("0/actor"), changed.Get("0/before/allow"), changed.Get("0/after/allow")})
	refusal := owner.Do("GET", "audit?kind=decision&path=profile&did="+string(alice.DID), "").Is(200)
	require.Equal(t, []string{"alice.test", "read", "no_grant"},
		[]string{refusal.Get("0/handle"), refusal.Get("0/operation"), refusal.Get("0/reason")})
	require.Equal(t, []string{"request.rejected", "request.created"}, owner.List("audit?since="+since, "kind"))
	require.Len(t, owner.List("audit?until="+since, "kind"), 4)
	owner.Do("GET", "audit?kind=everything", "").Fails(400, "malformed")

	h.Another(func(c *node.Config) { c.AuditRetention = time.Nanosecond })
	hubtest.Eventually(t, "the trail is pruned", func() bool { return len(owner.List("audit", "seq")) == 0 })
}

func TestTheTrailIsFollowedWithoutGapsWhileItGrows(t *testing.T) {
	h, owner, alice := start(t)
	nodes := []*hubtest.Hub{h, h.Another()}
	const writes = 120
	written := make(chan map[int]int)
	go func() {
		written <- race(writes, func(i int) *hubtest.Response {
			return []*hubtest.Caller{owner, alice}[i%2].At(nodes[i/2%2]).Do("POST", "capabilities", `{"did":"user:a","path":"a","allow":1}`)
		})
	}()
	last := 0
	hubtest.Eventually(t, "every entry is seen", func() bool {
		for _, seq := range owner.List(fmt.Sprint("audit?order=oldest&limit=7&cursor=", last), "seq") {
			last++
			require.Equal(t, strconv.Itoa(last), seq)
		}
		return last == writes
	})
	require.Equal(t, map[int]int{201: writes / 2, 403: writes / 2}, <-written)
}

func TestAFloodOfDecisionsIsBoundedAndCounted(t *testing.T) {
	t.Parallel()
	h := hubtest.Start(t, func(c *node.Config) { c.AuditDecisions = true })
	owner := h.NewOwner()
	alice := owner.NewCaller()
	owner.Do("PUT", "profile", "x").Is(201) // An owner without data gets no decisions in its trail.
	const flood = 50_000
	for range flood / 1000 {
		_, err := alice.CheckAll(t.Context(), slices.Repeat([]capspec.Envelope{{Operation: crudx.Read, Path: path(t, "a")}}, 1000)...)
		require.NoError(t, err)
	}
	h.Stop()
	owner = owner.At(h.Another(func(c *node.Config) { c.AuditDecisions = false }))

	counts := map[string]int{}
	for entry, err := range owner.Audit(t.Context(), client.AuditFilter{}) {
		require.NoError(t, err)
		counts[entry.Kind] += max(entry.Count, 1)
	}
	require.Positive(t, counts["decision.dropped"])
	require.Equal(t, flood+1, counts["decision.checked"]+counts["decision.allowed"]+counts["decision.dropped"])
}

func path(t *testing.T, s string) capspec.Path {
	p, err := capspec.ParsePath("", s)
	require.NoError(t, err)
	return p
}

func TestMetrics(t *testing.T) {
	t.Parallel()
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	require.NoError(t, err)
	owner := hubtest.Start(t, func(c *node.Config) { c.Metrics = listener }).NewOwner()
	owner.Store(`"did":"*","path":"a","allow":1`)
	owner.NewCaller().Reason("C", "a")
	require.Equal(t, "mine", owner.Do("GET", "/readyz", "", "X-Request-ID: mine").Is(200).Header.Get("X-Request-ID"))
	owner.Do("GET", "/metrics", "").Is(404)

	text := scrape(t, listener)
	for _, line := range []string{
		`caphub_decisions_total{reason="granted"} 1`, "caphub_rules_owners 1",
		`caphub_request_duration_seconds_count{method="POST",route="/.identity/:did/capabilities",status="201"} 1`,
	} {
		require.Contains(t, strings.Split(text, "\n"), line)
	}
	require.NotContains(t, text, "did:key")
}

// scrape returns the metrics of a node.
func scrape(t *testing.T, metrics net.Listener) string {
	resp, err := http.Get("http://" + metrics.Addr().String() + "/metrics")
	require.NoError(t, err)
	defer resp.Body.Close()
	text, err := io.ReadAll(resp.Body)
	require.NoError(t, err)
	return string(text)
}
