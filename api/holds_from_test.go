package api_test

import (
	"fmt"
	"log/slog"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/stretchr/testify/require"

	"github.com/caphub/caphub/capspec"
	"github.com/caphub/caphub/client"
	"github.com/caphub/caphub/internal/hubtest"
	"github.com/caphub/caphub/internal/node"
)

const captainType = "io.atcr.hold.captain"

// atcrMember returns a crew record with the members that ATCR's lexicon requires.
func atcrMember(c *hubtest.Caller, role, permissions string) string {
	return fmt.Sprintf(`{"$type":%q,"member":%q,"role":%q,"permissions":[%s],"addedAt":"2026-02-03T04:05:06Z"}`,
		crewType, c.DID, role, permissions)
}

// atcrCaptain returns a captain record with the members that ATCR's lexicon requires.
func atcrCaptain(c *hubtest.Caller, public, allowAllCrew bool) string {
	return fmt.Sprintf(`{"$type":%q,"owner":%q,"public":%t,"allowAllCrew":%t,"enableBlueskyPosts":false,`+
		`"deployedAt":"2026-02-03T04:05:06Z"}`, captainType, c.DID, public, allowAllCrew)
}

// newATCRHold returns a private hold that has a captain and no crew.
func newATCRHold(t *testing.T, captain *hubtest.Caller) *hubtest.PDS {
	hold := hubtest.NewHoldPDS(t)
	hold.Put(captainType, "self", atcrCaptain(captain, false, false))
	return hold
}

func syncFrom(c *hubtest.Caller, from capspec.DID) *hubtest.Response {
	return c.Do("POST", "holds/team/sync", fmt.Sprintf(`{"from":%q}`, from))
}

func scheduleFrom(c *hubtest.Caller, from capspec.DID) *hubtest.Response {
	return c.Do("PUT", "holds/team/sync", fmt.Sprintf(`{"every":"1h","from":%q}`, from))
}

// levelsInHold returns what a caller may do with an image, a slash, and what with the hold's records.
func levelsInHold(c *hubtest.Caller) string {
	var levels []string
	for _, path := range []string{image, ".hub/holds/team"} {
		allowed := ""
		for _, op := range "CRUDX" {
			if c.Reason(string(op), path) == "granted" {
				allowed += string(op)
			}
		}
		levels = append(levels, allowed)
	}
	return strings.Join(levels, "/")
}

func TestSyncFromAHoldsOwnRepository(t *testing.T) {
	_, owner, captain := startWithPDS(t)
	hold := newATCRHold(t, captain)
	want := map[*hubtest.Caller]string{captain: "CRUDX/CRUDX", owner.NewCaller(): "/"}
	for permissions, levels := range map[string]string{
		`"blob:read"`:               "R/",
		`"blob:write"`:              "CRU/",
		`"blob:write","crew:admin"`: "CRU/CRUD",
		``:                          "/",
	} {
		sailor := owner.NewCaller()
		hold.Put(crewType, string(sailor.DID), atcrMember(sailor, "owner", permissions))
		want[sailor] = levels
	}

	empty := owner.Do("POST", "holds/team/sync", "").Is(200)
	require.Equal(t, "0", empty.Get("added"))
	require.Contains(t, remarksOf(empty), "--from")

	synced, err := owner.SyncFrom(t.Context(), "team", hold.DID)
	require.NoError(t, err)
	require.Equal(t, client.Synced{Added: 5, Remarks: []client.Remark{}}, synced)
	for caller, levels := range want {
		require.Equal(t, levels, levelsInHold(caller))
	}
	require.Equal(t, "no_grant", captain.Reason("R", "holds/other/app"))
	require.Equal(t, string(captain.DID), owner.Do("GET", "holds/team/captain", "").Is(200).Get("owner"))
	listed, err := client.Collect(owner.Records(t.Context(), "team", client.Crew))
	require.NoError(t, err)
	require.Len(t, listed, 4)

	successor := owner.NewCaller()
	hold.Put(captainType, "self", atcrCaptain(successor, true, false))
	require.Equal(t, "1", syncFrom(owner, hold.DID).Is(200).Get("updated"))
	require.Equal(t, "R/ CRUDX/CRUDX", levelsInHold(captain)+" "+levelsInHold(successor))
	require.Equal(t, "granted", owner.Anonymous().Reason("R", image))
	hold.Put(captainType, "self", atcrCaptain(successor, false, true))
	syncFrom(owner, hold.DID).Is(200)
	require.Equal(t, "CRU/", levelsInHold(captain))
	require.NotEqual(t, "granted", owner.Anonymous().Reason("R", image))
}

