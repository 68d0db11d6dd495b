package api_test

import (
	"fmt"
	"log/slog"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"testing"

	"github.com/jackc/pgx/v5"
	"github.com/stretchr/testify/require"

	"github.com/caphub/caphub/crudx"
	"github.com/caphub/caphub/internal/hubtest"
	"github.com/caphub/caphub/internal/node"
	"github.com/caphub/caphub/internal/pgtest"
)

func erasing(c *hubtest.Caller) *hubtest.Response {
	return c.Do("POST", "erase", fmt.Sprintf(`{"confirm":%q}`, c.Owner))
}

// rowsByTable counts the rows that meet a condition, in each table that the catalog knows to have owners.
func rowsByTable(t *testing.T, db *pgx.Conn, condition string) map[string]int {
	rows, _ := db.Query(t.Context(), `
		SELECT relname FROM pg_class c WHERE relkind = 'r' AND relnamespace = current_schema()::regnamespace
			AND relname NOT IN ('hub_keys', 'leases', 'caphub_migrations')`)
	tables, err := pgx.CollectRows(rows, pgx.RowTo[string])
	require.NoError(t, err)
	counts := map[string]int{}
	for _, table := range tables {
		var count int
		require.NoError(t, db.QueryRow(t.Context(), `SELECT count(*) FROM `+table+` WHERE `+condition).Scan(&count), table)
		counts[table] = count
	}
	return counts
}

// ofOwner returns the condition for the rows of an owner, who must have rules now.
func ofOwner(t *testing.T, db *pgx.Conn, owner *hubtest.Caller) string {
	var key string
	require.NoError(t, db.QueryRow(t.Context(), `SELECT owner::text FROM owners WHERE did = $1`, owner.DID).Scan(&key))
	return "owner = '" + key + "'"
}

func requireNoRows(t *testing.T, db *pgx.Conn, condition string) {
	t.Helper()
	for table, count := range rowsByTable(t, db, condition) {
		require.Zero(t, count, "rows left in %s", table)
	}
}

// fillEveryTable gives an owner a row in each table. A new table needs a line here.
func fillEveryTable(t *testing.T, db *pgx.Conn, owner *hubtest.Caller) (condition string) {
	for path, body := range map[string]string{
		"stores/s/a": "{}", "objects/records/1": `{"a":1}`, "teams/t/members/user:u": "",
		"names/did:example:m": `{"name":"M"}`, "holds/h/crew/k": aRecord,
	} {
		owner.Do("PUT", path, body).Is(201)
	}
	owner.Do("PUT", "holds/h/sync", `{"every":"1h"}`).Is(200)
	owner.Do("GET", "secrets/extensions/x", "").Is(200)
	owner.Do("POST", "handoffs", "").Is(201)
	owner.Do("POST", "events", `{"id":"1","event":"read","path":"a"}`).Is(202)
	ask(owner.NewCaller(), `"path":"a","allow":"R"`).Is(202)
	owner.Store(`"did":"user:u","path":"profile","ext":{"callbacks":[{"events":"C","pull":true}]}`)
	owner.Do("PUT", "profile", "{}").Is(201)
	condition = ofOwner(t, db, owner)
	_, err := db.Exec(t.Context(), `
		INSERT INTO closed_endpoints SELECT owner, cap_id, target FROM deliveries WHERE `+condition+`;
		INSERT INTO paused_endpoints SELECT owner, target, now(), '', '' FROM deliveries WHERE `+condition)
	require.NoError(t, err)
	for table, count := range rowsByTable(t, db, condition) {
		require.Positive(t, count, "the owner has no row in %s: give it one in fillEveryTable", table)
	}
	return condition
}

func TestErasingLeavesNoRowOfTheOwnerAndAllOfAnother(t *testing.T) {
	t.Parallel()
	h := hubtest.Start(t, func(c *node.Config) { c.OwnerBytes = 1 << 30 })
	db := connect(t, h)
	owner, neighbour := h.NewOwner(), h.NewOwner()
	erased := fillEveryTable(t, db, owner)
	kept := fillEveryTable(t, db, neighbour)
	before := rowsByTable(t, db, kept)
	// This is several chunks, of which some end within one term.
	_, err := db.Exec(t.Context(), `
		INSERT INTO control_keys SELECT owner, n % 2, n FROM owners, generate_series(1, 4500) n WHERE `+erased)
	require.NoError(t, err)

	require.NoError(t, owner.Erase(t.Context(), owner.DID))
	requireNoRows(t, db, erased)
	erasing(owner).Is(204)
	h.Stop()
	requireNoRows(t, db, erased)
	require.Equal(t, before, rowsByTable(t, db, kept))
}

