package api

import (
	"bufio"
	"fmt"
	"io"
	"log/slog"
	"net"
	"net/http"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/caphub/caphub/internal/hub"
	"github.com/caphub/caphub/internal/metrics"
)

// oneConnection is a listener that has a single connection to give.
type oneConnection struct {
	net.Listener
	conns chan net.Conn
	close func()
}

func (l oneConnection) Accept() (net.Conn, error) {
	if conn, open := <-l.conns; open {
		return conn, nil
	}
	return nil, net.ErrClosed
}

func (l oneConnection) Close() error {
	l.close()
	return nil
}

// servePipe serves one route on a connection in memory, so that minutes can pass on a fake clock.
func servePipe(t *testing.T, route func(*request) error) (*server, net.Conn) {
	config := Config{Hub: &hub.Hub{Config: hub.Config{Metrics: metrics.New()}}, Log: slog.New(slog.DiscardHandler)}
	s := New(config).(*server)
	s.root(post, "/transfer", func(r *request) error {
		r.call.Owner = "did:example:owner"
		r.hasGrant = true
		r.leaseMemory()
		return route(r)
	})
	near, far := net.Pipe()
	conns := make(chan net.Conn, 1)
	conns <- far
	web := &http.Server{Handler: s, ReadTimeout: 30 * time.Second, WriteTimeout: answerTime}
	go func() { _ = web.Serve(oneConnection{conns: conns, close: sync.OnceFunc(func() { close(conns) })}) }()
	t.Cleanup(func() {
		near.Close()
		web.Close()
		time.Sleep(time.Minute) // A sender of the test's may still be asleep.
	})
	return s, near
}

// A gait is how a client moves a body: a burst, and then a step after each pause.
type gait struct {
	burst, step int
	pause       time.Duration
	gets        bool
}

var gaits = map[string]gait{
	"slow but steady":            {step: 10 << 10, pause: time.Second, gets: true},
	"in fits and starts":         {step: 1 << 20, pause: 12 * time.Second, gets: true},
	"a trickle":                  {step: 1, pause: time.Second},
	"a trickle after a good run": {burst: maxBody / 2, step: 1, pause: time.Second},
	"a stall":                    {burst: maxBody / 2, step: maxBody / 2, pause: 20 * time.Second},
}

// move copies the largest body in that gait, for half a minute at most if it is not to get through.
func (g gait) move(to io.Writer, from io.Reader) (moved int64, err error) {
	began := time.Now()
	moved, err = io.CopyN(to, from, int64(g.burst))
	for err == nil && moved < maxBody && (g.gets || time.Since(began) < 30*time.Second) {
		time.Sleep(g.pause)
		var n int64
		n, err = io.CopyN(to, from, min(int64(g.step), maxBody-moved))
		moved += n
	}
	return moved, err
}

type zeros struct{}

func (zeros) Read(into []byte) (int, error) { return len(into), nil }

func TestAnUploadTimesOutOnlyOnLackOfProgress(t *testing.T) {
	for name, g := range gaits {
		synctest.Test(t, func(t *testing.T) {
			_, conn := servePipe(t, func(r *request) error {
				if _, err := r.body(maxBody, 1); err != nil {
					return err
				}
				return r.sendStatus(http.StatusNoContent)
			})
			go func() {
				fmt.Fprintf(conn, "POST /transfer HTTP/1.1\r\nHost: hub\r\nContent-Length: %d\r\n\r\n", maxBody)
				_, _ = g.move(conn, zeros{}) // The answer tells.
			}()
			began := time.Now()
			resp, err := http.ReadResponse(bufio.NewReader(conn), nil)
			require.NoError(t, err, name)
			defer resp.Body.Close()
			if g.gets {
				require.Equal(t, http.StatusNoContent, resp.StatusCode, name)
				require.Greater(t, time.Since(began), answerTime, name)
				return
			}
			require.Equal(t, http.StatusRequestTimeout, resp.StatusCode, name)
			require.Less(t, time.Since(began), maxLag+time.Second, name)
		})
	}
}

func TestADownloadTimesOutOnlyOnLackOfProgressAndHoldsOnlyItself(t *testing.T) {
	content := make([]byte, maxBody)
	for name, g := range gaits {
		synctest.Test(t, func(t *testing.T) {
			s, conn := servePipe(t, func(r *request) error {
				if err := r.call.Memory.Hold(r.ctx, maxBody, parsedCopies); err != nil {
					return err
				}
				return r.send(http.StatusOK, "image/png", content)
			})
			fmt.Fprint(conn, "POST /transfer HTTP/1.1\r\nHost: hub\r\n\r\n")
			resp, err := http.ReadResponse(bufio.NewReader(conn), nil)
			require.NoError(t, err, name)
			defer resp.Body.Close()
			rest := s.memory.work.Lease("did:example:owner")
			require.NoError(t, rest.Hold(t.Context(), maxBody, parsedCopies-1), name)

			moved, err := g.move(io.Discard, resp.Body)
			if g.gets {
				require.NoError(t, err, name)
			}
			require.Equal(t, g.gets, moved == maxBody, name)
			require.NoError(t, rest.Hold(t.Context(), maxBody, parsedCopies), "%s: all memory is back", name)
		})
	}
}

func TestAPageThatThereIsNoRoomForIsNotSent(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s, conn := servePipe(t, func(r *request) error { return r.send(http.StatusOK, jsonType, make([]byte, 1<<20)) })
		others := s.memory.bodies.Lease("did:example:owner")
		require.NoError(t, others.Hold(t.Context(), maxBody, 4))
		work := s.memory.work.Lease("did:example:owner")
		require.NoError(t, work.Hold(t.Context(), maxBody, parsedCopies))
		fmt.Fprint(conn, "POST /transfer HTTP/1.1\r\nHost: hub\r\n\r\n")
		resp, err := http.ReadResponse(bufio.NewReader(conn), nil)
		require.NoError(t, err)
		defer resp.Body.Close()
		require.Equal(t, http.StatusServiceUnavailable, resp.StatusCode)
	})
}
