package api

import (
	"errors"
	"io"
	"net/http"
	"os"
	"strings"
	"time"

	"github.com/caphub/caphub/internal/budget"
	"github.com/caphub/caphub/internal/hub"
	"github.com/caphub/caphub/internal/jsondoc"
	"github.com/caphub/caphub/internal/problem"
)

const (
	maxBody = hub.MaxContent
	// maxSmallBody is for questions, and for records that hold no content.
	maxSmallBody = 1 << 20
	// parsedCopies is how many times its size a body may take up once it is parsed.
	parsedCopies = 6
	// slowestSender is in bytes a second.
	slowestSender = 128 << 10
	// onePacket is the size of a body that is left to the server's own read time-out.
	onePacket = 1024
)

// body reads up to limit bytes, and sets memory aside for the given number of copies.
func (r *request) body(limit, copies int64) ([]byte, error) {
	for _, encoding := range r.http.Header["Content-Encoding"] {
		if encoding != "" && !strings.EqualFold(encoding, "identity") {
			return nil, problem.New(problem.Malformed, "the hub does not decode Content-Encoding %.40q: send the body as it is", encoding)
		}
	}
	expected := r.http.ContentLength
	if expected > limit {
		return nil, errBodyTooLarge(limit)
	}
	if expected < 0 {
		expected = limit
	}
	r.bodyStarted = true
	if expected > onePacket {
		r.allowTimeFor(budget.Free)
	}
	// The buffer grows with what has arrived, so that a declared length holds no memory.
	data := make([]byte, 0, min(expected+1, budget.Free))
	for {
		n, err := r.http.Body.Read(data[len(data):cap(data)])
		data = data[:len(data)+n]
		switch {
		case int64(len(data)) > limit:
			return nil, errBodyTooLarge(limit)
		case errors.Is(err, io.EOF):
			return data, r.acceptBody(data, copies)
		case errors.Is(err, os.ErrDeadlineExceeded):
			return nil, problem.New(problem.Timeout, "the body arrived too slowly")
		case err != nil:
			return nil, problem.New(problem.Malformed, "the body was cut off: %v", err)
		case len(data) == cap(data):
			size := min(4*int64(len(data)), expected)
			if err := r.bodyLease.Hold(r.ctx, size, 1); err != nil {
				return nil, err
			}
			r.allowTimeFor(size)
			data = append(make([]byte, 0, size+1), data...) // one more, to see the end or an excess
		}
	}
}

// allowTimeFor gives the sender time for so many more bytes. net/http lifts the
// deadline when the body ends.
func (r *request) allowTimeFor(bytes int64) {
	at := time.Now().Add(10*time.Second + time.Duration(bytes)*time.Second/slowestSender)
	_ = http.NewResponseController(r.gin.Writer).SetReadDeadline(at) // a broken connection fails the read itself
}

// acceptBody is for a body that has arrived whole.
func (r *request) acceptBody(data []byte, copies int64) error {
	if r.writes {
		if err := checkDigests(r.http.Header, data); err != nil {
			return err
		}
	}
	return r.call.Memory.Hold(r.ctx, int64(len(data)), copies)
}

// refuseEarly runs precheck before a body that is large, of unknown length, or held back
// with "Expect: 100-continue". A small one is read first, which costs less than deciding twice.
func (r *request) refuseEarly(precheck func() error) error {
	length := r.http.ContentLength
	isSmall := length >= 0 && length <= budget.Free
	if length > maxBody || isSmall && !r.awaitsContinue() {
		return nil
	}
	return precheck()
}

func (r *request) awaitsContinue() bool { return r.http.Header["Expect"] != nil }

// discardSilence is how long the rest of a refused body is waited for.
const discardSilence = 3 * time.Second

// discardBody reads the body of a refused request for as long as it keeps coming, after the
// refusal has been sent. Many clients read no answer until they have sent everything, even
// with Expect, and would see a broken connection in its place. No "100 Continue" goes out now.
func (r *request) discardBody() {
	r.gin.Writer.Flush()
	controller := http.NewResponseController(r.gin.Writer)
	const step = 32 << 10
	for range maxBody / step {
		_ = controller.SetReadDeadline(time.Now().Add(discardSilence)) // A broken connection fails the read itself.
		if _, err := io.CopyN(io.Discard, r.http.Body, step); err != nil {
			return
		}
	}
}

// hasUnreadBody reports whether there is a body that nothing has begun to read, and that
// net/http might not read either.
func (r *request) hasUnreadBody() bool {
	length := r.http.ContentLength
	return !r.bodyStarted && (length < 0 || length > budget.Free && length <= maxBody)
}

func errBodyTooLarge(limit int64) error {
	if limit >= 1<<20 {
		return problem.New(problem.TooLarge, "the body is over this route's limit of %d MiB", limit>>20)
	}
	return problem.New(problem.TooLarge, "the body is over this route's limit of %d KiB", limit>>10)
}

// object reads a small body that is a JSON object with no members but those named.
// No body at all is an empty object.
func (r *request) object(members ...string) (jsondoc.Value, error) {
	data, err := r.body(maxSmallBody, parsedCopies)
	if err != nil {
		return nil, err
	}
	if len(data) == 0 {
		return jsondoc.Value("{}"), nil
	}
	v, err := jsondoc.Read(data)
	if err != nil {
		return nil, err
	}
	return v, v.Only(members...)
}
