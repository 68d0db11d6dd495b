package api_test

import (
	"fmt"
	"io"
	"net"
	"net/http"
	"net/http/httptest"
	"net/url"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/stretchr/testify/require"

	"github.com/caphub/caphub/internal/hubtest"
	"github.com/caphub/caphub/internal/node"
	"github.com/caphub/caphub/internal/pgtest"
)

// endpoint runs a subscriber until the test ends, and counts its requests.
func endpoint(t *testing.T, handle http.HandlerFunc) (uri string, requests *atomic.Int64) {
	requests = new(atomic.Int64)
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		_, _ = io.Copy(io.Discard, r.Body) // only then does the server notice a hang-up
		requests.Add(1)
		handle(w, r)
	}))
	t.Cleanup(server.Close)
	return server.URL, requests
}

func hang(t *testing.T) http.HandlerFunc {
	return func(_ http.ResponseWriter, r *http.Request) {
		select {
		case <-r.Context().Done():
		case <-t.Context().Done():
		}
	}
}

func write(owner *hubtest.Caller, assets int) {
	for range assets {
		owner.Do("POST", "collections", "x").Is(201)
	}
}

// awaitWaits waits until the pending deliveries have the given reasons, so many of each.
func awaitWaits(t *testing.T, owner *hubtest.Caller, want map[string]int) (log *hubtest.Response) {
	t.Helper()
	hubtest.Eventually(t, fmt.Sprint("deliveries wait for ", want), func() bool {
		log = owner.Do("GET", "deliveries?status=pending&limit=1000", "").Is(200)
		got := map[string]int{}
		for _, reason := range log.Each("waiting_for") {
			got[reason]++
		}
		return fmt.Sprint(got) == fmt.Sprint(want)
	})
	require.NotContains(t, log.Each("next_attempt_at"), "")
	return log
}

func TestTheStatusAloneDecidesAnAttempt(t *testing.T) {
	h, _, _ := start(t)
	for name, after := range map[string]http.HandlerFunc{"a short body": func(http.ResponseWriter, *http.Request) {}, "an open body": hang(t)} {
		uri, requests := endpoint(t, func(w http.ResponseWriter, r *http.Request) {
			w.Header().Set("Content-Length", "100")
			_, _ = io.WriteString(w, "ok")
			_ = http.NewResponseController(w).Flush()
			after(w, r)
		})
		owner := h.NewOwner()
		owner.Store("%s", subscription(owner, "collections/*", "C", uri))
		write(owner, 1)
		log := settled(t, owner)
		require.Equal(t, []string{"delivered", "200", "ok"},
			[]string{log.Get("0/status"), log.Get("0/attempts/0/status"), log.Get("0/attempts/0/reply")}, name)
		require.EqualValues(t, 1, requests.Load(), name)
	}
}

func TestRetryAfterPausesTheWholeEndpointOnEveryNode(t *testing.T) {
	h, owner, alice := start(t)
	var recovered atomic.Bool
	uri, requests := endpoint(t, func(w http.ResponseWriter, _ *http.Request) {
		if !recovered.Load() {
			w.Header().Set("Retry-After", "600")
			w.WriteHeader(http.StatusTooManyRequests)
		}
	})
	owner.Store("%s", subscription(alice, "collections/*", "C", uri))
	write(owner, 1)
	awaitWaits(t, owner, map[string]int{"retry_after": 1})
	write(owner, 100)
	write(owner.At(h.Another()), 100)
	log := awaitWaits(t, owner, map[string]int{"retry_after": 201})
	require.EqualValues(t, 1, requests.Load())
	require.Equal(t, "the endpoint answered 429", log.Get("0/paused_by"))
	next, err := time.Parse(time.RFC3339, log.Get("0/next_attempt_at"))
	require.NoError(t, err)
	require.WithinDuration(t, time.Now().Add(10*time.Minute), next, 2*time.Minute)

	// A replay ends the pause.
	recovered.Store(true)
	owner.Do("POST", "deliveries/"+log.Get("200/id")+"/replay", "").Is(202)
	awaitWaits(t, owner, map[string]int{})
	require.EqualValues(t, 202, requests.Load())
}

