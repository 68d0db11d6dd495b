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
)

// body reads up to limit bytes, and sets memory aside for the given number of copies.
func (r *request) body(limit, copies int64) ([]byte, error) {
	data, err := r.receive(limit)
	if err != nil {
		return nil, err
	}
	return data, r.call.Memory.Hold(r.ctx, int64(len(data)), copies)
}

// receive reads up to limit bytes.
func (r *request) receive(limit int64) ([]byte, error) {
	for _, encoding := range r.http.Header["Content-Encoding"] {
		if encoding != "" && !strings.EqualFold(encoding, "identity") {
			return nil, problem.New(problem.Malformed, "the hub does not decode Content-Encoding %.40q: send the body as it is", encoding)
		}
	}
	expected := r.http.ContentLength
	if expected > limit {
		return nil, errBodyTooLarge(limit)
	}
	if expected > budget.Free {
		if err := r.admitLargeBody(expected); err != nil {
			return nil, err
		}
	}
	if expected < 0 {
		expected = limit
	}
	r.bodyStarted = true
	var from io.Reader = r.http.Body
	if expected > onePacket {
		from = &pacedBody{request: r, pace: startPace()}
	}
	// The buffer grows with what has arrived, so that a declared length holds no memory.
	// It has one byte more, to see the end or an excess.
	data := make([]byte, 0, min(expected, budget.Free)+1)
	for {
		n, err := from.Read(data[len(data):cap(data)])
		data = data[:len(data)+n]
		switch {
		case int64(len(data)) > limit:
			return nil, errBodyTooLarge(limit)
		case errors.Is(err, io.EOF):
			return data, r.checkDigests(data)
		case errors.Is(err, os.ErrDeadlineExceeded):
			return nil, problem.New(problem.Timeout, "the body arrived too slowly")
		case err != nil:
			return nil, problem.New(problem.Malformed, "the body was cut off: %v", err)
		case len(data) == cap(data):
			if data, err = r.grow(data, expected); err != nil {
				return nil, err
			}
		}
	}
}

// grow moves a part of a body to a larger buffer, within the budget.
func (r *request) grow(data []byte, expected int64) ([]byte, error) {
	arrived := int64(len(data))
	if r.http.ContentLength < 0 {
		if err := r.admitLargeBody(arrived); err != nil {
			r.bodyStarted = false // The rest is discarded, as that of any refused body.
			return nil, err
		}
	}
	size := min(4*(arrived-1), expected)
	if err := r.bodyLease.Hold(r.ctx, size, 1); err != nil {
		return nil, err
	}
	return append(make([]byte, 0, size+1), data...), nil
}

// admitLargeBody comes before any memory is held for a body, which has at least the given size.
// It runs the route's precheck, and has a stranger's body count apart from the owner's.
func (r *request) admitLargeBody(size int64) error {
	if r.precheck != nil {
		if err := r.precheck(size); err != nil {
			return err
		}
	}
	if r.hasGrant {
		return nil
	}
	isStranger, err := r.Hub.IsStranger(r.ctx, &r.call)
	if err != nil {
		return err
	}
	r.hasGrant = !isStranger
	if isStranger && r.bodyLease.Held() == 0 {
		r.bodyLease = r.memory.strangers.Lease(string(r.call.Owner))
	}
	return nil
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
	for range maxBody / transferStep {
		_ = controller.SetReadDeadline(time.Now().Add(discardSilence)) // A broken connection fails the read itself.
		if _, err := io.CopyN(io.Discard, r.http.Body, transferStep); err != nil {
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
