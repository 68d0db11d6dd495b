package store

import (
	"context"
	"testing"
	"time"

	"github.com/google/uuid"
	"github.com/stretchr/testify/require"

	"github.com/caphub/caphub/capspec"
	"github.com/caphub/caphub/internal/pgtest"
)

func TestTheDeliveriesOfACommitThatFailsAreLookedForAllTheSame(t *testing.T) {
	t.Parallel()
	s := mustOpen(t, pgtest.URL(t))
	told := make(chan []string, 2)
	s.OnEnqueue(func(_ capspec.DID, targets []string) { told <- targets })
	ctx, hangUp := context.WithCancel(t.Context())
	err := s.Tree("did:example:alice").Transact(ctx, func(ctx context.Context, tx *Tx) error {
		defer hangUp()
		return tx.Enqueue(ctx, &Notice{
			Event:      Event{Path: newAsset(t, "").Path},
			Recipients: []Recipient{{ID: uuid.New(), Target: "somewhere", Subscriber: []byte{}}},
		})
	})
	require.ErrorIs(t, err, context.Canceled)
	require.Eventually(t, func() bool { return len(told) > 0 }, time.Minute, time.Millisecond)
	require.Equal(t, []string{"somewhere"}, <-told)
}
