//go:build linux

package e2e

import (
	"math"
	"slices"
	"sync"
	"testing"
	"time"

	"github.com/anishathalye/porcupine"
	"github.com/google/uuid"
	"github.com/stretchr/testify/require"
)

// outcome is a request about one spec together with its answer.
type outcome string

const (
	granted outcome = "granted"
	revoked outcome = "revoked"
	// missing is a revocation or a read that found no such spec, and found a read that did.
	missing outcome = "missing"
	found   outcome = "found"
	allowed outcome = "allowed"
	refused outcome = "refused"

	// A write that failed may take effect at any later time, or never.
	grantFailed  outcome = "grant failed"
	revokeFailed outcome = "revoke failed"
	// A check or a read that failed says nothing.
	checkFailed outcome = "check failed"
	readFailed  outcome = "read failed"
)

type event struct {
	spec    uuid.UUID
	outcome outcome
	// leased says that the node had a lease.
	leased bool
}

func (e event) isCheck() bool { return e.outcome == allowed || e.outcome == refused }

// specModel has, for each spec, the state of whether it is stored. A spec is granted
// once and is the only one on its path, so that each can be judged by itself.
var specModel = porcupine.Model{
	Init: func() any { return false },
	Step: func(state, input, _ any) (possible bool, next any) {
		stored := state.(bool)
		switch input.(event).outcome {
		case granted, grantFailed:
			return true, true
		case revoked:
			return stored, false
		case revokeFailed:
			return true, false
		case allowed, found:
			return stored, stored
		case missing, refused:
			return !stored, stored
		case checkFailed, readFailed: // never recorded, since they say nothing
		}
		return false, stored
	},
}

// history records events, each with the span of its request.
type history struct {
	mu         sync.Mutex
	operations []porcupine.Operation
}

func (h *history) add(node int, e event, called, returned time.Duration) {
	switch e.outcome {
	case checkFailed, readFailed:
		return
	case grantFailed, revokeFailed: // to come after all else is never to happen
		returned = math.MaxInt64
	case granted, revoked, missing, found, allowed, refused: // recorded as they were
	}
	h.mu.Lock()
	defer h.mu.Unlock()
	h.operations = append(h.operations, porcupine.Operation{ClientId: node, Input: e, Call: int64(called), Return: int64(returned)})
}

// violation returns operations of a spec that break the promise of freshness, or nil.
// No request may be under way.
func (h *history) violation(t *testing.T) []porcupine.Operation {
	bySpec := map[uuid.UUID][]porcupine.Operation{}
	for _, op := range h.operations {
		spec := op.Input.(event).spec
		bySpec[spec] = append(bySpec[spec], op)
	}
	for _, ofSpec := range bySpec {
		for _, operations := range promisedOrders(ofSpec) {
			result := porcupine.CheckOperationsTimeout(specModel, operations, time.Minute)
			require.NotEqual(t, porcupine.Unknown, result, "the checker gave up on %d operations", len(operations))
			if result == porcupine.Illegal {
				return operations
			}
		}
	}
	return nil
}

// promisedOrders returns the sets of operations that must each be linearizable. One is all but
// the leased checks. A leased check must only agree with what has been acknowledged: while a
// change is under way, it may differ from any other check.
func promisedOrders(operations []porcupine.Operation) [][]porcupine.Operation {
	var acknowledgements, unleasedChecks, leasedChecks []porcupine.Operation
	for _, op := range operations {
		switch e := op.Input.(event); {
		case !e.isCheck():
			acknowledgements = append(acknowledgements, op)
		case e.leased:
			leasedChecks = append(leasedChecks, op)
		default:
			unleasedChecks = append(unleasedChecks, op)
		}
	}
	orders := [][]porcupine.Operation{slices.Concat(acknowledgements, unleasedChecks)}
	for _, check := range leasedChecks {
		orders = append(orders, append(slices.Clip(acknowledgements), check))
	}
	return orders
}

func TestModel(t *testing.T) {
	t.Parallel()
	for name, c := range map[string]struct {
		oneByOne []outcome
		legal    bool
	}{
		"a whole life":                     {[]outcome{refused, granted, allowed, revoked, refused, missing}, true},
		"allowed after a revocation":       {[]outcome{granted, revoked, allowed}, false},
		"refused after a grant":            {[]outcome{granted, refused}, false},
		"a lost grant":                     {[]outcome{granted, missing}, false},
		"a failed check":                   {[]outcome{granted, checkFailed}, true},
		"a failed grant that never lands":  {[]outcome{grantFailed, refused, missing}, true},
		"a failed grant that lands late":   {[]outcome{grantFailed, missing, allowed}, true},
		"a failed revocation that lands":   {[]outcome{granted, revokeFailed, allowed, refused}, true},
		"a failed revocation that is lost": {[]outcome{granted, revokeFailed, refused, allowed}, false},
	} {
		var h history
		for i, o := range c.oneByOne {
			h.add(0, event{outcome: o}, time.Duration(2*i), time.Duration(2*i+1))
		}
		require.Equal(t, c.legal, h.violation(t) == nil, name)
	}
}

func TestALeasedCheckMayLagOnlyUntilAChangeIsToldOf(t *testing.T) {
	t.Parallel()
	for name, c := range map[string]struct {
		first         outcome
		leased, legal bool
	}{
		"after another check":             {refused, true, true},
		"after another, with no lease":    {refused, false, false},
		"after a read that found it gone": {missing, true, false},
	} {
		var h history
		h.add(0, event{outcome: granted}, 0, 1)
		h.add(0, event{outcome: revoked}, 2, 100)
		h.add(1, event{outcome: c.first}, 10, 11)
		h.add(2, event{outcome: allowed, leased: c.leased}, 20, 21)
		require.Equal(t, c.legal, h.violation(t) == nil, name)
	}
}
