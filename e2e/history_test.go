//go:build linux

package e2e

import (
	"maps"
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
	// missing is a revocation that found no such spec.
	missing outcome = "missing"
	allowed outcome = "allowed"
	refused outcome = "refused"

	// A write that failed may take effect at any later time, or never.
	grantFailed  outcome = "grant failed"
	revokeFailed outcome = "revoke failed"
	// A check that failed says nothing.
	checkFailed outcome = "check failed"
)

type event struct {
	spec    uuid.UUID
	outcome outcome
}

// specModel has, for each spec, the state of whether it is stored. A spec is granted
// once and is the only one on its path, so that each can be judged by itself.
var specModel = porcupine.Model{
	Partition: func(history []porcupine.Operation) [][]porcupine.Operation {
		bySpec := map[uuid.UUID][]porcupine.Operation{}
		for _, op := range history {
			spec := op.Input.(event).spec
			bySpec[spec] = append(bySpec[spec], op)
		}
		return slices.Collect(maps.Values(bySpec))
	},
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
		case allowed:
			return stored, stored
		case missing, refused:
			return !stored, stored
		case checkFailed: // never recorded, since it says nothing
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
	case checkFailed:
		return
	case grantFailed, revokeFailed: // to come after all else is never to happen
		returned = math.MaxInt64
	case granted, revoked, missing, allowed, refused: // recorded as they were
	}
	h.mu.Lock()
	defer h.mu.Unlock()
	h.operations = append(h.operations, porcupine.Operation{ClientId: node, Input: e, Call: int64(called), Return: int64(returned)})
}

// violation returns the operations of a spec that cannot be put in any order, or
// nil. No request may be under way.
func (h *history) violation(t *testing.T) []porcupine.Operation {
	for _, operations := range specModel.Partition(h.operations) {
		result := porcupine.CheckOperationsTimeout(specModel, operations, time.Minute)
		require.NotEqual(t, porcupine.Unknown, result, "the checker gave up on %d operations", len(operations))
		if result == porcupine.Illegal {
			return operations
		}
	}
	return nil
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
