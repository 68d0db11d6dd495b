package hubtest

import (
	"fmt"
	"io"
	"net/http"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/caphub/caphub/capspec"
	"github.com/caphub/caphub/client"
	"github.com/caphub/caphub/internal/identity/identitytest"
	"github.com/caphub/caphub/internal/jsondoc"
)

var (
	transport  = &http.Transport{MaxIdleConnsPerHost: 64}
	httpClient = &http.Client{
		Transport:     transport,
		Timeout:       2 * time.Minute,
		CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse },
	}
)

// Caller is someone who sends requests about one owner's data.
type Caller struct {
	*client.Client
	DID capspec.DID
	tb  testing.TB
}

// With returns a caller with another identity, for the same owner's data. With nil tokens it sends none.
func (c *Caller) With(did capspec.DID, tokens client.TokenSource) *Caller {
	hub := *c.Client
	hub.Tokens = tokens
	return &Caller{Client: &hub, DID: did, tb: c.tb}
}

// NewCaller returns a new did:key identity.
func (c *Caller) NewCaller() *Caller {
	key, err := client.GenerateKey()
	require.NoError(c.tb, err)
	return c.With(key.DID(), key)
}

// Anonymous returns a caller without a token.
func (c *Caller) Anonymous() *Caller { return c.With("", nil) }

// As returns a caller that signs with an account's present key.
func (c *Caller) As(account *identitytest.Account) *Caller {
	key, err := client.ParseKey(account.Key().PEM())
	require.NoError(c.tb, err)
	return c.With(account.DID, key.As(account.DID))
}

// At returns the same caller, talking to another node.
func (c *Caller) At(h *Hub) *Caller {
	moved := c.With(c.DID, c.Tokens)
	moved.URL = h.PublicURL
	return moved
}

// In returns the same caller, which reports its failures to tb, such as a subtest.
func (c *Caller) In(tb testing.TB) *Caller { return &Caller{Client: c.Client, DID: c.DID, tb: tb} }

// Response is an answer that has been read.
type Response struct {
	Status int
	Header http.Header
	Body   jsondoc.Value
	tb     testing.TB
}

// Do sends a request and checks the response against the OpenAPI description.
// The path is sent as it is: below the owner, or with a leading slash from the
// root. The headers are "Name: value".
func (c *Caller) Do(method, path, body string, headers ...string) *Response {
	c.tb.Helper()
	if path == "" {
		path = "/.identity/" + string(c.Owner)
	} else if path[0] != '/' {
		path = "/.identity/" + string(c.Owner) + "/" + path
	}
	req, err := http.NewRequestWithContext(c.tb.Context(), method, c.URL+path, strings.NewReader(body))
	require.NoError(c.tb, err)
	if c.Tokens != nil {
		token, err := c.Tokens.Token(c.tb.Context(), c.URL)
		require.NoError(c.tb, err)
		req.Header.Set("Authorization", "Bearer "+token)
	}
	for _, header := range headers {
		name, value, _ := strings.Cut(header, ": ")
		req.Header.Add(name, value)
	}
	resp, err := httpClient.Do(req)
	require.NoError(c.tb, err)
	defer resp.Body.Close()
	data, err := io.ReadAll(resp.Body)
	require.NoError(c.tb, err)
	require.NoError(c.tb, checkResponse(req, resp, data), "%s %s: %.300s", method, path, data)
	return &Response{Status: resp.StatusCode, Header: resp.Header, Body: data, tb: c.tb}
}

// Store stores a spec and returns its cap_id. The format gives the spec's JSON without the braces.
func (c *Caller) Store(format string, args ...any) string {
	c.tb.Helper()
	return c.Do("POST", "capabilities", "{"+fmt.Sprintf(format, args...)+"}").Is(201).Get("cap_id")
}

// Allow stores a plain grant, and returns its cap_id.
func (c *Caller) Allow(grantee *Caller, path, levels string) string {
	c.tb.Helper()
	return c.Store(`"did":%q,"path":%q,"allow":%q`, grantee.DID, path, levels)
}

// Reason returns why the caller may or may not do an operation.
func (c *Caller) Reason(operation, path string) string {
	c.tb.Helper()
	return c.Do("POST", "check", fmt.Sprintf(`{"operation":%q,"path":%q}`, operation, path)).Is(200).Get("reason")
}

var nextLink = regexp.MustCompile(`^<http://[^/]+(/.*)>; rel="next"$`)

// List follows a list's links, and returns one member of every item.
func (c *Caller) List(path, member string) []string {
	c.tb.Helper()
	values := []string{}
	for {
		page := c.Do("GET", path, "").Is(200)
		values = append(values, page.Each(member)...)
		link := nextLink.FindStringSubmatch(page.Header.Get("Link"))
		if link == nil {
			return values
		}
		path = link[1]
	}
}

// Is requires a status.
func (r *Response) Is(status int) *Response {
	r.tb.Helper()
	require.Equal(r.tb, status, r.Status, "%.500s", r.Body)
	return r
}

// Fails requires a problem with a status and a code.
func (r *Response) Fails(status int, code string) *Response {
	r.tb.Helper()
	require.Equal(r.tb, code, r.Is(status).Get("code"), "%.500s", r.Body)
	return r
}

// Invalid requires a 422 that points at a member.
func (r *Response) Invalid(pointer string) {
	r.tb.Helper()
	require.Equal(r.tb, pointer, r.Fails(422, "invalid").Get("pointer"), "%.500s", r.Body)
}

// Get returns the text of the member that a path such as "0/object/version" leads to, or "".
func (r *Response) Get(path string) string { return r.Body.At(strings.Split(path, "/")).Text() }

// Each is like Get for every element of an array.
func (r *Response) Each(path string) []string {
	values := []string{}
	for _, element := range r.Body.Elements() {
		values = append(values, element.At(strings.Split(path, "/")).Text())
	}
	return values
}