func TestOnlyFromTakesACaptainRecord(t *testing.T) {
	pds, owner, captain := startWithPDS(t)
	pds.Put(captainType, "self", atcrCaptain(captain, true, true))
	owner.Do("POST", "holds/team/sync", "").Is(200)
	require.Equal(t, "/", levelsInHold(captain))
	syncFrom(owner, owner.DID).Is(200)
	require.Equal(t, "CRUDX/CRUDX", levelsInHold(captain))
}

func TestAnUnknownPermissionGivesNothingAndTakesNothing(t *testing.T) {
	_, owner, alice := start(t)
	hold := newATCRHold(t, owner.NewCaller())
	hold.Put(crewType, "alice", atcrMember(alice, "admin", `"scan:run","blob:read","blob:*"`))
	hold.Put(crewType, "broken", atcrMember(alice, "admin", `"blob:write",7`))
	remarks := remarksOf(syncFrom(owner, hold.DID).Is(200))
	require.Contains(t, remarks, `crew/alice used in part: an unknown permission gives nothing: "scan:run", "blob:*"`)
	require.Contains(t, remarks, "crew/broken skipped")
	require.Equal(t, "R/", levelsInHold(alice))
	require.Equal(t, `["blob:read"]`, owner.Do("GET", "holds/team/crew/alice", "").Is(200).Get("permissions"))
}

func TestACaptainRecordThatIsMissingOrMalformedOpensNothing(t *testing.T) {
	_, owner, captain := start(t)
	alice := owner.NewCaller()
	hold := hubtest.NewHoldPDS(t)
	hold.Put(crewType, "alice", atcrMember(alice, "member", `"blob:write"`))
	hold.Put(captainType, "other", atcrCaptain(alice, true, true))
	for _, c := range []struct{ record, remark, levels string }{
		{``, "captain/self missing", "/"},
		{`{"owner":"captain.test","public":true}`, "captain/self skipped: /owner", "/"},
		{`{"owner":"` + string(captain.DID) + `","public":"yes"}`, "captain/self skipped: /public", "/"},
		{`{"public":true}`, `captain/self used in part: it has no "owner"`, "R/"},
	} {
		hold.Put(captainType, "self", atcrCaptain(captain, true, true))
		require.Contains(t, remarksOf(syncFrom(owner, hold.DID).Is(200)), "captain/other skipped")
		hold.Put(captainType, "self", c.record)
		require.Contains(t, remarksOf(syncFrom(owner, hold.DID).Is(200)), c.remark)
		require.Equal(t, c.levels+" CRU/", levelsInHold(captain)+" "+levelsInHold(alice), c.record)
	}
}

func TestALocalCaptainRecordDecidesHowOpenAHoldIs(t *testing.T) {
	_, owner, captain := start(t)
	stranger := owner.NewCaller()
	hold := hubtest.NewHoldPDS(t)
	hold.Put(captainType, "self", atcrCaptain(captain, true, true))
	both := func() string { return levelsInHold(captain) + " " + levelsInHold(stranger) }
	syncFrom(owner, hold.DID).Is(200)
	require.Equal(t, "CRUDX/CRUDX CRU/", both())

	captain.Do("PUT", "holds/team/captain", atcrCaptain(stranger, false, false)).Is(201)
	require.Equal(t, "CRUDX/CRUDX /", both(), `the "owner" of a record that is made here gives nothing`)
	hold.Put(captainType, "self", atcrCaptain(captain, true, false))
	require.Contains(t, remarksOf(syncFrom(owner, hold.DID).Is(200)), "the captain record made here decides")
	require.Equal(t, "CRUDX/CRUDX /", both())

	owner.Do("DELETE", "holds/team/captain", "").Is(204)
	require.Equal(t, "CRUDX/CRUDX R/", both())
	owner.Do("DELETE", "holds/team/captain", "").Is(204)
	require.Empty(t, owner.List("capabilities", "cap_id"))
}

