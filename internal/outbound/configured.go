package outbound

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/http"
	"net/netip"
	"net/url"

	"golang.org/x/net/http/httpproxy"
)

// NewConfigured returns a client for services that the operator configured. It reaches any
// address, through the proxy that HTTPS_PROXY, HTTP_PROXY and NO_PROXY give at this moment.
//
// Never give it a host that a user chose. A proxy looks names up itself, so the guard
// could not tell where such a request ends.
func NewConfigured() *Client {
	c := New([]netip.Prefix{
		netip.PrefixFrom(netip.IPv4Unspecified(), 0),
		netip.PrefixFrom(netip.IPv6Unspecified(), 0),
	})
	proxyFor := httpproxy.FromEnvironment().ProxyFunc()
	c.admitted.Proxy = func(req *http.Request) (*url.URL, error) { return proxyFor(req.URL) }
	c.admitted.OnProxyConnectResponse = checkTunnel
	return c
}

func checkTunnel(_ context.Context, _ *url.URL, _ *http.Request, resp *http.Response) error {
	if resp.StatusCode != http.StatusOK {
		return tunnelError{resp.StatusCode}
	}
	return nil
}

// tunnelError is a proxy's refusal of a CONNECT.
type tunnelError struct{ status int }

func (e tunnelError) Error() string { return fmt.Sprintf("the hub's proxy answered %d", e.status) }

// proxyFault returns an error that blames the proxy for err, or nil if it is not to blame.
// Callers of the hub may see it, so it has neither the proxy's address nor its password.
func proxyFault(host string, err error) error {
	const mend = "the hub's operator should check HTTPS_PROXY, HTTP_PROXY and NO_PROXY"
	if refusal, ok := errors.AsType[tunnelError](err); ok {
		return fmt.Errorf("reaching %s: %w; %s", host, refusal, mend)
	}
	if op, ok := errors.AsType[*net.OpError](err); ok && op.Op == "proxyconnect" {
		return fmt.Errorf("reaching %s: the hub's proxy cannot be reached; %s", host, mend)
	}
	return nil
}
