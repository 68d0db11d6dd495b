package identity

import (
	"bytes"
	"context"
	"fmt"
	"io"
	"net/http"
	"net/netip"

	"github.com/caphub/caphub/internal/outbound"
)

const (
	maxDirectoryBytes   = 256 << 10
	maxDirectoryFetches = 64
)

// directory reaches a service that the operator configured. Any address will do,
// but time, size and concurrency are bounded all the same. Each has slots of its
// own, so that slow hosts chosen by users cannot crowd it out.
type directory struct {
	client *outbound.Client
	slots  slots
}

func newDirectory() directory {
	everywhere := []netip.Prefix{netip.PrefixFrom(netip.IPv4Unspecified(), 0), netip.PrefixFrom(netip.IPv6Unspecified(), 0)}
	return directory{outbound.New(everywhere), make(slots, maxDirectoryFetches)}
}

// get returns an answer of any status. Every error is [ErrUnavailable].
func (d directory) get(ctx context.Context, url, accept string) (*outbound.Response, error) {
	req, err := http.NewRequestWithContext(ctx, http.MethodGet, url, nil)
	if err != nil {
		return nil, unavailable("a configured URL is malformed; the hub's operator must correct it")
	}
	req.Header.Set("Accept", accept)
	if err := d.slots.acquire(ctx); err != nil {
		return nil, err
	}
	defer d.slots.release()
	resp, err := d.client.Do(req, maxDirectoryBytes)
	if err != nil {
		return nil, unavailable("%w", err)
	}
	if resp.Truncated {
		return nil, unavailable("%s answered with over %d bytes; the hub's operator should check its URL", req.URL.Host, maxDirectoryBytes)
	}
	return resp, nil
}

// RoundTrip lends the same bounds to a library that wants an http.Client. Only a
// 200 is passed on, so that the library neither follows a redirect nor quotes an error page.
func (d directory) RoundTrip(req *http.Request) (*http.Response, error) {
	resp, err := d.get(req.Context(), req.URL.String(), "application/json")
	if err != nil {
		return nil, err
	}
	if resp.Status != http.StatusOK {
		return nil, fmt.Errorf("status %d", resp.Status)
	}
	return &http.Response{StatusCode: resp.Status, Header: resp.Header, Body: io.NopCloser(bytes.NewReader(resp.Body))}, nil
}
