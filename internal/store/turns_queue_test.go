package store

import (
	"context"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
)

func TestAChangeThatHangsDoesNotKeepTheNextFromTheLock(t *testing.T) {
	t.Parallel()
	tree := Tree{store: &Store{queueLimit: time.Millisecond}, did: "did:example:alice"}
	leaveFirst, _, err := tree.QueueForRules(t.Context())
	require.NoError(t, err)
	defer leaveFirst()

	leave, waited, err := tree.QueueForRules(t.Context())
	require.NoError(t, err)
	require.True(t, waited)
	leave()

	gone, cancel := context.WithCancel(t.Context())
	cancel()
	_, _, err = tree.QueueForRules(gone)
	require.ErrorIs(t, err, context.Canceled)
}
