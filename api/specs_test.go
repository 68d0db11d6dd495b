package api_test

import (
	"context"
	"fmt"
	"io"
	"net/http"
	"strings"
	"testing"

	"github.com/google/uuid"
	"github.com/jackc/pgx/v5"
	"github.com/stretchr/testify/require"

	"github.com/caphub/caphub/internal/hubtest"
	"github.com/caphub/caphub/internal/pgtest"
)

func TestSpecsAreStoredAllOrNothing(t *testing.T) {
	_, owner, _ := start(t)
	id := uuid.NewString()
	kept := `{"cap_id":"` + id + `","did":"*","path":"a","allow":"R","ext":{"note":{"x":1,"y":"\u0000"}}}`
	const other = `{"did":"*","path":"b","allow":"R"}`

	owner.Do("POST", "capabilities", `[`+kept+`,{"did":"*","path":"b","allow":"Q"}]`).Invalid("/1/allow")
	require.Empty(t, owner.List("capabilities", "path"))

	first := owner.Do("POST", "capabilities", kept).Is(201)
	require.Equal(t, string(owner.DID), first.Get("issuer"))
	retried := owner.Do("POST", "permissions", strings.Replace(kept, `"x":1,"y":"\u0000"`, `"y":"\u0000","x":1.0`, 1)).Is(201)
	require.Equal(t, first.Body, retried.Body)
	conflict := owner.Do("POST", "capabilities", `[`+other+`,`+strings.Replace(kept, `"R"`, `"U"`, 1)+`]`).Fails(409, "conflict")
	require.Equal(t, "/1/cap_id", conflict.Get("pointer"))
	require.Equal(t, []string{"a"}, owner.List("permissions", "path"))

	owner.Do("DELETE", "capabilities/"+strings.ToUpper(id), "").Is(204)
	owner.Do("DELETE", "capabilities/"+id, "").Fails(404, "not_found")
	require.Equal(t, "/cap_id", owner.Do("POST", "capabilities", kept).Fails(409, "conflict").Get("pointer"))
	owner.Do("PUT", "capabilities/"+id, kept).Fails(409, "conflict")
	require.Empty(t, owner.List("capabilities", "path"))
}

func TestSpecsAreReplacedByVersion(t *testing.T) {
	_, owner, alice := start(t)
	path := "capabilities/" + owner.Allow(alice, "a", "R")
	read := owner.Do("GET", path, "").Is(200)
	stale := "If-Match: " + read.Header.Get("ETag")

	changed := owner.Do("PUT", path, strings.Replace(string(read.Body), "-R---", "U", 1), stale).Is(200)
	require.Equal(t, read.Get("created_at"), changed.Get("created_at"))
	require.Equal(t, "no_grant granted", alice.Reason("R", "a")+" "+alice.Reason("U", "a"))

	owner.Do("PUT", path, string(read.Body), stale).Fails(412, "precondition_failed")
	owner.Do("DELETE", path, "", stale).Fails(412, "precondition_failed")
	owner.Do("PUT", "capabilities/"+uuid.NewString(), string(read.Body)).Invalid("/cap_id")
	owner.Do("DELETE", path, "", "If-Match: "+changed.Header.Get("ETag")).Is(204)
}

func TestSpecListings(t *testing.T) {
	_, owner, _ := start(t)
	var specs, paths []string
	for i := range 250 {
		paths = append(paths, fmt.Sprintf("n%%_/%d", i))
		specs = append(specs, fmt.Sprintf(`{"did":"did:web:h%%3A1","path":%q,"allow":1}`, paths[i]))
	}
	owner.Do("POST", "capabilities", "["+strings.Join(specs, ",")+"]").Is(201)
	owner.Store(`"did":"*","path":"n%%_#f","deny":"R"`)
	owner.Store(`"did":"*","path":"nxy/Needle","allow":"R"`)

	require.Len(t, owner.Do("GET", "capabilities", "").Is(200).Each("path"), 100)
	for _, did := range []string{"did:web:h%3A1", "web:h%253A1", "did%3Aweb%3Ah%253A1"} {
		require.Equal(t, paths, owner.List("capabilities?limit=90&did="+did, "path"), did)
	}
	require.Equal(t, []string{".#f"}, owner.List("capabilities?path=n%25_&did=*", "path"))
	require.Equal(t, []string{"nxy/Needle"}, owner.List("capabilities?search=needLE", "path"))
	for _, query := range []string{"limit=1001", "limit=0", "cursor=x", "pth=n", "path=a/../b", "search=%00"} {
		owner.Do("GET", "capabilities?"+query, "").Fails(400, "malformed")
	}
	owner.Do("GET", "capabilities?path=a&path=b", "").Fails(400, "repeated_member")
	owner.Do("POST", "capabilities?path=", `{"did":"*","path":"*","allow":"R"}`).Fails(400, "malformed")
	owner.Do("PUT", "sources/s?path=", `[{"did":"*","path":"*","allow":"R"}]`).Fails(400, "malformed")
}