func TestADeliveryThatWaitsForItsEndpointSaysSo(t *testing.T) {
	_, owner, alice := start(t)
	uri, _ := endpoint(t, hang(t))
	owner.Store("%s", subscription(alice, "collections/*", "C", uri))
	write(owner, 10)
	log := awaitWaits(t, owner, map[string]int{"answer": 4, "endpoint": 6})
	require.Equal(t, "answer", log.Get("9/waiting_for"), "the oldest go first")
}

func TestAHangingHostLeavesWorkersToOtherHostsAndOwners(t *testing.T) {
	h, owner, alice := start(t)
	uri, requests := endpoint(t, hang(t))
	for spec := range 20 {
		var callbacks []string
		for i := range 16 {
			callbacks = append(callbacks, fmt.Sprintf(`{"events":"C","uri":"%s/%d/%d"}`, uri, spec, i))
		}
		owner.Store(`"did":%q,"path":"collections/*","ext":{"callbacks":[%s]}`, alice.DID, strings.Join(callbacks, ","))
	}
	write(owner, 12)
	hubtest.Eventually(t, "the host holds all that it may", func() bool { return requests.Load() >= 300 })

	for _, other := range []*hubtest.Caller{h.NewOwner(), owner} {
		healthy := hubtest.NewSubscriber(t)
		other.Store("%s", subscription(alice, "profile", "C", healthy.URL))
		other.Do("PUT", "profile", "x").Is(201)
		healthy.Next().Answer(200, "")
	}
	require.Less(t, requests.Load(), int64(400), "they were served before any hanging attempt had ended")
}

func TestADeadEndpointsBacklogIsNeitherReadNorRewritten(t *testing.T) {
	pgtest.SkipOnCitus(t, "the workers count the rows")
	h, owner, alice := start(t)
	uri, requests := endpoint(t, func(w http.ResponseWriter, _ *http.Request) { w.WriteHeader(http.StatusBadGateway) })
	owner.Store("%s", subscription(alice, "collections/*", "C", uri))
	h.Stop()
	h = h.Another(func(c *node.Config) { c.RetrySchedule = []time.Duration{time.Hour} })
	owner = owner.At(h)
	write(owner, 1)
	awaitWaits(t, owner, map[string]int{"retry": 1})

	const backlog = 50_000
	conn := connect(t, h)
	_, err := conn.Exec(t.Context(), `
		INSERT INTO deliveries (owner, id, cap_id, target, ordinal, subscriber, operation, path, actor, arguments, opaque, hops, occurred_at)
		SELECT owner, gen_random_uuid(), cap_id, target, ordinal, subscriber, operation, path, actor, arguments, opaque, hops, occurred_at
		FROM deliveries, generate_series(1, $1)`, backlog)
	require.NoError(t, err)
	hubtest.Eventually(t, "the endpoint is paused", func() bool {
		return slices.Contains(owner.Do("GET", "deliveries?limit=5", "").Each("waiting_for"), "recovery")
	})
	healthy := hubtest.NewSubscriber(t)
	owner.Store("%s", subscription(alice, "profile", "C", healthy.URL))
	owner.Do("PUT", "profile", "x").Is(201)
	healthy.Next().Answer(200, "")
	h.Stop()

	// A connection reports what it has done by the time that it is closed.
	var updated, read int
	hubtest.Eventually(t, "the statistics are in", func() bool {
		var others int
		require.NoError(t, conn.QueryRow(t.Context(), `
			SELECT count(*) FROM pg_stat_activity WHERE datname = current_database() AND pid <> pg_backend_pid() AND backend_type = 'client backend'`).Scan(&others))
		require.NoError(t, conn.QueryRow(t.Context(), `
			SELECT n_tup_upd, seq_tup_read + idx_tup_fetch FROM pg_stat_user_tables WHERE relname = 'deliveries'`).Scan(&updated, &read))
		return others == 0 && updated > 0
	})
	require.Less(t, requests.Load(), int64(100))
	require.Less(t, updated, 200)
	require.Less(t, read, backlog)
}

func TestAChangeWithTooManyNotificationsIsRefusedWhole(t *testing.T) {
	_, owner, alice := start(t)
	callbacks := strings.TrimSuffix(strings.Repeat(`{"events":"C","pull":true},`, 16), ",")
	subscriber := fmt.Sprintf(`{"did":%q,"path":".hub/capabilities","ext":{"callbacks":[%s]}}`, alice.DID, callbacks)
	owner.Do("POST", "capabilities", "["+strings.Repeat(subscriber+",", 24)+subscriber+"]").Is(201)

	refusal := owner.Do("POST", "capabilities", "["+strings.Repeat(aSpec+",", 9999)+aSpec+"]").Fails(413, "too_large")
	require.Contains(t, refusal.Get("detail"), "500000")
	require.Len(t, owner.List("capabilities", "cap_id"), 25)
	owner.Do("POST", "capabilities", aSpec).Is(201)
}

