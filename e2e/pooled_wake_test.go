//go:build linux

package e2e

import (
	"context"
	"net/http"
	"testing"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/stretchr/testify/require"

	"github.com/caphub/caphub/client"
	"github.com/caphub/caphub/internal/hubtest"
)

func TestANodeBehindAPoolerWakesThoseThatListen(t *testing.T) {
	t.Parallel()
	pg := startPostgres(t, "")
	_, owner := startOn(t, startPgBouncer(t, pg.address).address)
	ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
	defer cancel()
	listener, err := pgx.Connect(ctx, databaseURL(pg.address))
	require.NoError(t, err)
	defer listener.Close(ctx)
	_, err = listener.Exec(ctx, "LISTEN caphub_work")
	require.NoError(t, err)

	subscriber := hubtest.NewSubscriber(t)
	subscribe(t, owner, "profile", subscriber.URL)
	_, err = owner.Put(ctx, client.Target{Path: pathOf("profile")}, client.Content{Bytes: []byte("{}")})
	require.NoError(t, err)
	_, err = listener.WaitForNotification(ctx)
	require.NoError(t, err)
	subscriber.Next().Answer(http.StatusOK, "")
}
