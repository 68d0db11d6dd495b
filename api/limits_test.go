package api_test

import (
	"fmt"
	"io"
	"net"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
	"golang.org/x/text/encoding/unicode"

	"github.com/caphub/caphub/internal/hubtest"
)

func TestEveryLimitAtItsBoundary(t *testing.T) {
	_, owner, _ := start(t)
	list := func(item string, n int) string { return "[" + strings.Repeat(item+",", n-1) + item + "]" }
	padded := func(start, end string, n int) string { return start + strings.Repeat("x", n-len(start)-len(end)) + end }
	const envelope = `{"operation":"R","path":"a"}`
	for _, c := range []struct {
		name, route     string
		limit           int
		body            func(n int) string
		within, outside int
	}{
		{"16 MiB", "PUT profile", 16 << 20, func(n int) string { return strings.Repeat("x", n) }, 201, 413},
		{"1 MiB", "POST check", 1 << 20, func(n int) string { return padded(`{"operation":"R","path":"a","x":"`, `"}`, n) }, 200, 413},
		{"64 KiB", "POST capabilities", 64 << 10, func(n int) string { return padded(`{"did":"*","path":"a","allow":1,"ext":{"x":"`, `"}}`, n) }, 201, 413},
		{"64 levels", "POST check", 64, func(n int) string {
			return `{"operation":"R","path":"a","x":` + strings.Repeat("[", n-1) + strings.Repeat("]", n-1) + "}"
		}, 200, 422},
		{"64 levels", "PUT collections/deep", 64, func(n int) string { return strings.Repeat("[", n) + strings.Repeat("]", n) }, 201, 422},
		{"2048 bytes", "POST", 2048, func(n int) string { return `{"operation":"C","data":1,"path":"` + padded("stores/", "", n) + `"}` }, 201, 422},
		{"2048 bytes", "POST capabilities", 2048, func(n int) string { return `{"did":"*","allow":1,"path":"` + padded("", "", n) + `"}` }, 201, 422},
		{"32 wildcards", "POST capabilities", 32, func(n int) string { return `{"did":"*","allow":1,"path":"` + strings.Repeat("*a", n) + `"}` }, 201, 422},
		{"10000", "POST capabilities", 10_000, func(n int) string { return list(aSpec, n) }, 201, 413},
		{"1000", "POST check", 1000, func(n int) string { return list(envelope, n) }, 200, 413},
		{"16 callbacks", "POST capabilities", 16, func(n int) string {
			return `{"did":"*","path":"a","ext":{"callbacks":` + list(`{"events":"C","uri":"https://a.test"}`, n) + "}}"
		}, 201, 422},
	} {
		method, path, _ := strings.Cut(c.route, " ")
		var headers []string
		if strings.HasSuffix(path, "deep") {
			headers = append(headers, asJSON)
		}
		owner.Do(method, path, c.body(c.limit), headers...).Is(c.within)
		require.Contains(t, owner.Do(method, path, c.body(c.limit+1), headers...).Is(c.outside).Get("detail"), c.name)
	}
	require.Len(t, owner.Do("GET", "profile", "").Is(200).Body, 16<<20)
	require.Equal(t, "no_grant", owner.NewCaller().Reason("C", strings.Repeat("a", 2000)+"b"), "the pattern with 32 stars")
}

func TestJSONIsReadAsPeopleSaveIt(t *testing.T) {
	_, owner, _ := start(t)
	const spec = "{\r\n\"did\": \"*\", \"path\": \"köln\", \"allow\": \"r\"}\r\n"
	wide, err := unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewEncoder().String(spec)
	require.NoError(t, err)
	for _, saved := range []string{"\uFEFF" + spec, wide} {
		require.Equal(t, "köln", owner.Do("POST", "capabilities", saved, "Content-Type: text/plain").Is(201).Get("path"))
	}
	latin1 := strings.Replace(spec, "ö", "\xf6", 1)
	require.Contains(t, owner.Do("POST", "capabilities", latin1).Fails(400, "malformed").Get("detail"), "code page")
	owner.Do("POST", "capabilities", spec, "Content-Encoding: gzip").Fails(400, "malformed")
}

func TestSlowClientsAreTimedOut(t *testing.T) {
	h := hubtest.Start(t)
	owner := h.NewOwner()
	answers := make(chan string, 2)
	for _, sent := range []string{"GET /healthz HTTP/1.1\r\n", "POST /.identity/" + string(owner.DID) + "/check HTTP/1.1\r\nHost: a\r\nContent-Length: 9\r\n\r\n{"} {
		conn, err := net.Dial("tcp", strings.TrimPrefix(h.PublicURL, "http://"))
		require.NoError(t, err)
		defer conn.Close()
		require.NoError(t, conn.SetDeadline(time.Now().Add(50*time.Second)))
		_, err = io.WriteString(conn, sent)
		require.NoError(t, err)
		go func() {
			answer, err := io.ReadAll(conn)
			answers <- fmt.Sprintf("%.12s %v", answer, err)
		}()
	}
	t.Parallel() // Only now, so that the hub's timeouts pass while other tests run.
	require.ElementsMatch(t, []string{" <nil>", "HTTP/1.1 408 <nil>"}, []string{<-answers, <-answers})
}
