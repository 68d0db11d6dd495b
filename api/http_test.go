package api_test

import (
	"bufio"
	"crypto/md5"
	"crypto/sha256"
	"encoding/base64"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/netip"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/caphub/caphub/internal/hubtest"
	"github.com/caphub/caphub/internal/node"
)

func TestHeadHasTheHeadersOfAGetAndNoBody(t *testing.T) {
	_, owner, _ := start(t)
	owner.Do("PUT", "collections/short", "0123456789", "Content-Type: text/plain").Is(201)
	owner.Do("PUT", "collections/long", strings.Repeat("x", 100_000)).Is(201)
	for _, path := range []string{"collections/short", "collections/long", "collections/none", "capabilities", "/healthz", "/openapi.yaml"} {
		got, head := owner.Do("GET", path, ""), owner.Do("HEAD", path, "", "Range: bytes=0-1")
		require.Equal(t, got.Status, head.Status, path)
		require.Empty(t, head.Body)
		for _, name := range []string{"Content-Length", "Content-Type", "Etag", "Hub-Object", "Accept-Ranges", "Cache-Control"} {
			require.Equal(t, got.Header.Get(name), head.Header.Get(name), "%s of %s", name, path)
		}
	}
	require.Contains(t, owner.Do("POST", "profile", "").Is(405).Header.Get("Allow"), "HEAD")
}

func TestRangesOfAnAsset(t *testing.T) {
	_, owner, kim := start(t)
	tag := owner.Do("PUT", "collections/a", "0123456789").Is(201).Header.Get("Etag")
	for header, want := range map[string]string{
		"bytes=2-4": "206 bytes 2-4/10 234", "bytes=7-": "206 bytes 7-9/10 789", "BYTES=-2": "206 bytes 8-9/10 89",
		"bytes=-20": "206 bytes 0-9/10 0123456789", "bytes=9-99999999999999999999999": "206 bytes 9-9/10 9",
		"bytes=0-1,4-5": "200  0123456789", "lines=1-2": "200  0123456789", "bytes=4-2": "200  0123456789",
		"bytes=+1-2": "200  0123456789", "bytes=-": "200  0123456789",
	} {
		got := owner.Do("GET", "collections/a", "", "Range: "+header)
		require.Equal(t, want, fmt.Sprintf("%d %s %s", got.Status, got.Header.Get("Content-Range"), got.Body), header)
	}
	for _, header := range []string{"bytes=10-", "bytes=10-12", "bytes=-0"} {
		got := owner.Do("GET", "collections/a", "", "Range: "+header).Fails(416, "range_not_satisfiable")
		require.Equal(t, "bytes */10", got.Header.Get("Content-Range"))
	}
	owner.Do("GET", "collections/a", "", "Range: bytes=1-", "If-Range: "+tag).Is(206)
	for _, stale := range []string{`"0"`, "W/" + tag, "Mon, 01 Jan 2035 00:00:00 GMT"} {
		owner.Do("GET", "collections/a", "", "Range: bytes=1-", "If-Range: "+stale).Is(200)
	}
	owner.Do("GET", "collections/a", "", "Range: bytes=1-", "If-None-Match: "+tag).Is(304)
	kim.Do("GET", "collections/a", "", "Range: bytes=99-").Fails(403, "no_grant")

	owner.Do("PUT", "profile", `{"pin":"1234","a":1}`).Is(201)
	owner.Allow(kim, "profile", "R")
	owner.Store(`"did":"*","path":"profile#pin","deny":"R"`)
	part := kim.Do("GET", "profile", "", "Range: bytes=1-").Is(206)
	require.Equal(t, `"a":1}`, string(part.Body))
	require.Equal(t, "bytes 1-6/7", part.Header.Get("Content-Range"))
	require.Equal(t, "bytes */7", kim.Do("GET", "profile", "", "Range: bytes=7-").Is(416).Header.Get("Content-Range"))
}

