package outbound

import (
	"context"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/http/httptest"
	"net/netip"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/stretchr/testify/require"
)

func loopbackClient() *Client { return New([]netip.Prefix{netip.MustParsePrefix("127.0.0.0/8")}) }

// serve returns a server's URL and its count of connections.
func serve(t *testing.T, handler http.HandlerFunc) (string, *atomic.Int32) {
	var connections atomic.Int32
	server := httptest.NewUnstartedServer(handler)
	server.Config.ConnState = func(_ net.Conn, state http.ConnState) {
		if state == http.StateNew {
			connections.Add(1)
		}
	}
	server.Start()
	t.Cleanup(server.Close)
	return server.URL, &connections
}

// raw answers with bytes of its own choosing, and waits for the client to hang up.
func raw(answer func(*http.Request) string) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		conn, _, err := http.NewResponseController(w).Hijack()
		if err != nil {
			return
		}
		defer conn.Close()
		if text := answer(r); text != "" {
			fmt.Fprint(conn, text)
			_, _ = io.Copy(io.Discard, conn)
		}
	}
}

func get(ctx context.Context, t *testing.T, c *Client, url string, maxBytes int64) (*Response, error) {
	req, err := http.NewRequestWithContext(ctx, http.MethodGet, url, nil)
	require.NoError(t, err)
	return c.Do(req, maxBytes)
}

func withSecrets(url string) string {
	return strings.Replace(url, "://", "://secret:secret@", 1) + "/secret?secret=secret"
}

func TestLoopbackIsRefusedUnlessAdmitted(t *testing.T) {
	url, connections := serve(t, func(http.ResponseWriter, *http.Request) {})
	for _, c := range []*Client{New(nil), New([]netip.Prefix{netip.MustParsePrefix("127.0.0.2/32")})} {
		_, doErr := get(t.Context(), t, c, withSecrets(url), 10)
		_, documentErr := c.Document(t.Context(), withSecrets(url), 10)
		for _, err := range []error{doErr, documentErr} {
			require.ErrorIs(t, err, ErrRefused)
			require.ErrorContains(t, err, "--allow-outbound 127.0.0.1/32")
			require.NotContains(t, err.Error(), "secret")
		}
	}
	require.Zero(t, connections.Load())
}

func TestDoSendsTheRequestAndReadsTheAnswer(t *testing.T) {
	url, _ := serve(t, func(w http.ResponseWriter, r *http.Request) {
		user, password, _ := r.BasicAuth()
		body, _ := io.ReadAll(r.Body)
		w.Header().Set("Retry-After", "7")
		w.WriteHeader(http.StatusTeapot)
		fmt.Fprintf(w, "%s %s %s:%s %s", r.Method, r.URL, user, password, body)
	})
	req, err := http.NewRequest(http.MethodPost, strings.Replace(url, "://", "://ann:pw@", 1)+"/hook?a=1", strings.NewReader("hello"))
	require.NoError(t, err)
	resp, err := loopbackClient().Do(req, 100)
	require.NoError(t, err)
	require.Equal(t, http.StatusTeapot, resp.Status)
	require.Equal(t, "7", resp.Header.Get("Retry-After"))
	require.Equal(t, "POST /hook?a=1 ann:pw hello", string(resp.Body))
	require.Empty(t, req.Header, "the caller's request is left alone")
}

func TestNeitherRedirectsNorProxies(t *testing.T) {
	target, reached := serve(t, func(http.ResponseWriter, *http.Request) {})
	url, _ := serve(t, func(w http.ResponseWriter, r *http.Request) { http.Redirect(w, r, target, http.StatusFound) })
	c := loopbackClient()
	resp, err := c.Document(t.Context(), url, 1000)
	require.NoError(t, err)
	require.Equal(t, http.StatusFound, resp.Status)
	require.Zero(t, reached.Load())
	require.Nil(t, c.admitted.Proxy)
	require.Nil(t, c.loopback.Proxy)
}

func TestSizeLimitKeepsTheConnection(t *testing.T) {
	url, connections := serve(t, func(w http.ResponseWriter, _ *http.Request) { fmt.Fprint(w, "0123456789") })
	c := loopbackClient()
	for _, limit := range []int64{0, 4, 9, 10, 11} {
		resp, err := get(t.Context(), t, c, url, limit)
		require.NoError(t, err)
		require.Equal(t, "0123456789"[:min(limit, 10)], string(resp.Body))
		require.Equal(t, limit < 10, resp.Truncated, limit)
	}
	require.EqualValues(t, 1, connections.Load())
}

