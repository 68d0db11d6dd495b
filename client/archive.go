package client

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"io"
	"net/http"
	"time"

	"github.com/caphub/caphub/capspec"
	"github.com/caphub/caphub/internal/archive"
)

// SaveArchive writes a tar of all of the owner's data as it arrives. It holds the secrets of
// callbacks. Only the owner may save it. If the error is nil, the archive is whole and has its
// digest. Otherwise what has been written is of no use.
//
// It takes as long as it needs, whatever the Timeout of [Client.HTTP]. It gives up when ctx
// ends, or when the hub has been silent for two minutes.
func (c *Client) SaveArchive(ctx context.Context, to io.Writer) error {
	ctx, silence := watchSilence(ctx)
	defer silence.end()
	resp, err := c.open(ctx, c.patientHTTP(), call{method: http.MethodGet, path: "archive"}, nil)
	if err != nil {
		return err
	}
	defer resp.Body.Close()
	return archive.Verify(io.TeeReader(resp.Body, localWriter{to, silence}))
}

// Loaded is what an archive has brought.
type Loaded struct {
	// From is the owner that it was saved from.
	From    capspec.DID `json:"from"`
	SavedAt time.Time   `json:"saved_at"`
	Specs   int         `json:"specs"`
	// Members counts the places in teams.
	Members int `json:"members"`
	Assets  int `json:"assets"`
	Objects int `json:"objects"`
	// Notes tell an owner with a new DID what to look at.
	Notes []string `json:"notes,omitempty"`
}

// LoadArchive fills the owner's empty tree from what [Client.SaveArchive] has written, for this
// owner or another. All of it is loaded or nothing. It sends the archive as it reads it, and
// has the time-outs of SaveArchive.
func (c *Client) LoadArchive(ctx context.Context, from io.Reader) (Loaded, error) {
	ctx, silence := watchSilence(ctx)
	defer silence.end()
	put := call{
		method: http.MethodPut, path: "archive",
		header: headers("Content-Type", "application/x-tar", "Expect", "100-continue"),
	}
	resp, err := c.open(ctx, c.patientHTTP(), put, localReader{from, silence})
	if err != nil {
		return Loaded{}, err
	}
	defer resp.Body.Close()
	var loaded Loaded
	err = json.NewDecoder(resp.Body).Decode(&loaded)
	return loaded, err
}

// patientHTTP returns the HTTP client without its limit on a whole exchange.
func (c *Client) patientHTTP() *http.Client {
	patient := *cmp.Or(c.HTTP, defaultHTTP)
	patient.Timeout = 0
	return &patient
}

const maxSilence = 2 * time.Minute

var errSilentHub = errors.New("the hub has been silent for two minutes")

// silence cancels a transfer that has waited too long for the hub.
type silence struct {
	timer  *time.Timer
	cancel context.CancelCauseFunc
}

func watchSilence(ctx context.Context) (context.Context, silence) {
	ctx, cancel := context.WithCancelCause(ctx)
	return ctx, silence{time.AfterFunc(maxSilence, func() { cancel(errSilentHub) }), cancel}
}

func (s silence) end() {
	s.timer.Stop()
	s.cancel(nil)
}

// during moves bytes on the caller's side. That is progress, and its time is not the hub's.
func (s silence) during(move func([]byte) (int, error), data []byte) (int, error) {
	s.timer.Stop()
	defer s.timer.Reset(maxSilence)
	return move(data)
}

type localWriter struct {
	to      io.Writer
	silence silence
}

func (w localWriter) Write(data []byte) (int, error) { return w.silence.during(w.to.Write, data) }

type localReader struct {
	from    io.Reader
	silence silence
}

func (r localReader) Read(into []byte) (int, error) { return r.silence.during(r.from.Read, into) }
