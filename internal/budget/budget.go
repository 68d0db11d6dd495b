// Package budget bounds the memory that requests in flight may hold.
package budget

import (
	"context"
	"time"

	"golang.org/x/sync/semaphore"

	"github.com/caphub/caphub/internal/problem"
)

// Free is what a request may hold without asking, so that large bodies never
// shut out ordinary requests.
const Free = 64 << 10

// Budget is a number of bytes that requests share.
type Budget struct {
	bytes   *semaphore.Weighted
	size    int64
	maxWait time.Duration
}

// New returns a budget of size bytes. A request waits for its share no longer than maxWait.
func New(size int64, maxWait time.Duration) *Budget {
	return &Budget{bytes: semaphore.NewWeighted(size), size: size, maxWait: maxWait}
}

// Lease is one request's part of a budget. It is not for concurrent use.
type Lease struct {
	budget *Budget
	held   int64
}

// Lease returns a lease that holds nothing yet.
func (b *Budget) Lease() Lease { return Lease{budget: b} }

// Hold grows the lease to size times copies bytes, or to the whole budget if that is less.
// A size of up to [Free] takes nothing. If the bytes do not come free in time, the
// error is [problem.Overloaded].
func (l *Lease) Hold(ctx context.Context, size int64, copies int64) error {
	if size <= Free {
		return nil
	}
	more := min(size*copies, l.budget.size) - l.held
	if more <= 0 {
		return nil
	}
	if !l.budget.bytes.TryAcquire(more) {
		ctx, cancel := context.WithTimeout(ctx, l.budget.maxWait)
		defer cancel()
		if l.budget.bytes.Acquire(ctx, more) != nil {
			return problem.New(problem.Overloaded, "the hub holds too many large bodies at the moment: try again in a second")
		}
	}
	l.held += more
	return nil
}

// Release gives back what the lease holds.
func (l *Lease) Release() {
	if l.held > 0 {
		l.budget.bytes.Release(l.held)
		l.held = 0
	}
}