func TestDocumentSize(t *testing.T) {
	url, _ := serve(t, func(w http.ResponseWriter, r *http.Request) {
		if r.URL.Path == "/missing" {
			w.WriteHeader(http.StatusNotFound)
		}
		fmt.Fprint(w, "01234")
		w.(http.Flusher).Flush()
		fmt.Fprint(w, "56789")
	})
	c := loopbackClient()
	resp, err := c.Document(t.Context(), url, 10)
	require.NoError(t, err)
	require.Equal(t, "0123456789", string(resp.Body))

	_, err = c.Document(t.Context(), withSecrets(url), 9)
	require.ErrorIs(t, err, ErrTooLarge)
	require.NotContains(t, err.Error(), "secret")

	resp, err = c.Document(t.Context(), url+"/missing", 9)
	require.NoError(t, err)
	require.Equal(t, http.StatusNotFound, resp.Status)
}

func TestPlainDocumentsDoNotBorrowConnections(t *testing.T) {
	url, connections := serve(t, func(http.ResponseWriter, *http.Request) {})
	c := loopbackClient()
	_, err := get(t.Context(), t, c, url, 10)
	require.NoError(t, err)
	_, err = c.Document(t.Context(), url, 10)
	require.NoError(t, err)
	require.EqualValues(t, 2, connections.Load())
}

func TestDocumentOverTLS(t *testing.T) {
	server := httptest.NewTLSServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) { fmt.Fprint(w, "ok") }))
	t.Cleanup(server.Close)
	_, err := loopbackClient().Document(t.Context(), server.URL, 10)
	require.ErrorContains(t, err, "needs a certificate")

	c := loopbackClient()
	c.admitted.TLSClientConfig = server.Client().Transport.(*http.Transport).TLSClientConfig.Clone()
	resp, err := c.Document(t.Context(), server.URL, 10)
	require.NoError(t, err)
	require.Equal(t, "ok", string(resp.Body))
}

func TestTimeIsBounded(t *testing.T) {
	ctx, cancel := context.WithCancel(t.Context())
	url, _ := serve(t, func(w http.ResponseWriter, r *http.Request) {
		w.(http.Flusher).Flush()
		cancel()
		<-r.Context().Done()
	})
	c := loopbackClient()
	_, err := get(ctx, t, c, url, 10)
	require.ErrorIs(t, err, context.Canceled)

	c.timeout = 0
	_, err = get(t.Context(), t, c, url, 10)
	require.ErrorIs(t, err, context.DeadlineExceeded)
}

func TestAnUpgradeIsNotWaitedFor(t *testing.T) {
	url, _ := serve(t, raw(func(*http.Request) string {
		return "HTTP/1.1 101 Switching Protocols\r\nConnection: Upgrade\r\nUpgrade: other\r\n\r\n"
	}))
	resp, err := get(t.Context(), t, loopbackClient(), url, 10)
	require.NoError(t, err)
	require.Equal(t, http.StatusSwitchingProtocols, resp.Status)
}

func TestErrorsHoldNoSecrets(t *testing.T) {
	echo, _ := serve(t, raw(func(r *http.Request) string { return "GET " + r.RequestURI + " HTTP/1.1\r\n\r\n" }))
	hangUp, _ := serve(t, raw(func(*http.Request) string { return "" }))
	for url, want := range map[string]string{
		withSecrets(echo):             "no valid HTTP exchange",
		withSecrets(hangUp):           "closed the connection",
		withSecrets(echo) + "\x00":    "absolute http or https URL",
		withSecrets("ftp" + echo[4:]): "absolute http or https URL",
		"/secret":                     "absolute http or https URL",
	} {
		_, err := loopbackClient().Document(t.Context(), url, 10)
		require.ErrorContains(t, err, want)
		require.NotContains(t, err.Error(), "secret")
	}
}

func TestDNSErrorsKeepTheirKindAndHideTheServer(t *testing.T) {
	err := sanitize(t.Context(), "h.example", &net.OpError{Op: "dial", Err: &net.DNSError{Name: "h.example", Server: "10.0.0.2:53", IsNotFound: true}})
	var dns *net.DNSError
	require.ErrorAs(t, err, &dns)
	require.True(t, dns.IsNotFound)
	require.NotContains(t, err.Error(), "10.0.0.2")
}
