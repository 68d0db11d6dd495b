package api_test

import (
	"bytes"
	"fmt"
	"io"
	"net/http"
	"strings"
	"sync"
	"testing"
	"testing/iotest"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/stretchr/testify/require"

	"github.com/caphub/caphub/client"
	"github.com/caphub/caphub/crudx"
	"github.com/caphub/caphub/internal/archive"
	"github.com/caphub/caphub/internal/hubtest"
)

func TestArchivesAreForTheOwnerAlone(t *testing.T) {
	h, owner, admin := start(t)
	owner.Allow(admin, ".hub/*", "CRUDX")
	owner.Allow(admin, ".hub/archive", "CRUDX")
	require.Contains(t, admin.Do("GET", "archive", "").Is(403).Get("detail"), "only the owner")
	withScope(t, owner, "*", crudx.All).Do("GET", "archive", "").Fails(403, "outside_token_scope")
	withScope(t, owner, ".hub/archive", crudx.Create).Do("GET", "archive", "").Fails(403, "outside_token_scope")
	saved := string(withScope(t, owner, ".hub/archive", crudx.Read).Do("GET", "archive", "").Is(200).Body)

	heir := h.NewOwner()
	withScope(t, heir, ".hub/archive", crudx.Read).Do("PUT", "archive", saved).Fails(403, "outside_token_scope")
	withScope(t, heir, ".hub/archive", crudx.Create).Do("PUT", "archive", saved).Is(200)
	require.Equal(t, []string{string(owner.DID)}, heir.List("audit?kind=archive.loaded", "subject"))

	// A body that was read would end the request with its own error.
	for status, caller := range map[int]*hubtest.Caller{403: admin, 409: owner} {
		patient := *caller.Client
		patient.HTTP = &http.Client{Transport: &http.Transport{ExpectContinueTimeout: time.Minute, DisableKeepAlives: true}}
		_, err := patient.LoadArchive(t.Context(), iotest.ErrReader(io.ErrClosedPipe))
		var refusal *client.Error
		require.ErrorAs(t, err, &refusal)
		require.Equal(t, status, refusal.Status)
	}
}

func TestALoadDoesNotBringBackWhatWasRevoked(t *testing.T) {
	_, owner, alice := start(t)
	id := owner.Allow(alice, "a", "R")
	saved := string(owner.Do("GET", "archive", "").Is(200).Body)
	owner.Do("DELETE", "capabilities/"+id, "").Is(204)
	require.Contains(t, owner.Do("PUT", "archive", saved).Fails(409, "conflict").Get("detail"), "caphub erase")
}

func TestTheOldDIDKeepsNothingThatItHadAsTheOwner(t *testing.T) {
	h, _, kim := start(t)
	pds := hubtest.NewPDS(t)
	account := h.Directory.Create("", pds.URL)
	old := kim.As(account)
	old.Owner = account.DID
	newPDS := hubtest.NewPDS(t)
	heirAccount := h.Directory.Create("", newPDS.URL)
	heir := kim.As(heirAccount)
	heir.Owner = heirAccount.DID

	root := old.Store(`"did":%q,"path":"a/*","allow":"R","delegable":true`, old.DID)
	delegation := old.Store(`"did":%q,"parent":%q,"path":"a/b","allow":"R"`, kim.DID, root)
	old.Store(`"did":%q,"path":"*","ext":{"callbacks":[{"events":"C","did":%[1]q}]}`, old.DID)
	old.Store(`"did":%q,"path":"b","deny":"R"`, old.DID)
	old.Store(`"did":"team:t","path":"c","allow":"R","argument_filters":{"for":%q}`, old.DID)
	old.Store(`"did":"team:both","path":"d","allow":"R"`)
	for _, place := range []string{"t/members/" + string(old.DID), "both/members/" + string(old.DID), "both/members/" + string(heir.DID)} {
		old.Do("PUT", "teams/"+place, "").Is(201)
	}
	old.Do("PUT", "holds/h/crew/me", member(old, "owner")).Is(201)
	pds.Put("io.atcr.hold.crew.barred", "spammer", `{"member":"did:example:spammer"}`)
	old.Do("POST", "holds/h/sync", fmt.Sprintf(`{"from":%q}`, old.DID)).Is(200)

	loaded := heir.Do("PUT", "archive", string(old.Do("GET", "archive", "").Is(200).Body)).Is(200)
	require.Equal(t, 4, loaded.Body.Member("notes").Len(), "%s", loaded.Body)
	former := heir.With(old.DID, old.Tokens)
	for _, path := range []string{"a/b", "d", "holds/h/app", ".hub/holds/h"} {
		require.Equal(t, "no_grant", former.Reason("R", path), path)
	}
	require.Equal(t, []string{"b"}, former.List("grants", "path"), "only the deny is left")
	former.Do("DELETE", "capabilities/"+delegation, "").Is(403)
	require.Equal(t, "granted", heir.With(kim.DID, kim.Tokens).Reason("R", "a/b"))
	require.NotContains(t, heir.List("capabilities", "ext/callbacks/0/did"), string(old.DID))
	for _, team := range []string{"t", "both"} {
		require.Equal(t, []string{string(heir.DID)}, heir.List("teams/"+team+"/members", "member"))
	}
	record := heir.Do("GET", "holds/h/crew/me", "").Is(200)
	require.NotContains(t, string(record.Body), old.DID)

	// The old repository has no more say, and its bars stay.
	pds.Put("io.atcr.hold.crew", "back", member(old, "owner"))
	heir.Do("POST", "holds/h/sync", "").Is(200)
	require.Equal(t, "no_grant", former.Reason("R", "holds/h/app"))
	heir.Do("GET", "holds/h/barred/spammer", "").Is(200)
}

