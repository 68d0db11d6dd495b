package lease

import (
	"context"
	"log/slog"
	"sync/atomic"
	"time"

	"golang.org/x/time/rate"

	"github.com/caphub/caphub/internal/store"
)

const (
	// term is how long an announcement lets its node take leases.
	term = 10 * time.Second
	// retryPause is the least time between two announcements, which matters while they fail.
	retryPause = time.Second
)

// Announcer keeps the length of this node's leases announced, for as long as it takes any.
type Announcer struct {
	store  *store.Store
	length time.Duration
	log    *slog.Logger

	// began is when the last announcement that committed began, or nil.
	began atomic.Pointer[time.Time]
	// busy says that an announcement is under way, or has just failed.
	busy     atomic.Bool
	warnings rate.Sometimes
}

// NewAnnouncer returns the announcer of a length, which is 0 for a node that takes no leases.
func NewAnnouncer(s *store.Store, length time.Duration, log *slog.Logger) *Announcer {
	a := &Announcer{store: s, length: length, log: log}
	a.warnings.Interval = time.Minute
	return a
}

// Length returns that of this node's leases.
func (a *Announcer) Length() time.Duration { return a.length }

// Covers reports whether a read that begins now may be leased. When the announcement is half
// used up, it makes another in the background.
func (a *Announcer) Covers(now time.Time) bool {
	if a.length == 0 {
		return false
	}
	began := a.began.Load()
	isDue := began == nil || !Within(term/2, *began, now)
	if isDue && a.busy.CompareAndSwap(false, true) {
		go a.renew()
	}
	return began != nil && Within(term, *began, now)
}

// Doubt ends the present announcement. It is for when the database may be another one, which
// may never have got it.
func (a *Announcer) Doubt() { a.began.Store(nil) }

// Announce makes an announcement now, unless the node takes no leases.
func (a *Announcer) Announce(ctx context.Context) error {
	if a.length == 0 {
		return nil
	}
	began := time.Now()
	if err := a.store.AnnounceLease(ctx, a.length); err != nil {
		return err
	}
	a.began.Store(&began)
	return nil
}

func (a *Announcer) renew() {
	defer a.busy.Store(false)
	if err := a.Announce(context.Background()); err != nil {
		a.warnings.Do(func() { a.log.Warn("checks may be slower, since the lease cannot be announced", "error", err) })
		time.Sleep(retryPause)
	}
}
