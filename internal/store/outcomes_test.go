package store

import (
	"testing"
	"time"

	"github.com/google/uuid"
	"github.com/stretchr/testify/require"

	"github.com/caphub/caphub/internal/pgtest"
)

func TestAFullLogOfAttemptsDropsItsOldest(t *testing.T) {
	t.Parallel()
	s := mustOpen(t, pgtest.URL(t))
	spec := uuid.New()
	to := Endpoint{"did:example:a", PullTarget(spec)}
	storePending(t, s, to.Owner, spec, 1, 0)
	logged := func() *LoggedDelivery {
		log, err := s.Tree(to.Owner).Deliveries(t.Context(), DeliveryFilter{}, uuid.Nil, 1)
		require.NoError(t, err)
		return log.Items[0]
	}
	// Each attempt has its number as its duration.
	requireAttemptsUpTo := func(last int64) {
		t.Helper()
		attempts := logged().Attempts
		require.Len(t, attempts, keptAttempts)
		require.Equal(t, last-keptAttempts+1, attempts[0].DurationMS)
		require.Equal(t, last, attempts[keptAttempts-1].DurationMS)
	}

	outcome := &Outcome{
		Endpoint: to, ID: logged().ID, Status: DeliveryPending,
		Pause: Pause{For: time.Hour, WaitingFor: WaitRecovery},
	}
	for n := range int64(keptAttempts + 1) {
		outcome.Attempt = &Attempt{DurationMS: n + 1}
		require.NoError(t, s.Record(t.Context(), []*Outcome{outcome}))
	}
	requireAttemptsUpTo(keptAttempts + 1)

	require.NoError(t, s.FailOverdue(t.Context(), 0, Attempt{DurationMS: keptAttempts + 2}))
	require.Equal(t, DeliveryFailed, logged().Status)
	requireAttemptsUpTo(keptAttempts + 2)
}