// awaitBlocked waits until n sessions of the hub's database have asked for a lock that a load holds. On Citus
// some wait on a worker, where pg_locks does not show them.
func awaitBlocked(t *testing.T, db *pgx.Conn, n int) {
	hubtest.Eventually(t, "the others wait", func() bool {
		var waiting int
		require.NoError(t, db.QueryRow(t.Context(), `
			SELECT count(*) FROM pg_stat_activity
			WHERE datname = current_database() AND state = 'active' AND pid <> pg_backend_pid()
				AND query ~ 'pg_advisory_xact_lock|INSERT INTO owners'`).Scan(&waiting))
		return waiting >= n
	})
}

// pausedLoad sends all but the end of an archive, and returns once the hub has asked for it.
func pausedLoad(t *testing.T, h *hubtest.Hub, owner *hubtest.Caller, saved []byte) (finish func() error) {
	body, sender := io.Pipe()
	done := make(chan error, 1)
	go func() {
		_, err := owner.LoadArchive(t.Context(), body)
		done <- err
	}()
	t.Cleanup(func() { sender.Close() })
	_, err := sender.Write(saved[:len(saved)-1])
	require.NoError(t, err)
	db := connect(t, h)
	hubtest.Eventually(t, "the load has its locks", func() bool {
		var locked bool
		require.NoError(t, db.QueryRow(t.Context(), `
			SELECT EXISTS (SELECT FROM pg_locks JOIN pg_database d ON d.oid = database
				WHERE datname = current_database() AND locktype = 'advisory' AND mode = 'ExclusiveLock')`).Scan(&locked))
		return locked
	})
	return func() error {
		_, _ = sender.Write(saved[len(saved)-1:]) // If it fails, so has the load.
		sender.Close()
		return <-done
	}
}

func TestWhatArrivesDuringALoadComesAfterIt(t *testing.T) {
	h, owner, alice := start(t)
	first := owner.Allow(alice, "profile", "R")
	owner.Do("PUT", "profile", "archived").Is(201)
	saved := owner.Do("GET", "archive", "").Is(200).Body
	second := h.Another()
	heir := h.NewOwner()
	elsewhere := heir.At(second)
	grantee := elsewhere.With(alice.DID, alice.Tokens)

	finish := pausedLoad(t, h, heir, saved)
	require.Equal(t, "no_grant", grantee.Reason("R", "profile"))
	var others sync.WaitGroup
	var written, granted, loadedAgain, asked *hubtest.Response
	others.Go(func() { written = elsewhere.Do("PUT", "profile", "written") })
	others.Go(func() { granted = elsewhere.Do("POST", "capabilities", aSpec) })
	others.Go(func() { loadedAgain = elsewhere.Do("PUT", "archive", string(saved)) })
	others.Go(func() { asked = ask(grantee, `"path":"other","allow":"R"`) })
	awaitBlocked(t, connect(t, h), 4)
	require.NoError(t, finish())
	require.Equal(t, "granted", grantee.Reason("R", "profile"))
	others.Wait()

	require.Equal(t, "2", written.Is(200).Get("object/version"))
	require.Equal(t, []string{first, granted.Is(201).Get("cap_id")}, heir.List("capabilities", "cap_id"))
	loadedAgain.Fails(409, "conflict")
	asked.Is(202)
}

