package main

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"strings"
	"time"
)

// httpClient keeps a connection for each of the senders that work at once.
var httpClient = &http.Client{Transport: &http.Transport{MaxIdleConnsPerHost: busy, IdleConnTimeout: time.Minute}}

// request is one that is sent by itself, and not as part of a [load]. The token may be empty.
type request struct {
	method, url, token string
	body               []byte
	// forwardedFor is the client's address, as a proxy would tell it.
	forwardedFor string
}

// response is a 2xx answer.
type response struct {
	header http.Header
	body   []byte
	// took is the time from sending to the last byte. It is set after an error too.
	took time.Duration
}

// statusError is an answer other than 2xx.
type statusError struct {
	status int
	text   string
}

func (e *statusError) Error() string { return e.text }

// statusOf returns the status that err tells of, or 0.
func statusOf(err error) int {
	if refusal, ok := errors.AsType[*statusError](err); ok {
		return refusal.status
	}
	return 0
}

func (r request) send(ctx context.Context) (response, error) {
	ctx, cancel := context.WithTimeout(ctx, patience)
	defer cancel()
	req, err := http.NewRequestWithContext(ctx, r.method, r.url, bytes.NewReader(r.body))
	if err != nil {
		return response{}, err
	}
	if r.token != "" {
		req.Header.Set("Authorization", "Bearer "+r.token)
	}
	if r.forwardedFor != "" {
		req.Header.Set("X-Forwarded-For", r.forwardedFor)
	}
	began := time.Now()
	resp, err := httpClient.Do(req)
	if err != nil {
		return response{took: time.Since(began)}, err
	}
	defer resp.Body.Close()
	body, err := io.ReadAll(resp.Body)
	if err == nil && resp.StatusCode/100 != 2 {
		err = &statusError{resp.StatusCode, fmt.Sprintf("%s %s: %s: %.300s", r.method, r.url, resp.Status, body)}
	}
	return response{resp.Header, body, time.Since(began)}, err
}

// decode sends the request, and decodes the answer into out, unless that is nil.
func (r request) decode(ctx context.Context, out any) (took time.Duration, err error) {
	resp, err := r.send(ctx)
	if err == nil && out != nil {
		err = json.Unmarshal(resp.body, out)
	}
	return resp.took, err
}

// do is for a request of which only success matters.
func (r request) do(ctx context.Context) error {
	_, err := r.send(ctx)
	return err
}

// call is for setting a server up, without a token. It decodes the answer into out, unless that is nil.
func call(ctx context.Context, method, url string, body []byte, out any) error {
	_, err := request{method: method, url: url, body: body}.decode(ctx, out)
	return err
}

// list returns the items of all pages of one of the hub's lists, and the time that the pages took.
func list[Item any](ctx context.Context, r request) (items []Item, took time.Duration, err error) {
	for {
		resp, err := r.send(ctx)
		if err != nil {
			return nil, 0, err
		}
		took += resp.took
		var page []Item
		if err := json.Unmarshal(resp.body, &page); err != nil {
			return nil, 0, fmt.Errorf("reading the answer of %s: %w", r.url, err)
		}
		items = append(items, page...)
		link, _, more := strings.Cut(resp.header.Get("Link"), `>; rel="next"`)
		if !more {
			return items, took, nil
		}
		_, query, _ := strings.Cut(link, "?")
		route, _, _ := strings.Cut(r.url, "?")
		r.url = route + "?" + query
	}
}

func jsonArray(items []string) []byte { return []byte("[" + strings.Join(items, ",") + "]") }
