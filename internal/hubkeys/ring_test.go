package hubkeys

import (
	"context"
	"errors"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/caphub/caphub/internal/store"
)

// ringOf returns a ring that has just read a history, and reads with read from now on.
func ringOf(h *history, read func(context.Context) (store.HubKeys, error)) *Ring {
	ring := &Ring{read: read}
	_, err := ring.keep(h.HubKeys, time.Now())
	require.NoError(h.t, err)
	return ring
}

func TestARingReadsOnlyWhenItIsUsedAndOnceForAll(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		h := newHistory(t)
		reads := 0
		ring := ringOf(h, func(context.Context) (store.HubKeys, error) {
			reads++
			time.Sleep(time.Millisecond)
			return h.HubKeys, nil
		})
		h.rotate(Rotation{Names: Names(), Leaked: true})
		time.Sleep(time.Hour)
		require.Zero(t, reads)

		use := func() {
			current, err := ring.Current(t.Context())
			if assert.NoError(t, err) {
				assert.Equal(t, 2, current.Identity[0].Generation)
			}
		}
		var users sync.WaitGroup
		for range 10 {
			users.Go(use)
		}
		users.Wait()
		time.Sleep(MaxAge / 2)
		use()
		require.Equal(t, 1, reads)
	})
}

func TestARingThatCannotReadHasNoKeys(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		h := newHistory(t)
		down := errors.New("down")
		ring := ringOf(h, func(context.Context) (store.HubKeys, error) { return store.HubKeys{}, down })
		time.Sleep(MaxAge)
		_, err := ring.Current(t.Context())
		require.ErrorIs(t, err, down)

		ring.read = func(ctx context.Context) (store.HubKeys, error) {
			<-ctx.Done()
			return store.HubKeys{}, ctx.Err()
		}
		_, err = ring.Current(t.Context())
		require.ErrorIs(t, err, context.DeadlineExceeded)

		ring.read = func(context.Context) (store.HubKeys, error) { return h.HubKeys, nil }
		_, err = ring.Current(t.Context())
		require.NoError(t, err)
	})
}

func TestAnUnreadableKeyIsNamedAndCanBeReplaced(t *testing.T) {
	h := newHistory(t)
	h.Keys[0].Material = []byte("damaged")
	_, err := parseSet(h.HubKeys)
	require.ErrorContains(t, err, `"caphub rotate-keys identity --leaked" replaces it`)
	h.rotate(Rotation{Names: []Name{Identity}, Leaked: true})
	_, err = parseSet(h.HubKeys)
	require.NoError(t, err)
}
