package api

import (
	"testing"

	"github.com/stretchr/testify/require"
)

func TestSharingCostsASmallRequestNoAllocation(t *testing.T) {
	r := &request{server: &server{memory: newMemory()}, ctx: t.Context()}
	r.call.Owner = "did:example:owner"
	allocations := testing.AllocsPerRun(100, func() {
		r.inFlight.all.Add(1)
		defer r.leaveFlight()
		r.leaseMemory()
		if r.countFor(party{owner: r.call.Owner}) != nil || r.call.Memory.Hold(r.ctx, 100, parsedCopies) != nil {
			t.Error("the request was refused")
		}
		r.holdOnlyAnswer(100)
	})
	require.Zero(t, allocations)
}