func TestOneOwnersArchivesLeaveRoomForOthers(t *testing.T) {
	h, owner, _ := start(t)
	owner.Do("PUT", "profile", "x").Is(201)
	saved := owner.Do("GET", "archive", "").Is(200).Body
	heir := h.NewOwner()
	finish := pausedLoad(t, h, heir, saved)

	var repeats sync.WaitGroup
	refusals := make([]*hubtest.Response, 20) // more than there are connections
	for i := range refusals {
		repeats.Go(func() { refusals[i] = heir.Do("GET", "archive", "") })
	}
	owner.Do("PUT", "profile", "y").Is(200)
	owner.Do("GET", "archive", "").Is(200)
	repeats.Wait()
	for _, refusal := range refusals {
		refusal.Fails(429, "rate_limited")
	}
	require.NoError(t, finish())
}

// meddler calls meddle before it takes the first bytes.
type meddler struct {
	bytes.Buffer
	meddle func()
}

func (m *meddler) Write(data []byte) (int, error) {
	if m.Len() == 0 {
		m.meddle()
	}
	return m.Buffer.Write(data)
}

// storeMoreThanASocketHolds makes a save wait for its reader before it comes to "profile".
func storeMoreThanASocketHolds(owner *hubtest.Caller) {
	owner.Do("PUT", "collections/large", strings.Repeat("x", 16<<20)).Is(201)
	owner.Do("PUT", "profile", "before").Is(201)
}

func TestASaveIsOfOneMoment(t *testing.T) {
	h, owner, _ := start(t)
	storeMoreThanASocketHolds(owner)
	saved := &meddler{meddle: func() { owner.Do("PUT", "profile", "after!").Is(200) }}
	require.NoError(t, owner.SaveArchive(t.Context(), saved))
	heir := h.NewOwner()
	_, err := heir.LoadArchive(t.Context(), saved)
	require.NoError(t, err)
	require.Equal(t, "before", string(heir.Do("GET", "profile", "").Is(200).Body))
}

func TestASaveThatFailsDoesNotLookWhole(t *testing.T) {
	h, owner, _ := start(t)
	storeMoreThanASocketHolds(owner)
	token, err := owner.Tokens.Token(t.Context(), owner.URL)
	require.NoError(t, err)
	req, err := http.NewRequestWithContext(t.Context(), http.MethodGet, owner.URL+"/.identity/"+string(owner.DID)+"/archive", nil)
	require.NoError(t, err)
	req.Header.Set("Authorization", "Bearer "+token)
	resp, err := owner.HTTP.Do(req)
	require.NoError(t, err)
	defer resp.Body.Close()

	_, err = connect(t, h).Exec(t.Context(), `
		SELECT pg_terminate_backend(pid, 60000) FROM pg_stat_activity
		WHERE datname = current_database() AND pid <> pg_backend_pid() AND backend_type = 'client backend'
			AND xact_start IS NOT NULL`)
	require.NoError(t, err)
	received, err := io.ReadAll(resp.Body)
	require.ErrorIs(t, err, io.ErrUnexpectedEOF)
	require.ErrorContains(t, archive.Verify(bytes.NewReader(received)), "the hub failed while saving it")
}