func TestAWriteIsRefusedIfItsHopsWouldKeepAHubFromHearingOfIt(t *testing.T) {
	h, owner, alice := start(t)
	owner.Allow(alice, "*", "C")
	owner.Store(`"did":%q,"path":"collections/*","ext":{"callbacks":[{"events":"C","did":%[1]q}]}`, h.Directory.Create("", "").DID)
	for _, path := range []string{"collections/1", "collections/notifications/1"} {
		alice.Do("PUT", path, "x", "Hub-Hops: 3").Fails(508, "loop_detected")
		owner.Do("GET", path, "").Is(404)
		alice.Do("PUT", path, "x", "Hub-Hops: 2").Is(201)
	}
	alice.Do("PUT", "profile", "x", "Hub-Hops: 3").Is(201)
}

// withSearchPath returns a database's URL with a search path, after running some SQL there.
func withSearchPath(t *testing.T, database, searchPath, sql string) string {
	conn, err := pgx.Connect(t.Context(), database)
	require.NoError(t, err)
	defer conn.Close(t.Context())
	_, err = conn.Exec(t.Context(), sql)
	require.NoError(t, err)
	u, err := url.Parse(database)
	require.NoError(t, err)
	query := u.Query()
	query.Set("search_path", searchPath)
	u.RawQuery = query.Encode()
	return u.String()
}

func TestHubsInTwoSchemasKeepTheirDeliveriesApart(t *testing.T) {
	public, _, _ := start(t)
	staging := public.Another(func(c *node.Config) {
		c.DatabaseURL = withSearchPath(t, c.DatabaseURL, "staging,public", `CREATE SCHEMA staging`)
	})
	for _, h := range []*hubtest.Hub{public, staging} {
		uri, requests := endpoint(t, func(http.ResponseWriter, *http.Request) {})
		owner := h.NewOwner()
		owner.Store("%s", subscription(owner, "collections/*", "C", uri))
		write(owner, 40)
		require.Equal(t, slices.Repeat([]string{"delivered"}, 40), settled(t, owner).Each("status"))
		require.EqualValues(t, 40, requests.Load())
	}
	var inStaging int
	require.NoError(t, connect(t, public).QueryRow(t.Context(), `SELECT count(*) FROM staging.deliveries`).Scan(&inStaging))
	require.Equal(t, 40, inStaging)
}

func TestDeliveriesGoByTheDatabasesClockAlone(t *testing.T) {
	pgtest.SkipOnCitus(t, "it replaces the clock of one server")
	t.Parallel()
	for _, skew := range []string{"-1 hour", "1 hour"} {
		database := withSearchPath(t, pgtest.URL(t), "public,pg_catalog", fmt.Sprintf(`
			CREATE FUNCTION now() RETURNS timestamptz STABLE RETURN pg_catalog.now() + interval '%[1]s';
			CREATE FUNCTION clock_timestamp() RETURNS timestamptz RETURN pg_catalog.clock_timestamp() + interval '%[1]s'`, skew))
		owner, subscriber := hubtest.Start(t, func(c *node.Config) { c.DatabaseURL = database }).NewOwner(), hubtest.NewSubscriber(t)
		owner.Store("%s", subscription(owner, "profile", "C", subscriber.URL))
		owner.Do("PUT", "profile", "x").Is(201)
		subscriber.Next().Answer(500, "")
		subscriber.Next().Answer(200, "")
		require.Equal(t, "delivered", settled(t, owner).Get("0/status"), skew)
	}
}

func TestMetricsGiveTheBacklogAndItsAge(t *testing.T) {
	t.Parallel()
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	require.NoError(t, err)
	owner := hubtest.Start(t, func(c *node.Config) { c.Metrics = listener }).NewOwner()
	owner.Store("%s", pullSubscription(owner, "collections/*"))
	write(owner, 3)

	text := scrape(t, listener)
	for _, line := range []string{
		`pending\{kind="pull"\} 3`, `pending\{kind="webhook"\} 0`,
		`oldest_pending_seconds\{kind="pull"\} \d+\.\d+`, `oldest_pending_seconds\{kind="webhook"\} 0`,
	} {
		require.Regexp(t, "(?m)^caphub_deliveries_"+line+"$", text)
	}
}

