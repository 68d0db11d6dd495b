package migrations_test

import (
	"encoding/json"
	"os"
	"strings"
	"testing"

	"github.com/jackc/pgx/v5"
	"github.com/stretchr/testify/require"

	"github.com/caphub/caphub/internal/hubtest"
	"github.com/caphub/caphub/internal/node"
	"github.com/caphub/caphub/internal/pgtest"
)

func connect(t *testing.T, database string) *pgx.Conn {
	conn, err := pgx.Connect(t.Context(), database)
	require.NoError(t, err)
	t.Cleanup(func() { _ = conn.Close(t.Context()) })
	return conn
}

func queryText(t *testing.T, conn *pgx.Conn, sql string) (text string) {
	require.NoError(t, conn.QueryRow(t.Context(), sql).Scan(&text))
	return text
}

// What the first release queued in River goes out, and River's tables stay as they were.
func TestDeliveriesOfTheFirstReleaseGoOut(t *testing.T) {
	script, err := os.ReadFile("testdata/v1.sql")
	require.NoError(t, err)
	answers, err := os.ReadFile("testdata/v1.json")
	require.NoError(t, err)
	var recorded recording
	require.NoError(t, json.Unmarshal(answers, &recorded))

	const riverState = `SELECT (SELECT json_agg(j ORDER BY id) FROM public.river_job j)::text ||
		(SELECT string_agg(relname, ' ' ORDER BY relname) FROM pg_class WHERE relname LIKE 'river%')`
	subscriber := hubtest.NewSubscriber(t)
	var conn *pgx.Conn
	var before string
	h := hubtest.Start(t, func(c *node.Config) {
		c.DeliveryRetention = forever
		c.DatabaseURL = pgtest.PlainURL(t) // One without tables.
		conn = connect(t, c.DatabaseURL)
		// A delivery that was never attempted had no time of its own.
		_, err := conn.Exec(t.Context(), strings.ReplaceAll(string(script), "http://127.0.0.1:37615", subscriber.URL)+`
			UPDATE public.deliveries SET status = 'pending', tries = 0, attempts = '[]' WHERE status = 'delivered' AND next_attempt_at IS NULL`)
		require.NoError(t, err)
		before = queryText(t, conn, riverState)
	})
	admin := person(t, h.NewOwner(), "admin")
	admin.Owner = recorded.Owner
	for range 2 {
		require.Equal(t, "repos/a", subscriber.Next().Answer(200, "").Get("data/path"))
	}
	hubtest.Eventually(t, "both are logged", func() bool { return len(admin.List("deliveries?status=delivered", "id")) == 2 })
	require.Equal(t, before, queryText(t, conn, riverState))

	_, err = conn.Exec(t.Context(), `SELECT o.did, o.revision, o.stamp FROM public.owners o`)
	require.ErrorContains(t, err, "does not exist", "a node of the first release must fail in the read before each decision")
}

func TestANewDatabaseHasNoTablesOfRiver(t *testing.T) {
	conn := connect(t, hubtest.Start(t).Config.DatabaseURL)
	tables := queryText(t, conn, `SELECT string_agg(tablename, ' ') FROM pg_tables WHERE schemaname = 'public'`)
	require.Contains(t, tables, "deliveries")
	require.NotContains(t, tables, "river")
}
