package lease

import (
	"log/slog"
	"os"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/caphub/caphub/internal/pgtest"
	"github.com/caphub/caphub/internal/store"
)

func TestMain(m *testing.M) { os.Exit(pgtest.Main(m)) }

func openStore(t *testing.T) *store.Store {
	s, err := store.Open(t.Context(), pgtest.URL(t), slog.New(slog.DiscardHandler))
	require.NoError(t, err)
	t.Cleanup(s.Close)
	return s
}

func announce(t *testing.T, s *store.Store, length time.Duration) *Announcer {
	a := NewAnnouncer(s, length, slog.New(slog.DiscardHandler))
	require.NoError(t, a.Announce(t.Context()))
	return a
}

// age moves all that a watcher has seen into the past.
func (w *Watcher) age(by time.Duration) {
	for length, seen := range w.seen {
		seen.at = seen.at.Add(-by)
		w.seen[length] = seen
	}
}

func TestALeaseEndsByEitherClock(t *testing.T) {
	t.Parallel()
	const length = 10 * time.Millisecond
	require.True(t, bothWithin(length, length-1, length-1))
	require.False(t, bothWithin(length, length, length))
	require.False(t, bothWithin(length, 1, time.Hour), "the machine was suspended")
	require.False(t, bothWithin(length, time.Hour, 1), "the wall clock was set back")
}

func TestAChangeWaitsForTheLongestLeaseAndAFifth(t *testing.T) {
	t.Parallel()
	s := openStore(t)
	announce(t, s, 0)
	require.Zero(t, NewWatcher(s, 0).Wait(t.Context()))
	require.Equal(t, 6*time.Millisecond, NewWatcher(s, 5*time.Millisecond).Wait(t.Context()))

	announce(t, s, 100*time.Millisecond)
	announce(t, s, 10*time.Millisecond)
	require.Equal(t, 120*time.Millisecond, NewWatcher(s, 0).Wait(t.Context()))

	s.Close()
	require.Equal(t, 1200*time.Millisecond, NewWatcher(s, 0).Wait(t.Context()), "without the database")
}

func TestAnAnnouncementCountsUntilItHasStoodStillForItsTermAndLength(t *testing.T) {
	t.Parallel()
	s := openStore(t)
	a := announce(t, s, time.Second)
	const wait = 1200 * time.Millisecond
	w := NewWatcher(s, 0)
	require.Equal(t, wait, w.Wait(t.Context()))

	w.age(time.Hour)
	require.NoError(t, a.Announce(t.Context()))
	require.Equal(t, wait, w.Wait(t.Context()), "it was made anew")

	seen := w.seen[time.Second]
	require.False(t, w.isOutOfUse(seen.Announcement, seen.at.Add(term+time.Second)), "its last lease may still run")

	w.age(time.Hour)
	require.Zero(t, w.Wait(t.Context()))
	require.Zero(t, NewWatcher(s, 0).Wait(t.Context()), "the other nodes need not find that out")
}

func TestAWithdrawalSparesANewerAnnouncement(t *testing.T) {
	t.Parallel()
	s := openStore(t)
	a := announce(t, s, time.Second)
	old, err := s.Announcements(t.Context())
	require.NoError(t, err)
	require.NoError(t, a.Announce(t.Context()))
	require.NoError(t, s.WithdrawLease(t.Context(), old[0]))
	require.NotZero(t, NewWatcher(s, 0).Wait(t.Context()))
}

func TestANodeThatSleptThroughItsTermTakesNoLeaseUntilItHasAnnouncedAgain(t *testing.T) {
	t.Parallel()
	s := openStore(t)
	a := announce(t, s, time.Second)
	first := *a.began.Load()
	require.True(t, a.Covers(first))
	require.Equal(t, first, *a.began.Load())

	require.False(t, a.Covers(first.Add(term)))
	renewed := func() bool { return a.began.Load().After(first) }
	require.Eventually(t, renewed, time.Minute, time.Millisecond)

	s.Close()
	a.Doubt()
	require.False(t, a.Covers(time.Now()))
}
