package api_test

import (
	"bufio"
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

const largest = 16 << 20

// stallUpload sends enough of a body to have memory set aside for all of it, and no more.
func stallUpload(t *testing.T, c *hubtest.Caller, method, path string, length int) {
	conn, _ := sendHead(t, c, method, path, length, "")
	_, _ = conn.Write(make([]byte, length/4+2)) // The hub may have refused it.
}

func TestStalledTransfersLeaveOtherOwnersServed(t *testing.T) {
	h, owner, _ := start(t)
	other := h.NewOwner()
	content := strings.Repeat("x", largest)
	owner.Do("PUT", "profile", content).Is(201)
	for range 4 {
		_, answer := sendHead(t, owner, "GET", "profile", 0, "")
		line, err := answer.ReadString('\n')
		require.NoError(t, err)
		require.Contains(t, line, "200 OK", "a stalled download holds no more than itself")
	}
	owner.Do("PUT", "collections/a", content[:1<<20]).Is(201)

	for range 6 {
		stallUpload(t, owner, "PUT", "collections/b", largest)
	}
	hubtest.Eventually(t, "the owner has used up its share", func() bool {
		stallUpload(t, owner, "PUT", "collections/b", largest)
		return owner.Do("PUT", "collections/a", content[:100_000]).Status == 503
	})
	other.Do("PUT", "profile", content).Is(201)
	require.Len(t, other.Do("GET", "profile", "").Is(200).Body, largest)
}

func TestStalledTransfersLeaveTheOwnerItsRules(t *testing.T) {
	_, owner, _ := start(t)
	owner.Do("PUT", "profile", strings.Repeat("x", largest)).Is(201)
	_, answer := sendHead(t, owner, "GET", "profile", 0, "")
	line, err := answer.ReadString('\n')
	require.NoError(t, err)
	require.Contains(t, line, "200 OK")
	manyBraces := "[" + strings.Repeat("{},", 60_000) + "{}]"
	owner.Do("PUT", "sources/large", manyBraces).Fails(422, "invalid")

	for range 3 {
		owner.Store("%s,%s", plainAllow, padding(30_000))
	}
	hubtest.Eventually(t, "uploads have used up the owner's share", func() bool {
		stallUpload(t, owner, "PUT", "collections/b", largest)
		return owner.Do("PUT", "collections/a", strings.Repeat("x", 70_000)).Status == 503
	})
	require.Len(t, owner.List("capabilities", "cap_id"), 3)
}

func TestStrangersCannotUseUpAnOwnersMemory(t *testing.T) {
	_, owner, stranger := start(t)
	service := owner.NewCaller()
	owner.Allow(service, "docs/*", "R")
	owner.Store(`"did":"anyone","path":"profile","allow":"R"`)
	largeCheck := `{"operation":"R","path":"a"}` + strings.Repeat(" ", 100_000)
	stranger.Do("POST", "check", largeCheck).Is(200)

	for range 4 {
		stallUpload(t, owner.Anonymous(), "POST", "check", 1<<20)
	}
	hubtest.Eventually(t, "the strangers have used up their share", func() bool {
		stallUpload(t, owner.Anonymous(), "POST", "check", 1<<20)
		return owner.Anonymous().Do("POST", "check", largeCheck).Status == 503
	})
	service.Do("POST", "check", largeCheck).Is(200)
	owner.Do("PUT", "profile", strings.Repeat("x", 1<<20)).Is(201)
}

// askToSend returns the first status for a body that is held back until the hub asks for it.
func askToSend(t *testing.T, c *hubtest.Caller, route string, length int) int {
	t.Helper()
	method, path, _ := strings.Cut(route, " ")
	url := strings.TrimSuffix("/.identity/"+string(c.Owner)+"/"+path, "/")
	conn, answer := sendHeadTo(t, c, method, url, length, expectContinue)
	defer conn.Close()
	return readStatus(t, answer)
}

func TestEveryWriteWithNoGrantIsRefusedBeforeALargeBody(t *testing.T) {
	_, owner, stranger := start(t)
	admin := owner.NewCaller()
	owner.Allow(admin, ".hub/*", "CRUDX")
	id := uuid.NewString()
	subscription := owner.Store(`"did":%q,"path":"a","ext":{"callbacks":[{"events":"C","pull":true}]}`, admin.DID)
	for _, route := range []string{
		"POST ", "POST capabilities", "PUT capabilities/" + id, "POST capabilities/" + subscription + "/pull", "PUT sources/s",
		"PUT objects/a", "POST events", "POST deliveries/replay",
		"POST requests/approve", "POST requests/reject", "POST requests/" + id + "/approve",
		"POST requests/" + id + "/reject", "PUT holds/h/crew/k", "PUT holds/h/captain", "POST holds/h/sync", "PUT holds/h/sync",
	} {
		require.Equal(t, 401, askToSend(t, owner.Anonymous(), route, 1<<20), route)
		require.Equal(t, 403, askToSend(t, stranger, route, 1<<20), route)
		require.Equal(t, 100, askToSend(t, admin, route, 1<<20), route)
	}

	reader, writer := owner.NewCaller(), owner.NewCaller()
	owner.Allow(reader, "collections/*", "R")
	owner.Store(`"did":%q,"path":"collections/*","allow":"C","object_filters":{"kind":"photo"}`, writer.DID)
	require.Equal(t, 100, askToSend(t, reader, "POST ", 1<<20))
	require.Equal(t, 403, askToSend(t, reader, "POST ", largest))
	require.Equal(t, 100, askToSend(t, writer, "POST ", largest))
	require.Equal(t, 100, askToSend(t, owner, "POST ", largest))
	hubtest.Eventually(t, "the refusal of the envelope is in the trail", func() bool {
		return len(owner.List("audit?kind=decision.refused&did="+string(reader.DID), "reason")) == 1
	})
}

func TestAnEnvelopeOfUnknownLengthIsRefusedOnceItIsLarge(t *testing.T) {
	_, owner, _ := start(t)
	for body, want := range map[string]int{"[": 400, strings.Repeat("[", 1<<20): 401} {
		chunked := io.MultiReader(strings.NewReader(body))
		resp, err := http.Post(owner.URL+"/.identity/"+string(owner.DID), "application/json", chunked)
		require.NoError(t, err)
		resp.Body.Close()
		require.Equal(t, want, resp.StatusCode)
	}
}

// lockHolder stands for another node, in the middle of a long transaction.
type lockHolder struct {
	t  *testing.T
	tx pgx.Tx
}

func holdLock(t *testing.T, h *hubtest.Hub, sql string, args ...any) lockHolder {
	pgtest.SkipOnCitus(t, "it counts who waits for a lock on one server")
	conn, err := pgx.Connect(t.Context(), h.Config.DatabaseURL)
	require.NoError(t, err)
	t.Cleanup(func() { conn.Close(t.Context()) })
	tx, err := conn.Begin(t.Context())
	require.NoError(t, err)
	_, err = tx.Exec(t.Context(), sql, args...)
	require.NoError(t, err)
	return lockHolder{t, tx}
}

// waiting counts the connections that wait for a lock.
func (l lockHolder) waiting() (n int) {
	_, err := l.tx.Exec(l.t.Context(), `SELECT pg_stat_clear_snapshot()`)
	require.NoError(l.t, err)
	row := l.tx.QueryRow(l.t.Context(),
		`SELECT count(*) FROM pg_stat_activity WHERE datname = current_database() AND wait_event_type = 'Lock'`)
	require.NoError(l.t, row.Scan(&n))
	return n
}

func (l lockHolder) release() { require.NoError(l.t, l.tx.Rollback(l.t.Context())) }

// sendMany sends a request n times at once, and returns where the answers will come.
func sendMany(t *testing.T, c *hubtest.Caller, n int, method, path, body string) (answers []*bufio.Reader) {
	for range n {
		conn, answer := sendHead(t, c, method, path, len(body), "")
		_, err := io.WriteString(conn, body)
		require.NoError(t, err)
		answers = append(answers, answer)
	}
	return answers
}

// requireServed has a new owner change its rules, write, load the rules and read.
func requireServed(h *hubtest.Hub) {
	owner := h.NewOwner()
	reader := owner.NewCaller()
	owner.Allow(reader, "profile", "R")
	owner.Do("PUT", "profile", "{}").Is(201)
	reader.Do("GET", "profile", "").Is(200)
}

func TestChangesOfRulesQueueWithoutConnections(t *testing.T) {
	h, owner, _ := start(t)
	owner.Do("POST", "capabilities", aSpec).Is(201)
	holder := holdLock(t, h, `SELECT FROM owners WHERE did = $1 FOR NO KEY UPDATE`, owner.DID)
	answers := sendMany(t, owner, 20, "POST", "capabilities", aSpec)
	hubtest.Eventually(t, "a change waits for the lock", func() bool { return holder.waiting() > 0 })

	requireServed(h)
	owner.Do("PUT", "profile", "{}").Is(201)
	require.Equal(t, 1, holder.waiting())
	holder.release()
	for _, answer := range answers {
		require.Equal(t, 201, readStatus(t, answer))
	}
	require.Len(t, owner.List("capabilities", "cap_id"), 21)
}

func TestOneOwnersWaitingStatementsLeaveConnectionsToOthersAndToLoads(t *testing.T) {
	for name, c := range map[string]struct{ lock, method, path, body string }{
		"writes":   {`SELECT FROM store_usage FOR UPDATE`, "PUT", "stores/s/a", "{}"},
		"listings": {`LOCK TABLE objects`, "GET", "objects", ""},
		"pulls":    {`LOCK TABLE deliveries`, "POST", "capabilities/%s/pull", "{}"},
	} {
		t.Run(name, func(t *testing.T) {
			h, owner, kim := start(t)
			owner.Do("PUT", "stores/s/a", "{}").Is(201)
			id := owner.Store(`"did":%q,"path":"a","ext":{"callbacks":[{"events":"C","pull":true}]}`, owner.DID)
			elsewhere := owner.At(h.Another())
			holder := holdLock(t, h, c.lock)
			answers := sendMany(t, owner, 30, c.method, strings.Replace(c.path, "%s", id, 1), c.body)
			hubtest.Eventually(t, "the owner has its share", func() bool { return holder.waiting() >= 11 })

			requireServed(h)
			elsewhere.Allow(kim, "docs/*", "R")
			require.Equal(t, "granted", kim.Reason("R", "docs/a"), "the owner's own rules are loaded")
			holder.release()
			for _, answer := range answers {
				require.Equal(t, 200, readStatus(t, answer))
			}
		})
	}
}
