// Package outbound is the one HTTP client for addresses that users chose. It
// checks each address as it dials, so that no DNS answer can lead it into a
// private network. It follows no redirect, uses no proxy, and bounds time and size.
// [NewConfigured] is the exception, for addresses that the operator chose.
//
// No error holds the path, query or user info of a URL, which may be secrets.
package outbound

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/netip"
	"time"
)

const (
	requestTimeout = 30 * time.Second
	// notifyBodyTimeout is how long [Client.Notify] waits for a body once it has the status.
	notifyBodyTimeout   = time.Second
	maxIdleConnsPerHost = 64
	maxIdleConns        = 1024
	maxHeaderBytes      = 64 << 10
	// maxDrainBytes is how much of an unwanted body is worth reading to keep its connection.
	maxDrainBytes = 64 << 10
)

// ErrTooLarge means that a document is over its size limit.
var ErrTooLarge = errors.New("the document is too large")

// Client sends guarded requests. It is safe for concurrent use.
type Client struct {
	// admitted dials public addresses and those that the operator allows.
	admitted *http.Transport
	// loopback dials only the loopback addresses among those, for documents over plain
	// http. It has its own pool, because a connection that is used again is not checked again.
	loopback *http.Transport
	timeout  time.Duration
}

// Response is an answer that has been read.
type Response struct {
	Status int
	Header http.Header
	Body   []byte
	// Truncated says that the body went on past the limit.
	Truncated bool
}

// New returns a client that reaches public addresses and those in allow, on any port.
func New(allow []netip.Prefix) *Client {
	g := newGuard(allow)
	return &Client{admitted: newTransport(g.check), loopback: newTransport(g.checkLoopback), timeout: requestTimeout}
}

func newTransport(check func(netip.Addr) error) *http.Transport {
	return &http.Transport{
		DialContext:            guardedDial(check),
		ForceAttemptHTTP2:      true,
		DisableCompression:     true,
		TLSHandshakeTimeout:    10 * time.Second,
		IdleConnTimeout:        90 * time.Second,
		MaxIdleConns:           maxIdleConns,
		MaxIdleConnsPerHost:    maxIdleConnsPerHost,
		MaxResponseHeaderBytes: maxHeaderBytes,
	}
}

// Do sends req and reads at most maxBytes of the answer, within req's context and
// 30 seconds. Any status, a redirect included, is an answer and not an error.
func (c *Client) Do(req *http.Request, maxBytes int64) (*Response, error) {
	return c.send(c.admitted, req, maxBytes, bodyRequired)
}

// Notify is like [Client.Do] for a request of which only the status counts. The body
// is what comes of it within a second, and no fault in it is an error.
func (c *Client) Notify(req *http.Request, maxBytes int64) (*Response, error) {
	return c.send(c.admitted, req, maxBytes, bodyOptional)
}

// bodyMode says whether a failure to read an answer's body fails the request.
type bodyMode int

const (
	bodyRequired bodyMode = iota
	bodyOptional
)

// Document fetches something that will be trusted, so url must be https unless it
// leads to an admitted loopback address. A 2xx body over maxBytes is [ErrTooLarge].
// The body of any other status is only cut short, so that a long error page
// still reads as the 404 that it is.
func (c *Client) Document(ctx context.Context, url string, maxBytes int64) (*Response, error) {
	req, err := http.NewRequestWithContext(ctx, http.MethodGet, url, nil)
	if err != nil {
		return nil, errURL
	}
	transport := c.loopback
	if req.URL.Scheme == "https" {
		transport = c.admitted
	}
	resp, err := c.send(transport, req, maxBytes, bodyRequired)
	if err != nil {
		return nil, err
	}
	if resp.Truncated && resp.Status/100 == 2 {
		return nil, fmt.Errorf("%w at %s; keep it within %d bytes", ErrTooLarge, req.URL.Host, maxBytes)
	}
	return resp, nil
}

// send makes one request and reads at most maxBytes of the answer. It uses the transport
// directly: http.Client would follow redirects and quote URLs in its errors.
func (c *Client) send(transport *http.Transport, req *http.Request, maxBytes int64, mode bodyMode) (*Response, error) {
	if u := req.URL; u == nil || u.Hostname() == "" || u.Scheme != "http" && u.Scheme != "https" {
		if req.Body != nil {
			req.Body.Close()
		}
		return nil, errURL
	}
	ctx, cancel := context.WithTimeout(req.Context(), c.timeout)
	defer cancel()
	req = req.WithContext(ctx)
	if user := req.URL.User; user != nil && req.Header.Get("Authorization") == "" {
		req = req.Clone(ctx)
		password, _ := user.Password()
		req.SetBasicAuth(user.Username(), password)
	}

	resp, err := transport.RoundTrip(req)
	if err != nil {
		return nil, sanitize(ctx, req.URL.Host, err)
	}
	defer resp.Body.Close()
	answer := &Response{Status: resp.StatusCode, Header: resp.Header}
	if resp.StatusCode == http.StatusSwitchingProtocols {
		// This body is the bare connection, which the context no longer bounds.
		return answer, nil
	}

	if mode == bodyOptional {
		timer := time.AfterFunc(notifyBodyTimeout, cancel)
		defer timer.Stop()
	}
	answer.Body, err = io.ReadAll(io.LimitReader(resp.Body, maxBytes))
	if err != nil && mode == bodyRequired {
		return nil, sanitize(ctx, req.URL.Host, err)
	}
	if int64(len(answer.Body)) >= maxBytes {
		// One more byte tells whether the body goes on. A short one is drained to keep the connection.
		drain := int64(1)
		if resp.ContentLength >= 0 && resp.ContentLength <= maxDrainBytes {
			drain = maxDrainBytes
		}
		extra, err := io.CopyN(io.Discard, resp.Body, drain)
		answer.Truncated = extra > 0 || !errors.Is(err, io.EOF)
	}
	return answer, nil
}