func TestAHeaderThatWouldChangeAWriteIsHonouredOrRefused(t *testing.T) {
	_, owner, _ := start(t)
	tag := owner.Do("PUT", "collections/a", "0123456789").Is(201).Header.Get("Etag")
	sha, md := sha256.Sum256([]byte("6789")), md5.Sum([]byte("6789"))
	encode := base64.StdEncoding.EncodeToString
	const date = "If-Unmodified-Since: Mon, 01 Jan 2001 00:00:00 GMT"
	for _, headers := range [][]string{
		{"Content-Range: bytes 6-9/10"}, {"Range: bytes=6-"}, {"X-Update-Range: append"}, {"Upload-Offset: 6"},
		{"Upload-Complete: ?0"}, {date}, {"If: (<urn:lock>)"}, {"X-HTTP-Method-Override: PATCH"},
		{"Content-Transfer-Encoding: base64"}, {"Content-Encoding: identity", "Content-Encoding: gzip"},
		{"Content-Digest: sha-256=:" + encode(md[:]) + ":"}, {"Content-MD5: " + encode(sha[:])}, {"Digest: SHA-256=AAAA"},
	} {
		refusal := owner.Do("PUT", "collections/a", "6789", headers...).Fails(400, "malformed")
		name, _, _ := strings.Cut(headers[0], ":")
		require.Contains(t, strings.ToLower(refusal.Get("detail")), strings.ToLower(name))
	}
	require.Equal(t, "0123456789", string(owner.Do("GET", "collections/a", "").Body))
	for _, headers := range [][]string{
		{date, "If-Match: " + tag}, {"X-HTTP-Method-Override: put"}, {"Upload-Complete: ?1"},
		{"Content-Digest: crc32c=:AAAA:, sha-256=:" + encode(sha[:]) + ":"}, {"Content-MD5: " + encode(md[:])},
	} {
		owner.Do("PUT", "collections/a", "6789", headers...).Is(200)
	}

	owner.Do("PUT", "sources/s", "["+aSpec+"]", `If-Match: "1"`).Fails(400, "malformed")
	owner.Do("PUT", "holds/h/crew/k", aRecord, "If-None-Match: *").Fails(400, "malformed")
	owner.Do("POST", "", `{"operation":"C","path":"profile","data":{}}`, `Hub-Object: {"secret":true}`).Fails(400, "malformed")
	require.Empty(t, owner.List("capabilities", "cap_id"))

	owner.Do("PUT", "extensions/e", `{"uri":"http://127.0.0.1:1"}`).Is(201)
	owner.Do("POST", "", `{"operation":"X","path":"extensions/e"}`, `If-Match: "7"`).Fails(412, "precondition_failed")

	// A gateway passes its client's headers on with a question.
	passedOn := []string{"If-None-Match: *", "Content-Range: bytes 0-1/2", "Content-MD5: AAAA", "Origin: https://app.test"}
	owner.Anonymous().Do("POST", "check", `{"operation":"R","path":"a"}`, passedOn...).Is(200)
	owner.Do("POST", "access/v1/evaluation", anEvaluation, passedOn...).Is(200)
}

// sendHead opens a connection and sends a request's line and headers, for a body of the given length.
func sendHead(t *testing.T, c *hubtest.Caller, method, path string, length int, headers string) (net.Conn, *bufio.Reader) {
	t.Helper()
	return sendHeadTo(t, c, method, "/.identity/"+string(c.Owner)+"/"+path, length, headers)
}

// sendHeadTo is like sendHead, with a path from the root.
func sendHeadTo(t *testing.T, c *hubtest.Caller, method, path string, length int, headers string) (net.Conn, *bufio.Reader) {
	t.Helper()
	conn, err := net.Dial("tcp", strings.TrimPrefix(c.URL, "http://"))
	require.NoError(t, err)
	t.Cleanup(func() { conn.Close() })
	require.NoError(t, conn.SetDeadline(time.Now().Add(2*time.Minute)))
	if c.Tokens != nil {
		token, err := c.Tokens.Token(t.Context(), c.URL)
		require.NoError(t, err)
		headers += "Authorization: Bearer " + token + "\r\n"
	}
	_, err = fmt.Fprintf(conn, "%s %s HTTP/1.1\r\nHost: hub\r\nContent-Length: %d\r\n%s\r\n",
		method, path, length, headers)
	require.NoError(t, err)
	return conn, bufio.NewReader(conn)
}