func TestCreatesThatShareACommitEachGetTheirOwnAssetAndDelivery(t *testing.T) {
	h, owner, alice := start(t)
	id := owner.Store("%s", pullSubscription(alice, "collections/*"))
	_, err := connect(t, h).Exec(t.Context(), `ALTER TABLE assets ADD CHECK (content <> 'refused')`)
	require.NoError(t, err)
	contents := append(strings.Fields(strings.Repeat(`{"a":1} text refused `, 15)), "", strings.Repeat("large", 10_000))
	paths := make([]string, len(contents))
	statuses := race(len(contents), func(i int) *hubtest.Response {
		response := owner.Do("POST", "collections", contents[i], fmt.Sprintf(`Hub-Object: {"n":%d}`, i))
		paths[i] = response.Get("path")
		return response
	})
	require.Equal(t, len(contents)-15, statuses[201])

	notified := map[string]string{}
	for _, pulled := range pull(alice, id, "").Is(200).Body.Elements() {
		data := pulled.Member("notification").Member("data")
		notified[data.Member("path").Text()] = string(data.Member("object"))
	}
	require.Len(t, notified, statuses[201])
	for i, path := range paths {
		if contents[i] != "refused" {
			stored := owner.Do("GET", path, "").Is(200)
			require.Equal(t, contents[i], string(stored.Body))
			require.JSONEq(t, stored.Header.Get("Hub-Object"), notified[path])
			require.Contains(t, notified[path], fmt.Sprintf(`"n":%d,`, i))
		}
	}
}

func TestEventsThatAnEndpointCannotCopeWithHoldUpNoOthers(t *testing.T) {
	t.Parallel()
	owner := hubtest.Start(t, func(c *node.Config) { c.RetrySchedule = []time.Duration{time.Hour} }).NewOwner()
	uri, _ := endpoint(t, func(w http.ResponseWriter, r *http.Request) {
		if r.Header.Get("Fail") != "" {
			w.WriteHeader(http.StatusBadGateway)
		}
	})
	owner.Store(`"did":"*","path":"collections/*","ext":{"callbacks":[{"events":"C","uri":%q,"headers":{"Fail":1}}]}`, uri)
	good := owner.Store("%s", subscription(owner, "profile", "C", uri))
	write(owner, 60)
	owner.Do("PUT", "profile", "x").Is(201)
	hubtest.Eventually(t, "the good one is delivered", func() bool { return owner.List("deliveries?cap_id="+good, "status")[0] == "delivered" })
}

func TestAPausedEndpointsBacklogFailsInTheEndOrGoesOutOnAReplay(t *testing.T) {
	h, owner, alice := start(t)
	var recovered atomic.Bool
	uri, _ := endpoint(t, func(w http.ResponseWriter, _ *http.Request) {
		if !recovered.Load() {
			w.Header().Set("Retry-After", "3600")
			w.WriteHeader(http.StatusServiceUnavailable)
		}
	})
	id := owner.Store("%s", subscription(alice, "collections/*", "C", uri))
	write(owner, 1)
	awaitWaits(t, owner, map[string]int{"retry_after": 1})
	owner.Do("PUT", "collections/old", "x").Is(201)
	write(owner, 1)
	_, err := connect(t, h).Exec(t.Context(), `UPDATE deliveries SET next_attempt_at = now() - interval '73 hours' WHERE path = 'collections/old'`)
	require.NoError(t, err)
	h.Another()
	awaitWaits(t, owner, map[string]int{"retry_after": 2})
	require.Contains(t, owner.Do("GET", "deliveries?status=failed", "").Get("0/attempts/0/error"), "three days")

	recovered.Store(true)
	replayed := owner.Do("POST", "deliveries/replay", fmt.Sprintf(`{"cap_id":%q,"since":"2999-01-01T00:00:00Z"}`, id)).Is(202)
	require.JSONEq(t, `{"replayed":0,"reopened":1}`, string(replayed.Body))
	awaitWaits(t, owner, map[string]int{})
	require.Equal(t, []string{"delivered", "failed", "delivered"}, owner.List("deliveries", "status"))
}