func TestWhoMayNameARepository(t *testing.T) {
	_, owner, captain := start(t)
	admin, granter := owner.NewCaller(), owner.NewCaller()
	hold, theirs := newATCRHold(t, captain), newATCRHold(t, captain)
	hold.Put(crewType, "admin", atcrMember(admin, "admin", `"crew:admin"`))
	theirs.Intercept(func(http.ResponseWriter, *http.Request) bool {
		t.Error("a refused repository was read")
		return false
	})
	owner.Allow(granter, ".hub/capabilities", "C")
	syncFrom(granter, hold.DID).Fails(403, "no_grant")
	owner.Allow(granter, ".hub/holds/team", "CRUDX")
	syncFrom(granter, hold.DID).Is(200)

	syncFrom(admin, hold.DID).Fails(403, "no_grant")
	admin.Do("DELETE", "holds/team/captain", "").Fails(403, "no_grant")
	admin.Do("PUT", "holds/team/barred/captain", member(captain, "")).Fails(403, "no_grant")
	require.Contains(t, syncFrom(captain, theirs.DID).Fails(403, "no_grant").Get("detail"), ".hub/capabilities")
	scheduleFrom(captain, theirs.DID).Fails(403, "no_grant")
	syncFrom(captain, hold.DID).Is(200)
	scheduleFrom(captain, hold.DID).Is(200)

	for _, from := range []capspec.DID{"", "hold.example", "https://hold.example"} {
		syncFrom(owner, from).Invalid("/from")
		scheduleFrom(owner, from).Invalid("/from")
	}
}

func TestAHoldRemembersItsRepository(t *testing.T) {
	_, owner, captain := startWithPDS(t)
	hold := newATCRHold(t, captain)
	require.NotContains(t, string(owner.Do("GET", "holds/team/sync", "").Body), "from")
	syncFrom(owner, hold.DID).Is(200)

	// Neither a DID without a PDS nor a repository without records takes its place.
	syncFrom(owner, captain.DID).Fails(502, "upstream_failed")
	require.Contains(t, syncFrom(owner, hubtest.NewHoldPDS(t).DID).Fails(409, "conflict").Get("detail"), "check the DID")
	require.Contains(t, owner.Do("GET", "holds/team/sync", "").Get("last_error"), "check the DID")

	again := owner.Do("POST", "holds/team/sync", "").Is(200)
	require.Equal(t, "1", again.Get("unchanged"))
	require.Contains(t, remarksOf(again), "read from "+string(hold.DID))
	require.Equal(t, "CRUDX/CRUDX", levelsInHold(captain))

	back := syncFrom(owner, owner.DID).Is(200)
	require.Equal(t, "1", back.Get("removed"))
	require.Contains(t, remarksOf(back), "replace those of "+string(hold.DID))
	require.Equal(t, "/", levelsInHold(captain))
}

func TestBarsOutliveAChangeOfRepository(t *testing.T) {
	pds, owner, alice := startWithPDS(t)
	bob, carol, dave := owner.NewCaller(), owner.NewCaller(), owner.NewCaller()
	pds.Put(barredType, "alice", member(alice, ""))
	pds.Put(barredType, "clash", `{"member":"`+string(bob.DID)+`","expiresAt":"malformed"}`)
	owner.Do("PUT", "holds/team/barred/clash", member(carol, "")).Is(201)
	owner.Do("POST", "holds/team/sync", "").Is(200)

	hold := hubtest.NewHoldPDS(t)
	hold.Put(captainType, "self", atcrCaptain(owner.NewCaller(), true, true))
	require.Contains(t, remarksOf(syncFrom(owner, hold.DID).Is(200)), "barred/alice kept as a record made here")
	syncFrom(owner, hold.DID).Is(200)
	require.Equal(t, []string{"false", "false", "false"}, owner.List("holds/team/barred", "synced"))
	for caller, reason := range map[*hubtest.Caller]string{alice: "denied", bob: "denied", carol: "denied", dave: "granted"} {
		require.Equal(t, reason, caller.Reason("R", image))
	}
}

func TestFromReadsRecordsOfTheEarlierDesign(t *testing.T) {
	_, owner, alice := start(t)
	repo := hubtest.NewHoldPDS(t)
	record := `{"member":"` + string(alice.DID) + `","role":"write","hold":"at://%s/io.atcr.hold/%s"}`
	repo.Put(crewType, "alice", fmt.Sprintf(record, repo.DID, "other"))
	require.Contains(t, remarksOf(syncFrom(owner, repo.DID).Is(200)), "name another hold")
	require.Equal(t, "/", levelsInHold(alice))
	repo.Put(crewType, "alice", fmt.Sprintf(record, repo.DID, "team"))
	syncFrom(owner, repo.DID).Is(200)
	require.Equal(t, "CRU/", levelsInHold(alice))
}