// readStatus reads one whole response.
func readStatus(t *testing.T, from *bufio.Reader) int {
	t.Helper()
	resp, err := http.ReadResponse(from, nil)
	require.NoError(t, err)
	defer resp.Body.Close()
	_, err = io.Copy(io.Discard, resp.Body)
	require.NoError(t, err)
	return resp.StatusCode
}

const expectContinue = "Expect: 100-continue\r\n"

func TestAWriteWithNoGrantIsRefusedBeforeItsBody(t *testing.T) {
	_, owner, stranger := start(t)
	owner.Store(`"did":"*","path":"collections/*","deny":"C","object_filters":{"size":0}`)
	filtered, denied, delegator := owner.NewCaller(), owner.NewCaller(), owner.NewCaller()
	owner.Store(`"did":"*","path":"collections/*","deny":"CU","object_filters":{"state":"sealed"}`)
	owner.Store(`"did":%q,"path":"collections/*","allow":"C","object_filters":{"content_type":"image/png"}`, filtered.DID)
	owner.Store(`"did":%q,"path":"profile","allow":"CU","deny":"CU"`, denied.DID)
	owner.Store(`"did":%q,"path":"docs/*","allow":"R","delegable":true`, delegator.DID)
	const size = 16_000_000
	for _, row := range []struct {
		caller       *hubtest.Caller
		method, path string
		want         int
	}{
		{stranger, "PUT", "collections/a", 403}, {stranger, "POST", "collections/a", 403}, {stranger, "PATCH", "profile", 403},
		{owner.Anonymous(), "PUT", "collections/a", 401}, {denied, "PUT", "profile", 403}, {filtered, "PUT", "stores/a", 403},
		{stranger, "POST", "capabilities", 403}, {delegator, "PUT", "sources/s", 403},
		{owner, "PUT", "collections/a", 100}, {filtered, "PUT", "collections/a", 100},
		{delegator, "POST", "capabilities", 100}, {owner, "PUT", "sources/s", 100},
	} {
		conn, answer := sendHead(t, row.caller, row.method, row.path, size, expectContinue)
		require.Equal(t, row.want, readStatus(t, answer), "%s %s", row.method, row.path)
		conn.Close()
	}

	// Without Expect the refusal comes as early, and a client that sends everything first can still read it.
	_, answer := sendHead(t, stranger, "PUT", "collections/a", size, "")
	require.Equal(t, 403, readStatus(t, answer))
	for _, expect := range []string{"", expectContinue} {
		conn, answer := sendHead(t, stranger, "PUT", "collections/a", size, expect)
		_, err := conn.Write(make([]byte, size))
		require.NoError(t, err)
		require.Equal(t, 403, readStatus(t, answer))
	}

	small := stranger.Do("PUT", "collections/a", "{}").Is(403)
	require.Equal(t, small.Body, stranger.Do("PUT", "collections/a", strings.Repeat("x", 1<<20)).Body)
}

func TestANodeWithItsHandsFullIsStillAlive(t *testing.T) {
	h, owner, _ := start(t)
	for range 2048 {
		_, answer := sendHead(t, owner.Anonymous(), "POST", "check", 100, expectContinue)
		require.Equal(t, 100, readStatus(t, answer), "the route now waits for its body")
	}
	owner.Anonymous().Do("GET", "profile", "").Fails(503, "overloaded")
	owner.Do("GET", "capabilities", "").Is(200)
	h.NewOwner().Anonymous().Do("GET", "profile", "").Is(401)
	owner.Do("GET", "/healthz", "").Is(200)
}