func TestOnlyTheOwnerErasesAndOnlyWithItsDID(t *testing.T) {
	_, owner, admin := start(t)
	owner.Allow(admin, ".hub/*", "CRUDX")
	owner.Allow(admin, ".hub/archive", "CRUDX")
	owner.Do("PUT", "profile", "{}").Is(201)
	refusal := erasing(admin).Is(403)
	require.Contains(t, refusal.Get("detail"), "only the owner")
	require.NotContains(t, string(refusal.Body), "request_access", "no answer to a request could help")
	erasing(withScope(t, admin, ".hub/archive", crudx.Delete)).Is(403)
	erasing(owner.Anonymous()).Is(401)
	erasing(withScope(t, owner, "*", crudx.All)).Fails(403, "outside_token_scope")
	erasing(withScope(t, owner, ".hub/archive", crudx.Read|crudx.Create)).Fails(403, "outside_token_scope")
	for _, body := range []string{"", `{"confirm":true}`, `{"confirm":""}`, fmt.Sprintf(`{"confirm":%q}`, admin.DID)} {
		owner.Do("POST", "erase", body).Invalid("/confirm")
	}
	owner.Do("GET", "profile", "").Is(200)
	erasing(withScope(t, owner, ".hub/archive", crudx.Delete)).Is(204)
	owner.Do("GET", "profile", "").Is(404)
}

func TestARepeatedErasureWaitsForEveryLeaseToo(t *testing.T) {
	p := newLeasedPair(t)
	p.owner.Allow(p.alice, "profile", "R")
	require.Equal(t, "granted", p.leased.Reason("R", "profile"))
	var first sync.WaitGroup
	defer first.Wait() // The test's end would cancel its request.
	first.Go(func() { erasing(p.owner).Is(204) })
	hubtest.Eventually(t, "it has begun", func() bool { return p.alice.Reason("R", "profile") != "granted" })
	erasing(p.owner).Is(204)
	p.requireRevoked()
}

func TestANewStartAtTheSameRevisionHasOnlyItsOwnRulesAndUsage(t *testing.T) {
	t.Parallel()
	h := hubtest.Start(t, func(c *node.Config) { c.OwnerBytes = 3000 })
	other := h.Another()
	owner := h.NewOwner()
	alice := owner.NewCaller()
	large := fmt.Sprintf("%2000s", "{}")
	id := owner.Allow(alice, "profile", "R")
	owner.At(other).Do("PUT", "profile", large).Is(201)
	require.Equal(t, "granted", alice.At(other).Reason("R", "profile"))

	erasing(owner).Is(204)
	owner.Store(`"cap_id":%q,"did":%q,"path":"collections/*","allow":"C"`, id, alice.DID)
	require.Equal(t, "no_grant", alice.At(other).Reason("R", "profile"))
	alice.At(other).Do("PUT", "collections/a", large).Is(201)
	alice.At(other).Do("PUT", "collections/b", large).Fails(403, "quota_exceeded")
}

func TestDecisionsThatWaitForTheTrailDoNotOutliveAnErasure(t *testing.T) {
	h, owner, alice := start(t)
	other := h.Another()
	db := connect(t, h)
	owner.Allow(alice, "profile", "R")
	erased := ofOwner(t, db, owner)
	alice.At(other).Do("DELETE", "profile", "").Is(403)
	erasing(owner).Is(204)
	alice.At(other).Do("GET", "profile", "").Is(403)
	other.Stop()
	requireNoRows(t, db, erased)
}

func TestAnAnswerToAWebhookUnderWayLeavesNoRow(t *testing.T) {
	h, owner, alice := start(t)
	db := connect(t, h)
	subscriber := hubtest.NewSubscriber(t)
	owner.Store(`"did":%q,"path":"profile","ext":{"callbacks":[{"events":"C","uri":%q}]}`, alice.DID, subscriber.URL)
	erased := ofOwner(t, db, owner)
	owner.Do("PUT", "profile", "{}").Is(201)
	hook := subscriber.Next()
	erasing(owner).Is(204)
	hook.Answer(http.StatusGone, "")
	h.Stop()
	requireNoRows(t, db, erased)
}

func TestASyncUnderWayDoesNotBringTheCrewBack(t *testing.T) {
	h, owner, captain := start(t)
	db := connect(t, h)
	hold := newATCRHold(t, captain)
	owner.Allow(captain, "profile", "R")
	erased := ofOwner(t, db, owner)
	eraseOnce := sync.OnceValue(func() error { return owner.Erase(t.Context(), owner.DID) })
	hold.Intercept(func(http.ResponseWriter, *http.Request) bool { return eraseOnce() != nil })
	syncFrom(owner, hold.DID).Is(409)
	requireNoRows(t, db, erased)
}