func TestAnArchiveOfManyPagesKeepsEveryRecord(t *testing.T) {
	h, owner, _ := start(t)
	const count = 1001
	var members, objects, assets []string
	for i := range count {
		members = append(members, fmt.Sprintf(`"user:%d"`, i))
		objects = append(objects, fmt.Sprintf(`{"path":"o/%04d","keys":{"n":%[1]d}}`+"\n", i))
		assets = append(assets, fmt.Sprintf(`{"path":"stores/%04d","version":2,"deleted":true}`+"\n", i))
	}
	pages := func(folder string, lines []string) []hubtest.Entry {
		return []hubtest.Entry{
			{Name: folder + "/000001.jsonl", Content: strings.Join(lines[:count-1], "")},
			{Name: folder + "/000002.jsonl", Content: lines[count-1]},
		}
	}
	entries := unsealed(t, owner.Do("GET", "archive", "").Is(200).Body)
	entries = append(append(entries, pages("objects", objects)...), pages("assets", assets)...)
	owner.Do("PUT", "archive", sealed(t, entries...)).Is(200)
	require.Equal(t, entries[1:], unsealed(t, owner.Do("GET", "archive", "").Is(200).Body)[1:])

	specs := strings.Repeat(aSpec+",", count-1) + aSpec
	owner.Do("PUT", "sources/s", `{"specs":[`+specs+`],"teams":{"t":[`+strings.Join(members, ",")+`]}}`).Is(200)
	saved := owner.Do("GET", "archive", "").Is(200).Body
	heir := h.NewOwner()
	loaded := heir.Do("PUT", "archive", string(saved)).Is(200)
	require.Equal(t, "1001 1001 1001", loaded.Get("specs")+" "+loaded.Get("members")+" "+loaded.Get("objects"))
	require.Equal(t, unsealed(t, saved)[1:], unsealed(t, heir.Do("GET", "archive", "").Is(200).Body)[1:])
}

func TestAMoveToAnotherDIDLiftsNoDeny(t *testing.T) {
	h, owner, delegator := start(t)
	owner.Store(`"did":"anyone","path":"open","allow":"R"`)
	owner.Store(`"did":"team:banned","path":"*","deny":"R"`)
	owner.Do("PUT", memberURL("banned", owner), "").Is(201)
	root := owner.Store(`"did":%q,"path":"a/*","allow":"R","delegable":true`, delegator.DID)
	owner.Store(`"did":%q,"path":"a/secret","deny":"R"`, delegator.DID)
	delegator.Store(`"did":"user:kim","parent":%q,"path":"a/*","allow":"R"`, root)
	vendor := h.NewOwner()
	owner.Store(`"did":"team:vendors","path":"a/*","ext":{"callbacks":[{"events":"C","pull":true}]}`)
	owner.Do("PUT", memberURL("vendors", vendor), "").Is(201)
	delegator.Store(`"did":"team:banned","parent":%q,"path":"a/b","allow":"R"`, root)
	saved := string(owner.Do("GET", "archive", "").Is(200).Body)

	require.Contains(t, vendor.Do("PUT", "archive", saved).Is(422).Get("detail"), "vendors")

	heir := h.NewOwner()
	heir.Do("PUT", "archive", saved).Is(200)
	require.Equal(t, "denied", heir.With(owner.DID, owner.Tokens).Reason("R", "open"))

	delegator.Owner = delegator.DID
	require.Contains(t, delegator.Do("PUT", "archive", saved).Is(422).Get("detail"), "has made the delegation")
	requireEmptyTree(t, delegator)
}

func TestAnOwnerThatHasUsedItsReserveCanComeBack(t *testing.T) {
	t.Parallel()
	owner := hubtest.Start(t, ownerRules(smallRules)).NewOwner()
	fillRules(t, owner, plainAllow)
	owner.Store(`"did":"user:a","path":"*","deny":"R"`)
	owner.Store(`"did":"user:b","path":"*","deny":"R"`)
	saved := string(owner.Do("GET", "archive", "").Is(200).Body)
	erasing(owner).Is(204)
	owner.Do("PUT", "archive", saved).Is(200)
}

func TestRecordsThatNoQuotaCountsAreBoundedInALoad(t *testing.T) {
	h, owner, _ := start(t)
	for i := range 30 {
		owner.Do("PUT", fmt.Sprint("names/did:example:", strings.Repeat("x", 500), i), fmt.Sprintf(`{"name":"N%d"}`, i)).Is(201)
	}
	saved := string(owner.Do("GET", "archive", "").Is(200).Body)
	heir := h.Another(ownerBytes(1000), ownerRules(1000)).NewOwner()
	require.Contains(t, heir.Do("PUT", "archive", saved).Fails(403, "quota_exceeded").Get("detail"), "records")
}
