package identity

import (
	"bytes"
	"context"
	"fmt"
	"io"
	"net/http"

	"github.com/caphub/caphub/internal/outbound"
)

const (
	maxDirectoryBytes   = 256 << 10
	maxDirectoryFetches = 64
)

// directory is the client for a service that the operator configured: the PLC directory,
// a DID or handle resolver, or an OIDC provider. It may dial any address and use a proxy,
// but time, size and concurrency are bounded. Each directory has its own semaphore, so that
// slow hosts chosen by users cannot crowd it out.
type directory struct {
	client *outbound.Client
	slots  semaphore
}

func newDirectory() directory {
	return directory{client: outbound.NewConfigured(), slots: make(semaphore, maxDirectoryFetches)}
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

// getter is the get of a directory.
type getter func(ctx context.Context, url, accept string) (*outbound.Response, error)

// RoundTrip makes a getter the transport of a library that wants an http.Client. Only
// a 200 is passed on, so that the library neither follows a redirect nor quotes an error page.
func (get getter) RoundTrip(req *http.Request) (*http.Response, error) {
	resp, err := get(req.Context(), req.URL.String(), "application/json")
	if err != nil {
		return nil, err
	}
	if resp.Status != http.StatusOK {
		return nil, fmt.Errorf("status %d", resp.Status)
	}
	body := io.NopCloser(bytes.NewReader(resp.Body))
	return &http.Response{StatusCode: resp.Status, Header: resp.Header, Body: body}, nil
}
