package lease

import (
	"context"
	"sync"
	"time"

	"github.com/caphub/caphub/internal/store"
)

// Watcher finds out how long the leases of all nodes can be.
type Watcher struct {
	store *store.Store
	// own is the length of this node's leases. It is waited for even while it is not announced.
	own time.Duration

	mu sync.Mutex
	// seen has the last announcement of each length.
	seen map[time.Duration]sighting
}

// sighting is an announcement, and a time after it had committed.
type sighting struct {
	store.Announcement
	at time.Time
}

// NewWatcher returns the watcher of a node whose own leases have the given length.
func NewWatcher(s *store.Store, own time.Duration) *Watcher {
	return &Watcher{store: s, own: own, seen: map[time.Duration]sighting{}}
}

// Wait returns how long after its commit a change may be told of, if it committed before the call.
// If the database does not say, that is the wait for the longest lease that there can be.
func (w *Watcher) Wait(ctx context.Context) time.Duration {
	asked := time.Now()
	announced, err := w.store.Announcements(ctx)
	if err != nil {
		return withMargin(Max)
	}
	longest := w.own
	for _, announcement := range announced {
		if w.isOutOfUse(announcement, asked) {
			_ = w.store.WithdrawLease(ctx, announcement) // If this fails, the next call tries again.
		} else {
			longest = max(longest, announcement.Length)
		}
	}
	return withMargin(longest)
}

// isOutOfUse reports whether all leases that an announcement covers had run out by a time at
// which it was still the latest of its length.
func (w *Watcher) isOutOfUse(announcement store.Announcement, at time.Time) bool {
	w.mu.Lock()
	defer w.mu.Unlock()
	first := w.seen[announcement.Length]
	if first.Announcement != announcement {
		w.seen[announcement.Length] = sighting{announcement, time.Now()}
		return false
	}
	return at.Sub(first.at) > withMargin(term+announcement.Length)
}