func TestASyncThatFellDueJustBeforeAnErasureDoesNotBegin(t *testing.T) {
	pgtest.SkipOnCitus(t, "it puts a trigger on a table")
	t.Parallel()
	log, err := os.Create(filepath.Join(t.TempDir(), "log"))
	require.NoError(t, err)
	t.Cleanup(func() { log.Close() })
	h := hubtest.Start(t, func(c *node.Config) { c.Log = slog.New(slog.NewTextHandler(log, nil)) })
	owner := h.NewOwner()
	db := connect(t, h)
	// The schedule goes in the very moment after a node has claimed it.
	_, err = db.Exec(t.Context(), `
		CREATE FUNCTION forget() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN DELETE FROM hold_syncs; RETURN NULL; END $$;
		CREATE TRIGGER forget AFTER UPDATE ON hold_syncs FOR EACH ROW WHEN (new.next_at > old.next_at)
			EXECUTE FUNCTION forget()`)
	require.NoError(t, err)
	scheduleFrom(owner, newATCRHold(t, owner.NewCaller()).DID).Is(200)
	hubtest.Eventually(t, "the sync is given up", func() bool {
		logged, _ := os.ReadFile(log.Name())
		return strings.Contains(string(logged), "the schedule was ended or erased")
	})
	require.Zero(t, rowsByTable(t, db, "true")["hold_syncs"])
}

func TestAWriteThatWasAllowedBeforeAnErasureIsNotStoredAfterIt(t *testing.T) {
	pgtest.SkipOnCitus(t, "it counts who waits for a lock on one server")
	h, owner, alice := start(t)
	db := connect(t, h)
	owner.Allow(alice, "collections/*", "C")
	erased := ofOwner(t, db, owner)
	_, err := db.Exec(t.Context(),
		`SELECT pg_advisory_lock(hashtextextended(owner || 'collections/late', 0)) FROM owners WHERE `+erased)
	require.NoError(t, err)
	answer := make(chan *hubtest.Response, 1)
	go func() { answer <- alice.Do("PUT", "collections/late", "{}") }()
	awaitLockWaiters(t, h, 1)

	erasing(owner).Is(204)
	owner.Allow(alice, "profile", "R") // The new start has the same revision.
	_, err = db.Exec(t.Context(), `SELECT pg_advisory_unlock_all()`)
	require.NoError(t, err)
	(<-answer).Fails(409, "conflict")
	require.Empty(t, owner.List("collections", "path"))
}

func TestAnErasureThatFailsHalfwayAllowsNothingAndIsFinishedLater(t *testing.T) {
	pgtest.SkipOnCitus(t, "it puts a trigger on a table")
	h, owner, alice := start(t)
	db := connect(t, h)
	owner.Store(`"did":"anyone","path":"records/*","allow":"R"`)
	owner.Store(`"did":%q,"path":"records/*","deny":"R","object_filters":{"sealed":true}`, alice.DID)
	owner.Do("PUT", "objects/records/1", `{"sealed":true}`).Is(201)
	erased := ofOwner(t, db, owner)
	_, err := db.Exec(t.Context(), `
		CREATE FUNCTION fail() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN RAISE disk_full; END $$;
		CREATE TRIGGER fail BEFORE DELETE ON specs EXECUTE FUNCTION fail()`)
	require.NoError(t, err)

	erasing(owner).Is(503)
	require.Zero(t, rowsByTable(t, db, erased)["objects"])
	require.Equal(t, "no_grant", alice.Reason("R", "records/1"))
	owner.Do("POST", "capabilities", aSpec).Fails(409, "conflict")
	owner.Do("PUT", "names/did:example:m", `{"name":"M"}`).Fails(409, "conflict")
	owner.Do("PUT", "profile", "{}").Fails(409, "conflict")
	owner.Do("POST", "collections", "{}").Fails(409, "conflict")
	owner.Do("GET", "secrets/extensions/x", "").Fails(409, "conflict")
	owner.Do("POST", "holds/h/sync", "").Fails(409, "conflict")
	owner.Do("POST", "handoffs", "").Fails(409, "conflict")
	ask(alice, `"path":"a","allow":"R"`).Fails(409, "conflict")
	require.Contains(t, owner.Do("GET", "archive", "").Is(409).Get("detail"), "being erased")

	_, err = db.Exec(t.Context(), `DROP TRIGGER fail ON specs`)
	require.NoError(t, err)
	h.Another()
	hubtest.Eventually(t, "a node that starts has finished it", func() bool {
		return rowsByTable(t, db, erased)["owners"] == 0
	})
	requireNoRows(t, db, erased)
}
