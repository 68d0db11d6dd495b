package client_test

import (
	"bytes"
	"context"
	"io"
	"net/http"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/caphub/caphub/client"
	"github.com/caphub/caphub/internal/archive"
)

// slowHub answers with a body that comes 100 bytes at a time, each after a pause.
type slowHub struct {
	body  []byte
	pause time.Duration
}

func (h slowHub) RoundTrip(req *http.Request) (*http.Response, error) {
	body, sender := io.Pipe()
	go func() {
		for rest := h.body; len(rest) > 0; rest = rest[min(100, len(rest)):] {
			select {
			case <-time.After(h.pause):
				_, _ = sender.Write(rest[:min(100, len(rest))])
			case <-req.Context().Done():
				sender.CloseWithError(context.Cause(req.Context()))
				return
			}
		}
		sender.Close()
	}()
	return &http.Response{StatusCode: http.StatusOK, Body: body}, nil
}

func TestASaveEndsOnlyForSilenceAndIsVerified(t *testing.T) {
	var whole bytes.Buffer
	writer, err := archive.NewWriter(&whole, archive.Manifest{Owner: "did:example:a", SavedAt: time.Now()})
	require.NoError(t, err)
	require.NoError(t, writer.Finish())
	synctest.Test(t, func(t *testing.T) {
		var saved bytes.Buffer
		save := func(hub slowHub) error {
			c := client.Client{URL: "http://127.0.0.1", HTTP: &http.Client{Transport: hub, Timeout: 2 * time.Minute}}
			return c.SaveArchive(t.Context(), &saved)
		}
		require.NoError(t, save(slowHub{whole.Bytes(), time.Minute}))
		require.Equal(t, whole.Bytes(), saved.Bytes())
		require.ErrorContains(t, save(slowHub{whole.Bytes(), 3 * time.Minute}), "silent")
		require.ErrorContains(t, save(slowHub{whole.Bytes()[:1024], 0}), "cut off")
	})
}
