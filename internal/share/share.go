// Package share divides what a node has little of among owners, so that none can take it all.
//
// A fixed slice for each would waste most of it on a hub with one owner. So an owner may take
// most of what is there, but has to leave a reserve, which grows with what it holds. The next
// owner takes most of that reserve and leaves a smaller one, and so on.
package share

// Rule says how much one owner may hold.
type Rule struct {
	// Most is what an owner may hold while no other holds anything.
	Most int64
	// Reserve is what it then leaves to the others.
	Reserve int64
}

// Total is what all owners may hold together.
func (r Rule) Total() int64 { return r.Most + r.Reserve }

// Allows reports whether an owner may hold own, if that brings all owners together to all.
func (r Rule) Allows(own, all int64) bool {
	free := r.Total() - all
	return own*r.Reserve <= free*r.Most
}
