package api

import (
	"errors"
	"io"
	"net/http"
	"os"
	"slices"
	"sync"
	"time"

	"github.com/caphub/caphub/capspec"
	"github.com/caphub/caphub/internal/hub"
	"github.com/caphub/caphub/internal/problem"
)

const tarType = "application/x-tar"

// archiveRoutes are the routes of one node's archives.
type archiveRoutes struct{ archives func() *hub.Archives }

func (s *server) newArchiveRoutes() archiveRoutes {
	return archiveRoutes{sync.OnceValue(func() *hub.Archives { return hub.NewArchives(s.Hub) })}
}

func (routes archiveRoutes) save(r *request) error {
	out := &archiveAnswer{request: r}
	if r.gin.Request.Method == http.MethodHead {
		if err := r.Hub.AuthorizeSave(r.ctx, &r.call); err != nil {
			return err
		}
		out.start()
		return nil
	}
	explain := func(err error) string {
		if out.err != nil {
			return "" // The reader has gone, or is too slow. That is no fault of the hub's.
		}
		return r.classify(err).Detail
	}
	err := routes.archives().Save(r.ctx, &r.call, out, explain)
	if err == nil || !out.isStarted {
		return err
	}
	out.abort()
	return nil
}

// archiveAnswer writes an answer of unknown length, and gives up on a reader who lags too far.
type archiveAnswer struct {
	request   *request
	pace      streamPace
	isStarted bool
	err       error
}

func (a *archiveAnswer) start() {
	a.isStarted = true
	r := a.request
	r.settle(http.StatusOK)
	header := r.gin.Writer.Header()
	header["X-Content-Type-Options"] = noSniff
	header["Cache-Control"] = noStore
	r.setHeader("Content-Type", tarType)
	r.setHeader("Content-Disposition", `attachment; filename="caphub-archive.tar"`)
	r.setHeader("X-Accel-Buffering", "no") // nginx would put the secrets in a file of its own.
	r.gin.Writer.WriteHeader(http.StatusOK)
	r.gin.Writer.WriteHeaderNow()
}

func (a *archiveAnswer) Write(data []byte) (written int, err error) {
	if !a.isStarted {
		a.start()
	}
	writer := a.request.gin.Writer
	controller := http.NewResponseController(writer)
	for step := range slices.Chunk(data, transferStep) {
		_ = controller.SetWriteDeadline(a.pace.resume())
		n, err := writer.Write(step)
		a.pace.pause(n)
		written += n
		if err != nil {
			a.err = err
			return written, err
		}
	}
	return written, nil
}

// abort sends what is written, and keeps net/http from ending the answer as if it were whole.
func (a *archiveAnswer) abort() {
	writer := a.request.gin.Writer
	writer.Flush()
	_ = http.NewResponseController(writer).SetWriteDeadline(time.Unix(1, 0))
}

type loadedBody struct {
	From    capspec.DID `json:"from"`
	SavedAt time.Time   `json:"saved_at"`
	Specs   int         `json:"specs"`
	Members int         `json:"members"`
	Assets  int         `json:"assets"`
	Objects int         `json:"objects"`
	Notes   []string    `json:"notes,omitzero"`
}

func (routes archiveRoutes) load(r *request) error {
	body := &archiveBody{request: r}
	loaded, err := routes.archives().Load(r.ctx, &r.call, body)
	// The server's time for the answer has been running since the headers.
	_ = http.NewResponseController(r.gin.Writer).SetWriteDeadline(time.Now().Add(answerTime))
	// What is left of a refused archive is discarded as any refused body is, so that its sender hears why.
	r.bodyStarted = body.err != nil
	if err != nil {
		return err
	}
	return sendJSON(r, http.StatusOK, loadedBody{
		From: loaded.From, SavedAt: loaded.SavedAt, Specs: loaded.Specs, Members: loaded.Members,
		Assets: loaded.Assets, Objects: loaded.Objects, Notes: loaded.Notes,
	})
}

// archiveBody reads a body of any length, and gives up on a sender who lags too far.
type archiveBody struct {
	request *request
	pace    streamPace
	// err is why it has ended. A deadline that is set after that would cancel the request.
	err error
}

func (b *archiveBody) Read(into []byte) (int, error) {
	if b.err != nil {
		return 0, b.err
	}
	_ = http.NewResponseController(b.request.gin.Writer).SetReadDeadline(b.pace.resume())
	n, err := b.request.http.Body.Read(into[:min(len(into), transferStep)])
	b.pace.pause(n)
	switch {
	case err == nil, errors.Is(err, io.EOF):
		b.err = err
	case errors.Is(err, os.ErrDeadlineExceeded):
		b.err = problem.New(problem.Timeout, "the archive arrived too slowly")
	default:
		b.err = problem.New(problem.Malformed, "the body was cut off: %v", err)
	}
	return n, b.err
}