func TestAnEncodedSlashIsASlashInAnAssetsURL(t *testing.T) {
	_, owner, kim := start(t)
	owner.Allow(kim, "collections/*", "CR")
	owner.Store(`"did":"*","path":"collections/secret/*","deny":"CR"`)
	require.Equal(t, "collections/a/b", kim.Do("PUT", "collections/a%2Fb", "x").Is(201).Get("path"))
	kim.Do("GET", "collections%2fa%2Fb", "").Is(200)
	kim.Do("PUT", "collections/secret%2Fa", "x").Fails(403, "denied")
	for _, listing := range []string{"collections", "collections/", "collections/a%2F"} {
		require.Equal(t, []string{"collections/a/b"}, kim.List(listing, "path"), listing)
	}
	require.Equal(t, "record/1", owner.Do("PUT", "objects/record%2F1", "{}").Is(201).Get("path"))
	owner.Do("PUT", "holds/a%2Fb/crew/k", aRecord).Invalid("/hold")
}

func TestPagesOfOtherOriginsNeedTheOperatorsLeave(t *testing.T) {
	const app = "https://app.test"
	closed, owner, _ := start(t)
	open := closed.Another(func(c *node.Config) { c.CORSOrigins = []string{app} })
	all := closed.Another(func(c *node.Config) { c.CORSOrigins = []string{"*"} })
	owner.Store(`"did":"anyone","path":"collections/*","allow":"C"`)
	for _, row := range []struct {
		hub             *hubtest.Hub
		origin, allowed string
	}{{closed, app, ""}, {open, app, app}, {open, app + ".evil.test", ""}, {open, "null", ""}, {all, app, "*"}} {
		page := owner.Anonymous().At(row.hub)
		origin := "Origin: " + row.origin
		preflight := page.Do("OPTIONS", "profile", "", origin,
			"Access-Control-Request-Method: PUT", "Access-Control-Request-Headers: authorization,hub-object")
		refusal := page.Do("GET", "profile", "", origin).Is(401)
		formPost := page.Do("POST", "collections", "x", origin, "Sec-Fetch-Site: cross-site")
		for _, answer := range []*hubtest.Response{preflight, refusal, formPost} {
			require.Equal(t, row.allowed, answer.Header.Get("Access-Control-Allow-Origin"))
			require.Empty(t, answer.Header.Get("Access-Control-Allow-Credentials"))
		}
		if row.allowed == "" {
			require.Contains(t, preflight.Fails(403, "origin_not_allowed").Get("detail"), "--cors-origins")
			formPost.Fails(403, "origin_not_allowed")
			continue
		}
		require.Equal(t, "authorization,hub-object", preflight.Is(204).Header.Get("Access-Control-Allow-Headers"))
		require.Contains(t, refusal.Header.Get("Access-Control-Expose-Headers"), "Hub-Object")
		require.Equal(t, "Origin", refusal.Header.Get("Vary"))
		formPost.Is(201)
	}
	owner.Anonymous().Do("POST", "collections", "x").Is(201)
	owner.Do("POST", "collections", "x", "Origin: "+app).Is(201) // A server may pass on its own client's.
}

func TestBehindATrustedProxyEachClientHasItsOwnLimit(t *testing.T) {
	direct, owner, _ := start(t)
	proxied := direct.Another(func(c *node.Config) { c.TrustedProxies = []netip.Prefix{netip.MustParsePrefix("127.0.0.1/32")} })
	// Requests for access are pending for at most 250 of one address, and 20 of one requester.
	ask := func(h *hubtest.Hub, forwardedFor string) *hubtest.Response {
		return owner.NewCaller().At(h).Do("POST", "requests", `{"path":"a","allow":"R"}`, "X-Forwarded-For: "+forwardedFor)
	}
	for i := range 250 {
		ask(proxied, fmt.Sprintf("198.51.100.%d, 192.0.2.1", i)).Is(202)
	}
	ask(proxied, "192.0.2.2, 192.0.2.1").Fails(429, "rate_limited")
	ask(proxied, "192.0.2.2").Is(202)
	ask(direct, "192.0.2.1").Is(202) // That node takes it as 127.0.0.1.
}
