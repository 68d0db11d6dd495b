package client

import (
	"bytes"
	"cmp"
	"context"
	"encoding/json"
	"fmt"
	"io"
	"iter"
	"maps"
	"net/http"
	"net/url"
	"strings"
	"time"

	"github.com/google/uuid"

	"github.com/caphub/caphub/internal/urlpath"
)

// call is one request below the owner.
type call struct {
	method, path string
	name         string // is one more segment after path, and may hold a slash
	query        url.Values
	rawQuery     string // goes after query as it is
	header       http.Header
	body         []byte
	err          error // why it cannot be sent
}

// segmentsCall returns a call whose path has exactly the given segments. If one of
// them would lead to another route, sending the call fails.
func segmentsCall(method string, segments ...string) call {
	c := call{method: method, path: strings.Join(segments, "/")}
	for _, segment := range segments {
		if segment == "" || segment == "." || segment == ".." || strings.Contains(segment, "/") {
			c.err = fmt.Errorf("%q cannot be a name or a key: it is empty, one or two dots, or holds a slash", segment)
		}
	}
	return c
}

// send returns the body and the headers of a successful response.
func (c *Client) send(ctx context.Context, call call) ([]byte, http.Header, error) {
	resp, err := c.open(ctx, cmp.Or(c.HTTP, defaultHTTP), call, bytes.NewReader(call.body))
	if err != nil {
		return nil, nil, err
	}
	defer resp.Body.Close()
	body, err := io.ReadAll(resp.Body)
	if err != nil {
		return nil, nil, err
	}
	return body, resp.Header, nil
}

// open sends a call with the given body, and returns a successful response with its body unread.
func (c *Client) open(ctx context.Context, via *http.Client, call call, body io.Reader) (*http.Response, error) {
	if call.err != nil {
		return nil, call.err
	}
	hub := strings.TrimSuffix(c.URL, "/")
	target := hub + "/.identity/" + url.PathEscape(string(c.Owner))
	if call.path != "" {
		for segment := range strings.SplitSeq(call.path, "/") {
			target += "/" + urlpath.EncodeSegment(segment)
		}
	}
	if call.name != "" {
		target += "/" + urlpath.EncodeSegment(call.name)
	}
	if query := strings.Trim(call.query.Encode()+"&"+call.rawQuery, "&"); query != "" {
		target += "?" + query
	}
	req, err := http.NewRequestWithContext(ctx, call.method, target, body)
	if err != nil {
		return nil, err
	}
	if call.body != nil {
		req.Header.Set("Content-Type", "application/json")
	}
	maps.Copy(req.Header, call.header)
	if c.Tokens != nil {
		token, err := c.Tokens.Token(ctx, hub)
		if err != nil {
			return nil, err
		}
		req.Header.Set("Authorization", "Bearer "+token)
	}
	resp, err := via.Do(req)
	if err != nil {
		return nil, err
	}
	reportWarnings(ctx, resp.Header)
	if resp.StatusCode/100 == 2 {
		return resp, nil
	}
	defer resp.Body.Close()
	return nil, readRefusal(hub, resp)
}

func readRefusal(hub string, resp *http.Response) error {
	body, err := io.ReadAll(resp.Body)
	if err != nil {
		return err
	}
	var refusal Error
	if json.Unmarshal(body, &refusal) != nil || refusal.Code == "" {
		refusal = Error{Code: "unexpected_response", Detail: fmt.Sprintf("%s answered %s, which is not a hub's answer", hub, resp.Status)}
	}
	refusal.Status = resp.StatusCode
	return &refusal
}

// do is for a call whose answer has no body.
func (c *Client) do(ctx context.Context, call call) error {
	_, _, err := c.send(ctx, call)
	return err
}

// receive decodes the answer to a call.
func receive[Out any](ctx context.Context, c *Client, call call) (out Out, err error) {
	body, _, err := c.send(ctx, call)
	if err != nil {
		return out, err
	}
	err = json.Unmarshal(body, &out)
	return out, err
}

// exchange is like receive for a call with a JSON body.
func exchange[Out, In any](ctx context.Context, c *Client, call call, in In) (out Out, err error) {
	if call.body, err = encode(in); err != nil {
		return out, err
	}
	return receive[Out](ctx, c, call)
}

// jsonArray returns a copy of items that is never nil, so that none are encoded as [] and not as null.
func jsonArray[T any](items []T) []T { return append([]T{}, items...) }

func encode[In any](in In) ([]byte, error) {
	var body bytes.Buffer
	encoder := json.NewEncoder(&body)
	encoder.SetEscapeHTML(false)
	err := encoder.Encode(in)
	return body.Bytes(), err
}

// pages yields the items of a list. It ends after an error.
func pages[T any](ctx context.Context, c *Client, first call) iter.Seq2[T, error] {
	return func(yield func(T, error) bool) {
		call := first
		for {
			var items []T
			body, header, err := c.send(ctx, call)
			if err == nil {
				err = json.Unmarshal(body, &items)
			}
			if err != nil {
				var none T
				yield(none, err)
				return
			}
			for _, item := range items {
				if !yield(item, nil) {
					return
				}
			}
			// Only the query is taken from the link, so that no answer can send the token elsewhere.
			link, _, _ := strings.Cut(header.Get("Link"), ">")
			_, next, more := strings.Cut(link, "?")
			if !more {
				return
			}
			call.query = nil
			call.rawQuery = next
		}
	}
}

// list is the call for the first page of a list, with those of the parameters
// (name, value, name, value) that have a value.
func list(path string, parameters ...string) call {
	return call{method: http.MethodGet, path: path, query: query(append(parameters, "limit", "1000")...)}
}

// query returns those of the parameters (name, value, name, value) that have a value.
func query(parameters ...string) url.Values {
	values := url.Values{}
	for i := 0; i < len(parameters); i += 2 {
		if parameters[i+1] != "" {
			values.Set(parameters[i], parameters[i+1])
		}
	}
	return values
}

// headers returns those of the headers (name, value, name, value) that have a value.
func headers(pairs ...string) http.Header { return http.Header(query(pairs...)) }

func timeIfAny(t time.Time) string {
	if t.IsZero() {
		return ""
	}
	return t.UTC().Format(time.RFC3339Nano)
}

func idIfAny(id uuid.UUID) string {
	if id == uuid.Nil {
		return ""
	}
	return id.String()
}
