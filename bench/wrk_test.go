package main

import (
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"os/exec"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
)

// echoLoad returns a load of numbered requests, each of which expects its own body back.
func echoLoad(t *testing.T, size int, answer func(w http.ResponseWriter, nth int64, body []byte)) *load {
	var served atomic.Int64
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		body, _ := io.ReadAll(r.Body)
		answer(w, served.Add(1), body)
	}))
	t.Cleanup(server.Close)
	address := server.Listener.Addr().String()
	return &load{address: address, exchanges: generate(size, func(i int) exchange {
		body := fmt.Sprintf("<%d>\n", i)
		return exchange{post(address, "/", "", []byte(body)), holds(body)}
	})}
}

func needWrk(t *testing.T) *wrk {
	if _, err := exec.LookPath("wrk"); err != nil {
		t.Skip("wrk is not installed")
	}
	w, err := findWrk(t.TempDir())
	require.NoError(t, err)
	return w
}

func TestWrkSendsEveryRequestOfALoad(t *testing.T) {
	var mu sync.Mutex
	seen := map[string]bool{}
	l := echoLoad(t, 3, func(_ http.ResponseWriter, _ int64, body []byte) {
		mu.Lock()
		defer mu.Unlock()
		seen[string(body)] = true
	})
	timing, err := needWrk(t).run(t.Context(), l, 1, time.Second)
	require.NoError(t, err)
	require.Positive(t, timing.rate)
	mu.Lock()
	defer mu.Unlock()
	require.Equal(t, map[string]bool{"<0>\n": true, "<1>\n": true, "<2>\n": true}, seen)
}

func TestARoundFailsOnAFaultBeforeDuringOrAfterItsTimedRun(t *testing.T) {
	const size = 3
	for fault, answer := range map[string]func(http.ResponseWriter, int64, []byte){
		"before the timed run": func(w http.ResponseWriter, nth int64, body []byte) {
			if nth != size {
				_, _ = w.Write(body)
			}
		},
		"status of 400 or more": func(w http.ResponseWriter, nth int64, body []byte) {
			if nth == size+1 {
				w.WriteHeader(http.StatusServiceUnavailable)
			}
			_, _ = w.Write(body)
		},
		"after the timed run": func(w http.ResponseWriter, nth int64, body []byte) {
			if nth <= size {
				_, _ = w.Write(body)
			}
		},
	} {
		t.Run(fault, func(t *testing.T) {
			err := new(speed).measure(t.Context(), needWrk(t), echoLoad(t, size, answer), 1, time.Second)
			require.ErrorContains(t, err, fault)
		})
	}
}

func TestAMissingWrkIsNamed(t *testing.T) {
	t.Setenv("PATH", t.TempDir())
	_, err := findWrk(t.TempDir())
	require.ErrorContains(t, err, "apt install wrk")
}
