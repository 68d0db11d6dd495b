package hubtest

import (
	"bytes"
	"io"
	"net/http"
	"net/http/httptest"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/caphub/caphub/internal/jsondoc"
)

// Subscriber is an endpoint on loopback for webhooks. Each request waits until the
// test takes it with Next and answers it.
type Subscriber struct {
	URL      string
	requests chan *Webhook
	tb       testing.TB
}

// Webhook is a request that waits for its answer.
type Webhook struct {
	Response // its headers and body, for Get
	answer   chan Response
}

// NewSubscriber runs a subscriber until the test ends.
func NewSubscriber(tb testing.TB) *Subscriber {
	s := &Subscriber{requests: make(chan *Webhook, 100), tb: tb}
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		body, _ := io.ReadAll(r.Body) // a test sees what is missing
		hook := &Webhook{Response: Response{Header: r.Header, Body: body, tb: tb}, answer: make(chan Response, 1)}
		s.requests <- hook
		select {
		case answer := <-hook.answer:
			w.WriteHeader(answer.Status)
			_, _ = io.Copy(w, bytes.NewReader(answer.Body)) // the hub may hang up on a long one
		case <-r.Context().Done():
		case <-tb.Context().Done():
			w.WriteHeader(http.StatusServiceUnavailable)
		}
	}))
	tb.Cleanup(server.Close)
	s.URL = server.URL
	return s
}

// Next waits for a request.
func (s *Subscriber) Next() *Webhook {
	s.tb.Helper()
	select {
	case hook := <-s.requests:
		return hook
	case <-time.After(waitTimeout):
		require.FailNow(s.tb, "no webhook came")
		return nil
	}
}

// Waiting returns the number of requests that Next has not taken.
func (s *Subscriber) Waiting() int { return len(s.requests) }

// Answer ends the request.
func (w *Webhook) Answer(status int, body string) *Webhook {
	w.answer <- Response{Status: status, Body: jsondoc.Value(body)}
	return w
}
