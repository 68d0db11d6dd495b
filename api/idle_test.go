package api_test

import (
	"net/http"
	"testing"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/stretchr/testify/require"

	"github.com/caphub/caphub/internal/hubtest"
	"github.com/caphub/caphub/internal/node"
)

// awaitSilence waits until no node has sent anything for longer than any of its loops pauses while awake.
func awaitSilence(t *testing.T, h *hubtest.Hub) {
	conn, err := pgx.Connect(t.Context(), h.Config.DatabaseURL)
	require.NoError(t, err)
	defer conn.Close(t.Context())
	hubtest.Eventually(t, "the nodes make no queries", func() (silent bool) {
		time.Sleep(200 * time.Millisecond)
		require.NoError(t, conn.QueryRow(t.Context(), `
			SELECT max(state_change) < clock_timestamp() - interval '3.5 s' FROM pg_stat_activity
			WHERE datname = current_database() AND application_name = 'caphub'`,
		).Scan(&silent))
		return silent
	})
}

func TestIdleNodesMakeNoQueriesAndStillTakeOverADelivery(t *testing.T) {
	t.Parallel()
	h := hubtest.Start(t, func(c *node.Config) {
		c.Lease = 10 * time.Millisecond
		c.RetrySchedule = []time.Duration{2 * time.Second}
	})
	h.Another()
	owner := h.NewOwner()
	alice := owner.NewCaller()
	subscriber := hubtest.NewSubscriber(t)
	owner.Store(`"did":%q,"path":"profile","allow":"R","ext":{"callbacks":[{"events":"C","uri":%q}]}`,
		alice.DID, subscriber.URL)
	require.Equal(t, "granted", alice.Reason("R", "profile"))
	awaitSilence(t, h)

	owner.Do("PUT", "profile", "{}").Is(201)
	subscriber.Next().Answer(http.StatusInternalServerError, "")
	h.Stop()
	require.Equal(t, "profile", subscriber.Next().Answer(http.StatusOK, "").Get("data/path"))
}

func TestAScheduleWakesAnIdleNode(t *testing.T) {
	h, owner, _ := start(t)
	awaitSilence(t, h)
	owner.Do("PUT", "holds/team/sync", `{"every":"1h"}`).Is(200)
	hubtest.Eventually(t, "the sync was tried", func() bool {
		return owner.Do("GET", "holds/team/sync", "").Is(200).Get("last_at") != ""
	})
}
