package api_test

import (
	"fmt"
	"runtime"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/caphub/caphub/internal/hubtest"
)

func liveHeap() int {
	runtime.GC()
	runtime.GC() // It takes two to empty a sync.Pool.
	var stats runtime.MemStats
	runtime.ReadMemStats(&stats)
	return int(stats.HeapAlloc)
}

// It measures the whole process, and so does not run in parallel.
func TestALargeChangeInHandKeepsNoEventOrEntryForEachSpec(t *testing.T) {
	const specs = 8000
	h := hubtest.Start(t)
	owner := h.NewOwner()
	owner.Do("POST", "capabilities", aSpec).Is(201)
	items := make([]string, specs)
	for i := range items {
		items[i] = fmt.Sprintf(`{"did":"did:example:%d","path":"docs/*","allow":"R"}`, i)
	}
	body := "[" + strings.Join(items, ",") + "]"
	holder := holdLock(t, h, `SELECT FROM audit_heads FOR UPDATE`)

	before := liveHeap()
	answers := sendMany(t, owner, 1, "PUT", "sources/s", body)
	hubtest.Eventually(t, "the change has come to the trail", func() bool { return holder.waiting() > 0 })
	perSpec := (liveHeap() - before) / specs
	t.Logf("%d bytes a spec", perSpec)
	require.Less(t, perSpec, 1500)
	holder.release()
	require.Equal(t, 200, readStatus(t, answers[0]))
}