func TestASyncDoesNotUndoAChangeOfRepository(t *testing.T) {
	pds, owner, captain := startWithPDS(t)
	hold := newATCRHold(t, captain)
	hold.Intercept(func(w http.ResponseWriter, _ *http.Request) bool {
		w.WriteHeader(http.StatusInternalServerError) // so that no later sync is applied
		return true
	})
	pds.Intercept(func(http.ResponseWriter, *http.Request) bool {
		pds.Intercept(nil)
		scheduleFrom(owner, hold.DID)
		return false
	})
	owner.Do("POST", "holds/team/sync", "").Fails(409, "conflict")
	require.Equal(t, string(hold.DID), owner.Do("GET", "holds/team/sync", "").Get("from"))

	owner.Do("DELETE", "holds/team/sync", "").Is(204)
	require.Equal(t, string(hold.DID), owner.Do("GET", "holds/team/sync", "").Get("from"))
}

func TestAScheduleReadsItsRepositoryAndLogsRemarks(t *testing.T) {
	log, err := os.Create(filepath.Join(t.TempDir(), "log"))
	require.NoError(t, err)
	t.Cleanup(func() { log.Close() })
	owner := hubtest.Start(t, func(c *node.Config) { c.Log = slog.New(slog.NewJSONHandler(log, nil)) }).NewOwner()
	captain := owner.NewCaller()
	hold := newATCRHold(t, captain)
	hold.Put(crewType, "broken", `{}`)

	require.NoError(t, owner.ScheduleSyncFrom(t.Context(), "team", hold.DID, time.Hour))
	hubtest.Eventually(t, "the remark is logged", func() bool {
		logged, _ := os.ReadFile(log.Name())
		return strings.Contains(string(logged), `"kind":"crew","rkey":"broken"`)
	})
	require.Equal(t, "CRUDX/CRUDX", levelsInHold(captain))

	hold.Put(captainType, "self", "")
	require.Equal(t, string(hold.DID), owner.Do("PUT", "holds/team/sync", `{"every":"2h"}`).Is(200).Get("from"))
	hubtest.Eventually(t, "the captain is gone", func() bool { return captain.Reason("R", image) == "no_grant" })

	next := newATCRHold(t, captain)
	require.Contains(t, remarksOf(syncFrom(owner, next.DID).Is(200)), "the schedule now reads "+string(next.DID))
}

func TestAScheduleIsPutOffAsThePDSAsks(t *testing.T) {
	h, owner, captain := start(t)
	hold := newATCRHold(t, captain)
	throttle(hold, 100, 429, "Retry-After", "3000")
	require.NoError(t, owner.ScheduleSyncFrom(t.Context(), "team", hold.DID, 5*time.Second))
	hubtest.Eventually(t, "the sync has failed", func() bool {
		return owner.Do("GET", "holds/team/sync", "").Get("last_error") != ""
	})
	var isPutOff bool
	const query = `SELECT next_at > last_at + '40 min' FROM hold_syncs`
	require.NoError(t, holdsDatabase(t, h).QueryRow(t.Context(), query).Scan(&isPutOff))
	require.True(t, isPutOff)
}

func TestANodeThatDoesNotKnowFromCannotSyncOverIt(t *testing.T) {
	h, owner, captain := start(t)
	database := holdsDatabase(t, h)
	applyAsTheFirstRelease := func() error {
		_, err := database.Exec(t.Context(), `UPDATE hold_syncs SET begun = begun + 1, applied = begun + 1`)
		return err
	}
	owner.Do("POST", "holds/team/sync", "").Is(502)
	require.NoError(t, applyAsTheFirstRelease())
	syncFrom(owner, newATCRHold(t, captain).DID).Is(200)
	require.ErrorContains(t, applyAsTheFirstRelease(), "hold_syncs_need_a_newer_node")
}

func holdsDatabase(t *testing.T, h *hubtest.Hub) *pgx.Conn {
	conn, err := pgx.Connect(t.Context(), h.Config.DatabaseURL)
	require.NoError(t, err)
	t.Cleanup(func() { conn.Close(t.Context()) })
	return conn
}
