package outbound

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"
)

func setProxy(t *testing.T, proxy, exceptions string) {
	for name, value := range map[string]string{"HTTP_PROXY": proxy, "HTTPS_PROXY": proxy, "NO_PROXY": exceptions} {
		t.Setenv(name, value)
		t.Setenv(strings.ToLower(name), value)
	}
}

func TestAConfiguredServiceIsReachedThroughATunnel(t *testing.T) {
	server := httptest.NewTLSServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		fmt.Fprint(w, r.Host)
	}))
	t.Cleanup(server.Close)
	proxy, _ := serve(t, func(w http.ResponseWriter, r *http.Request) {
		if r.Method != http.MethodConnect || r.Host != "plc.test:443" || r.Header.Get("Proxy-Authorization") == "" {
			w.WriteHeader(http.StatusForbidden)
			return
		}
		far, err := net.Dial("tcp", server.Listener.Addr().String())
		if err != nil {
			return
		}
		defer far.Close()
		near, _, err := http.NewResponseController(w).Hijack()
		if err != nil {
			return
		}
		defer near.Close()
		fmt.Fprint(near, "HTTP/1.1 200 OK\r\n\r\n")
		go func() { _, _ = io.Copy(far, near) }()
		_, _ = io.Copy(near, far)
	})
	setProxy(t, strings.Replace(proxy, "://", "://secret:secret@", 1), "")
	c := NewConfigured()
	c.admitted.TLSClientConfig = server.Client().Transport.(*http.Transport).TLSClientConfig.Clone()
	c.admitted.TLSClientConfig.ServerName = "127.0.0.1" // The test server's certificate has no name under .test.

	resp, err := get(t.Context(), t, c, "https://plc.test/did", 100)
	require.NoError(t, err)
	require.Equal(t, "plc.test", string(resp.Body))

	_, err = get(t.Context(), t, c, "https://other.test/did", 100)
	require.ErrorContains(t, err, "the hub's proxy answered 403")
	require.NotContains(t, err.Error(), "secret")
}

func TestOnlyConfiguredServicesUseTheProxy(t *testing.T) {
	setProxy(t, "http://secret:secret@proxy.test:3128", ".near.test")
	// dialled returns where a request would connect, without looking up or connecting to anything.
	dialled := func(c *Client, url string) (string, error) {
		addresses := make(chan string, 1)
		c.admitted.DialContext = func(_ context.Context, _, address string) (net.Conn, error) {
			addresses <- address
			return nil, errors.New("not dialled")
		}
		_, err := get(t.Context(), t, c, url, 10)
		return <-addresses, err
	}
	for _, url := range []string{"http://plc.test:81", "https://plc.test:81"} {
		address, err := dialled(NewConfigured(), url)
		require.Equal(t, "proxy.test:3128", address)
		require.ErrorContains(t, err, "the hub's proxy cannot be reached")
		require.NotContains(t, err.Error(), "secret")

		address, _ = dialled(New(nil), url)
		require.Equal(t, "plc.test:81", address)
	}
	address, _ := dialled(NewConfigured(), "https://id.near.test")
	require.Equal(t, "id.near.test:443", address)
}
