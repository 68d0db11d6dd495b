// Package budget bounds the memory that requests in flight may hold, and shares it among owners.
package budget

import (
	"context"
	"time"

	"github.com/caphub/caphub/internal/problem"
	"github.com/caphub/caphub/internal/share"
)

// Free is what a request may hold without asking, so that large bodies never
// shut out ordinary requests.
const Free = 64 << 10

// ErrFull is the error of a request that there is no memory for.
var ErrFull = problem.New(problem.Overloaded, "the hub holds too many large bodies at the moment: try again in a second")

// Budget is a number of bytes that requests share.
type Budget struct {
	bytes *share.Pool
	// most is what one owner, and so one lease, can hold.
	most    int64
	maxWait time.Duration
}

// New returns a budget of the bytes in rule. A request waits for its part no longer than maxWait.
func New(rule share.Rule, maxWait time.Duration) *Budget {
	return &Budget{bytes: share.NewPool(rule), most: rule.Most, maxWait: maxWait}
}

// Lease is one request's part of a budget. It is not for concurrent use.
type Lease struct {
	budget *Budget
	owner  string
	held   int64
}

// Lease returns a lease that holds nothing yet, and will count towards the owner's share.
func (b *Budget) Lease(owner string) Lease { return Lease{budget: b, owner: owner} }

// Hold grows the lease to size times copies bytes, or to all that an owner can hold if that is less.
// A size of up to [Free] takes nothing. If the bytes do not come free in time, the error is [ErrFull].
func (l *Lease) Hold(ctx context.Context, size int64, copies int64) error {
	if size <= Free {
		return nil
	}
	more := min(size*copies, l.budget.most) - l.held
	if more <= 0 {
		return nil
	}
	if !l.budget.take(ctx, l.owner, more) {
		return ErrFull
	}
	l.held += more
	return nil
}

func (b *Budget) take(ctx context.Context, owner string, bytes int64) bool {
	if b.bytes.TryTake(owner, bytes) {
		return true
	}
	if b.maxWait == 0 {
		return false
	}
	ctx, cancel := context.WithTimeout(ctx, b.maxWait)
	defer cancel()
	return b.bytes.Take(ctx, owner, bytes) == nil
}

// Held returns the bytes that the lease holds.
func (l *Lease) Held() int64 { return l.held }

// Shrink gives back what the lease holds beyond size.
func (l *Lease) Shrink(size int64) {
	if l.held > size {
		l.budget.bytes.Return(l.owner, l.held-size)
		l.held = size
	}
}

// Release gives back what the lease holds.
func (l *Lease) Release() { l.Shrink(0) }
