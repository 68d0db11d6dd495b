package api

import (
	"bytes"
	"time"

	"github.com/caphub/caphub/internal/budget"
	"github.com/caphub/caphub/internal/share"
)

// memory bounds what a node's requests hold beyond [budget.Free] each.
type memory struct {
	// bodies is for those that are being read, and work for what is made of them. They are
	// apart so that slow senders cannot starve finished ones.
	bodies, work *budget.Budget
	// strangers takes the place of bodies for a caller without a grant, who is not to use up the owner's share.
	strangers *budget.Budget
}

// newMemory lets one owner have four of the largest bodies on their way, and one of them parsed.
// Another can then still store or read the largest asset.
func newMemory() memory {
	return memory{
		bodies:    budget.New(share.Rule{Most: 4 * maxBody, Reserve: 2 * maxBody}, 0),
		work:      budget.New(share.Rule{Most: parsedCopies * maxBody, Reserve: 3 * maxBody}, 5*time.Second),
		strangers: budget.New(share.Rule{Most: 8 * maxSmallBody, Reserve: 4 * maxSmallBody}, 0),
	}
}

// leaseMemory has what the request will hold count towards its owner, once that is known.
func (r *request) leaseMemory() {
	owner := string(r.call.Owner)
	r.bodyLease = r.memory.bodies.Lease(owner)
	r.call.Memory = r.memory.work.Lease(owner)
}

func (r *request) releaseMemory() {
	r.bodyLease.Release()
	r.call.Memory.Release()
}

// holdOnlyAnswer gives back all memory but that of an answer, which may wait in [request.settle]
// and for a slow reader. It reports whether there was room for the answer.
func (r *request) holdOnlyAnswer(size int64) bool {
	isStatic := r.call.Owner == "" // such as the console's files, which all readers share
	if size <= budget.Free || isStatic {
		r.releaseMemory()
		return true
	}
	r.bodyLease.Release()
	r.call.Memory.Shrink(size)
	// A page of a list has been made without a lease.
	uncovered := size - r.call.Memory.Held()
	if r.bodyLease.Hold(r.ctx, uncovered, 1) == nil {
		return true
	}
	// Uploads have filled the memory for bodies. An admin must still be able to find their grant.
	return !r.writes && r.call.Memory.Hold(r.ctx, size, 1) == nil
}

// specOverhead is what a spec takes up on its way to the database however short it is, with its
// event and its entry in the audit trail.
const specOverhead = 2 << 10

// specsBody is [request.body] for a list of at most maxSpecs specs.
func (r *request) specsBody(maxSpecs int) ([]byte, error) {
	data, err := r.receive(maxBody)
	if err != nil {
		return nil, err
	}
	// The memory must be set aside before the list is parsed. Each spec has at least one brace, and
	// each member of a team a colon.
	specs := min(bytes.Count(data, []byte("{")), maxSpecs)
	if bytes.Contains(data, []byte(`"teams"`)) {
		specs = min(bytes.Count(data, []byte(":")), 2*maxSpecs)
	}
	size := len(data) + specs*specOverhead/parsedCopies
	// To ask for the owner's whole share would be to wait for its slowest download.
	size = min(size, max(len(data), 4*maxBody/parsedCopies))
	return data, r.call.Memory.Hold(r.ctx, int64(size), parsedCopies)
}
