package api

import (
	"net/http"
	"slices"
	"time"
)

// A transfer in either direction may take as long as it likes, if it keeps moving.
const (
	// maxLag is how far a transfer may fall behind slowestTransfer, and so also the longest silence.
	maxLag = 15 * time.Second
	// slowestTransfer is in bytes a second.
	slowestTransfer = 8 << 10
	// transferStep is the most that one read or write moves. It takes well under maxLag at the slowest.
	transferStep = 32 << 10
	// onePacket is the size of a transfer that is left to the server's own time-outs.
	onePacket = 1024
	// answerTime is how long a request has for its answer once its body has arrived.
	answerTime = 3 * time.Minute
)

// pace is the deadline of a transfer. Each byte puts it off a little, so a trickle does not keep
// a transfer alive. It is never more than maxLag ahead, so a fast start buys no long stall.
type pace struct{ deadline time.Time }

func startPace() pace { return pace{time.Now().Add(maxLag)} }

func (p *pace) moved(bytes int) {
	p.deadline = p.deadline.Add(time.Duration(bytes) * time.Second / slowestTransfer)
	if latest := time.Now().Add(maxLag); p.deadline.After(latest) {
		p.deadline = latest
	}
}

// pacedBody reads a request's body. A read fails with [os.ErrDeadlineExceeded] once the sender lags too far.
type pacedBody struct {
	request *request
	pace
}

// Setting a deadline fails only on a broken connection, which then fails the read or write itself.

func (b *pacedBody) Read(into []byte) (int, error) {
	controller := http.NewResponseController(b.request.gin.Writer)
	_ = controller.SetReadDeadline(b.deadline) // net/http lifts it when the body ends.
	n, err := b.request.http.Body.Read(into[:min(len(into), transferStep)])
	b.moved(n)
	// The server's time for the answer has been running since the headers.
	_ = controller.SetWriteDeadline(time.Now().Add(answerTime))
	return n, err
}

// writeBody writes an answer, and gives up on a reader who lags too far. A caller who has gone cannot be told.
func (r *request) writeBody(body []byte) {
	if len(body) <= onePacket {
		_, _ = r.gin.Writer.Write(body)
		return
	}
	controller := http.NewResponseController(r.gin.Writer)
	p := startPace()
	for step := range slices.Chunk(body, transferStep) {
		_ = controller.SetWriteDeadline(p.deadline)
		if _, err := r.gin.Writer.Write(step); err != nil {
			return
		}
		p.moved(len(step))
	}
}

// streamPace is the pace of a transfer that is moved in parts. The time that the hub takes
// between two of them does not count against the other side.
type streamPace struct {
	pace
	// idleSince is when the last part ended. It is zero before the first.
	idleSince time.Time
}

// resume returns the deadline of the next part.
func (p *streamPace) resume() time.Time {
	if p.idleSince.IsZero() {
		p.pace = startPace()
	} else {
		p.deadline = p.deadline.Add(time.Since(p.idleSince))
	}
	return p.deadline
}

// pause ends a part.
func (p *streamPace) pause(bytes int) {
	p.moved(bytes)
	p.idleSince = time.Now()
}
