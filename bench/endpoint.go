package main

import (
	"context"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"sync"
	"time"
)

// endpoint is a subscriber on a port of its own.
type endpoint struct {
	*httptest.Server
	// arrival is signalled after each new notification.
	arrival chan struct{}

	mu   sync.Mutex
	seen map[string]bool // by id, since delivery is at least once
	last time.Time
}

// newEndpoint returns one that answers at once, or one that hangs until its caller gives up.
func newEndpoint(hangs bool) *endpoint {
	e := &endpoint{arrival: make(chan struct{}, 1), seen: map[string]bool{}}
	e.Server = httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if _, err := io.Copy(io.Discard, r.Body); err != nil {
			return
		}
		e.mu.Lock()
		e.seen[r.Header.Get("Webhook-Id")] = true
		e.last = time.Now()
		e.mu.Unlock()
		select {
		case e.arrival <- struct{}{}:
		default:
		}
		if hangs {
			<-r.Context().Done()
		}
		w.WriteHeader(http.StatusNoContent)
	}))
	return e
}

// spec subscribes the endpoint, as the nth subscriber, to what is written in a collection.
func (e *endpoint) spec(n int, collection string) string {
	return fmt.Sprintf(`{"did":"did:web:s%d.example","path":"collections/%s/*","allow":"R",`+
		`"ext":{"callbacks":[{"events":["created","updated"],"uri":%q}]}}`, n, collection, e.URL)
}

func (e *endpoint) received() (count int64, last time.Time) {
	e.mu.Lock()
	defer e.mu.Unlock()
	return int64(len(e.seen)), e.last
}

// await returns when the last of so many notifications arrived.
func (e *endpoint) await(ctx context.Context, want int64) (time.Time, error) {
	ctx, cancel := context.WithTimeout(ctx, patience)
	defer cancel()
	for {
		count, last := e.received()
		if count == want {
			return last, nil
		}
		select {
		case <-e.arrival:
		case <-ctx.Done():
			return last, fmt.Errorf("%d notifications arrived for %d writes: %w", count, want, ctx.Err())
		}
	}
}