func TestGrantsShowOnlyTheCallersOwn(t *testing.T) {
	_, owner, alice := start(t)
	id := owner.Store(`"did":%q,"path":"a","ext":{"callbacks":[{"events":"C","uri":"https://a.test","headers":{"Authorization":"hush"}}]}`, alice.DID)
	owner.Store(`"did":"*","path":"b","allow":"R"`)
	owner.Allow(owner.NewCaller(), "c", "R")

	grants := alice.Do("GET", "grants", "").Is(200)
	require.Equal(t, []string{id}, grants.Each("cap_id"))
	require.NotContains(t, string(grants.Body), "hush")
	require.Contains(t, string(owner.Do("GET", "capabilities/"+id, "").Body), "hush")
}

func TestARevocationHoldsOnEveryNodeAtOnce(t *testing.T) {
	h, owner, alice := start(t)
	elsewhere := alice.At(h.Another())
	for range 25 {
		id := owner.Allow(alice, "a", "R")
		require.Equal(t, "granted", elsewhere.Reason("R", "a"))
		owner.Do("DELETE", "capabilities/"+id, "").Is(204)
		require.Equal(t, "no_grant", elsewhere.Reason("R", "a"))
	}
}

func connect(t *testing.T, h *hubtest.Hub) *pgx.Conn {
	conn, err := pgx.Connect(t.Context(), h.Config.DatabaseURL)
	require.NoError(t, err)
	t.Cleanup(func() { require.NoError(t, conn.Close(context.Background())) })
	return conn
}

// awaitLockWaiters waits until n transactions of the hub wait for a lock.
func awaitLockWaiters(t *testing.T, h *hubtest.Hub, n int) {
	conn := connect(t, h)
	hubtest.Eventually(t, "the requests wait for the lock", func() bool {
		var waiting int
		require.NoError(t, conn.QueryRow(t.Context(),
			`SELECT count(*) FROM pg_stat_activity WHERE datname = current_database() AND wait_event_type = 'Lock'`).Scan(&waiting))
		return waiting == n
	})
}

func TestARevokedAdminsSlowChangeDoesNotCommit(t *testing.T) {
	pgtest.SkipOnCitus(t, "it counts who waits for a lock on one server")
	h, owner, admin := start(t)
	id := owner.Allow(admin, ".hub/*", "CRUD")
	admin = admin.At(h.Another()) // On one node, the second change would queue before it reached the lock.
	lock, err := connect(t, h).Begin(t.Context())
	require.NoError(t, err)
	_, err = lock.Exec(t.Context(), `SELECT FROM owners FOR UPDATE`)
	require.NoError(t, err)

	revoked, granted := make(chan int), make(chan int)
	go func() { revoked <- owner.Do("DELETE", "capabilities/"+id, "").Status }()
	awaitLockWaiters(t, h, 1)
	go func() { granted <- admin.Do("POST", "capabilities", `{"did":"*","path":"*","allow":31}`).Status }()
	awaitLockWaiters(t, h, 2)
	require.NoError(t, lock.Rollback(t.Context()))

	require.Equal(t, [2]int{204, 403}, [2]int{<-revoked, <-granted})
	require.Empty(t, owner.List("capabilities", "path"))
}

func TestASlowUploadIsJudgedWhenItEnds(t *testing.T) {
	_, owner, alice := start(t)
	id := owner.Allow(alice, "profile", "C")
	body, upload := io.Pipe()
	req, err := http.NewRequestWithContext(t.Context(), http.MethodPut, alice.URL+"/.identity/"+string(owner.DID)+"/profile", body)
	require.NoError(t, err)
	token, err := alice.Tokens.Token(t.Context(), alice.URL)
	require.NoError(t, err)
	req.Header.Set("Authorization", "Bearer "+token)
	go func() {
		_, err := io.WriteString(upload, "the start")
		owner.Do("DELETE", "capabilities/"+id, "")
		upload.CloseWithError(err)
	}()
	resp, err := http.DefaultClient.Do(req)
	require.NoError(t, err)
	defer resp.Body.Close()
	require.Equal(t, http.StatusForbidden, resp.StatusCode)
}
