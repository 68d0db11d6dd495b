//go:build linux

package e2e

import (
	"testing"
	"time"

	"github.com/google/uuid"
	"github.com/stretchr/testify/require"

	"github.com/caphub/caphub/capspec"
	"github.com/caphub/caphub/client"
	"github.com/caphub/caphub/internal/hubtest"
	"github.com/caphub/caphub/internal/pgtest"
)

func TestARetryKeepsItsTimeThroughAKill(t *testing.T) {
	t.Parallel()
	s := newServer(t, "--database-url", pgtest.URL(t), "--retry-schedule", "5s")
	start(s)
	owner, subscriber := s.localOwner(), hubtest.NewSubscriber(t)
	subscribe(t, owner, "profile", subscriber.URL)
	_, err := owner.Put(t.Context(), client.Target{Path: pathOf("profile")}, client.Content{Bytes: []byte("x")})
	require.NoError(t, err)
	subscriber.Next().Answer(500, "")
	await := func(condition func(client.Delivery) bool) (found client.Delivery) {
		hubtest.Eventually(t, "the log has caught up", func() bool {
			log, err := client.Collect(owner.Deliveries(t.Context(), client.DeliveryFilter{}))
			require.NoError(t, err)
			found = log[0]
			return condition(found)
		})
		return found
	}
	due := await(func(d client.Delivery) bool { return d.WaitingFor == client.WaitRetry }).NextAttemptAt

	s.killAndRestart()
	// No lease of the dead node lies on it, so nothing but its own time holds it back.
	after := await(func(client.Delivery) bool { return true })
	require.True(t, after.NextAttemptAt.Equal(due) || time.Now().After(due), "%+v", after)
	subscriber.Next().Answer(200, "")
	attempts := await(func(d client.Delivery) bool { return d.Status == client.DeliveryDelivered }).Attempts
	require.False(t, attempts[1].At.Before(due))
	t.Logf("the retry came %s after its time", attempts[1].At.Sub(due))
}

func TestPullsSurviveKills(t *testing.T) {
	s := newServer(t, "--database-url", pgtest.URL(t))
	start(s)
	owner, key := s.localOwner(), newKey(t)
	spec := grant(t, owner, `"did":%q,"path":"stores/*","ext":{"callbacks":[{"events":"C","pull":true}]}`, key.DID())
	subscriber := s.client(owner.Owner, key)

	heard, acknowledged := map[capspec.Path]string{}, map[uuid.UUID]bool{}
	var toAcknowledge []uuid.UUID
	pull := func() {
		pulled, err := subscriber.Pull(t.Context(), spec.ID,
			client.PullOptions{Ack: toAcknowledge, Wait: 100 * time.Millisecond, Limit: 20})
		if err != nil {
			if !isOutage(err) && !t.Failed() {
				t.Errorf("a pull was refused: %v", err)
			}
			time.Sleep(afterFailure)
			return
		}
		for _, id := range toAcknowledge {
			acknowledged[id] = true
		}
		toAcknowledge = nil
		for _, p := range pulled {
			if acknowledged[p.ID] {
				t.Errorf("%s came again after its acknowledgement", p.ID)
			}
			heard[p.Notification.Data.Path] = p.Notification.Data.Object.Get("version").String()
			toAcknowledge = append(toAcknowledge, p.ID)
		}
	}
	stopPulling := repeat(t, pull)
	w := startWriters(t, owner)
	for range 3 {
		w.awaitMore(100)
		s.killAndRestart()
	}
	w.awaitMore(100)
	stored := w.requireStored()

	// What a kill cut off on its way comes again when its minute is over.
	t.Parallel() // Only now, so that the minute passes while other tests run.
	awaitNonePending(t, owner)
	stopPulling()
	require.Equal(t, stored, heard)
}
