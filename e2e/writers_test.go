//go:build linux

package e2e

import (
	"net/http"
	"slices"
	"strconv"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/caphub/caphub/capspec"
	"github.com/caphub/caphub/client"
	"github.com/caphub/caphub/internal/hubtest"
)

// writtenStore is where writers put their assets.
const writtenStore = "stores/written"

// writers create assets, each with its own path as its content. A write that gets
// no answer or a 503 is not tried again.
type writers struct {
	t    *testing.T
	hub  *client.Client
	next atomic.Int64
	stop func()

	mu           sync.Mutex
	acknowledged []capspec.Path
}

func startWriters(t *testing.T, hub *client.Client) *writers {
	w := &writers{t: t, hub: hub}
	w.stop = repeat(t, slices.Repeat([]func(){w.write}, 4)...)
	return w
}

func (w *writers) write() {
	path := pathOf(writtenStore, strconv.FormatInt(w.next.Add(1), 10))
	if _, err := w.hub.Put(w.t.Context(), client.Target{Path: path}, client.Content{Bytes: []byte(path.String())}); err != nil {
		if !isOutage(err) && !w.t.Failed() {
			w.t.Errorf("writing %s: %v", path, err)
		}
		time.Sleep(afterFailure)
		return
	}
	w.mu.Lock()
	defer w.mu.Unlock()
	w.acknowledged = append(w.acknowledged, path)
}

func isOutage(err error) bool {
	return err != nil && (statusOf(err) == 0 || statusOf(err) == http.StatusServiceUnavailable)
}

// written returns the paths of the writes that were acknowledged, oldest first.
func (w *writers) written() []capspec.Path {
	w.mu.Lock()
	defer w.mu.Unlock()
	return slices.Clip(w.acknowledged)
}

// awaitMore waits until so many more writes are acknowledged.
func (w *writers) awaitMore(writes int) {
	w.t.Helper()
	target := len(w.written()) + writes
	hubtest.Eventually(w.t, "more writes are acknowledged", func() bool { return len(w.written()) >= target })
}

// requireStored ends the writing, and requires that nothing acknowledged is lost.
// It returns the version of each stored asset, those that got no answer included.
func (w *writers) requireStored() map[capspec.Path]string {
	w.t.Helper()
	w.stop()
	versions := map[capspec.Path]string{}
	for asset, err := range w.hub.List(w.t.Context(), client.Target{Path: pathOf(writtenStore)}) {
		require.NoError(w.t, err)
		versions[asset.Path] = asset.Object.Get("version").String()
	}
	for _, path := range w.written() {
		content, err := w.hub.Get(w.t.Context(), client.Target{Path: path})
		require.NoError(w.t, err, path)
		require.Equal(w.t, path.String(), string(content.Bytes))
	}
	w.t.Logf("%d writes were tried, %d acknowledged and %d stored", w.next.Load(), len(w.written()), len(versions))
	return versions
}
