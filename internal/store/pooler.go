package store

import (
	"context"
	"encoding/binary"
	"io"
	"net"
	"slices"
	"time"

	"github.com/jackc/pgx/v5/pgconn"
	"github.com/jackc/pgx/v5/pgproto3"
)

// A pooler closes a server connection whose client leaves in the middle of a statement or of a
// transaction. PgBouncer does so even for a client that left while it was queued, and it opens one
// server connection at a time. So after a stall each statement that has timed out costs a login,
// those behind it time out meanwhile, and the queue may never clear.

// hangUpTimeout is how long a connection that was given up waits for the answers that it is owed.
// By default, PgBouncer drops a queued client after that time.
const hangUpTimeout = 2 * time.Minute

// sparePooler keeps a node's time-outs from costing the pooler its server connections.
func sparePooler(config *pgconn.Config) {
	config.BuildFrontend = func(r io.Reader, w io.Writer) *pgproto3.Frontend {
		conn, ok := w.(net.Conn)
		if !ok {
			return pgproto3.NewFrontend(r, w)
		}
		stream := &pooledStream{in: r, conn: conn}
		return pgproto3.NewFrontend(stream, stream)
	}
	// The check for a standby is queued like any statement, but if it times out pgx just closes the
	// socket. That is worth it only if there is another host to try.
	isOtherHost := func(f *pgconn.FallbackConfig) bool { return f.Host != config.Host || f.Port != config.Port }
	if slices.ContainsFunc(config.Fallbacks, isOtherHost) {
		return
	}
	dial, dialTimeout := config.DialFunc, config.ConnectTimeout
	config.DialFunc = func(ctx context.Context, network, address string) (net.Conn, error) {
		ctx, cancel := context.WithTimeout(ctx, dialTimeout)
		defer cancel()
		return dial(ctx, network, address)
	}
	config.ConnectTimeout = max(dialTimeout, queryTimeout)
}

// A message of PostgreSQL's protocol begins with its type and its length, which counts itself.
const (
	headerSize = 5

	queryMessage         = 'Q'
	syncMessage          = 'S'
	terminateMessage     = 'X'
	readyForQueryMessage = 'Z'
)

func bodySize(header []byte) int { return int(binary.BigEndian.Uint32(header[1:headerSize])) - 4 }

// pooledStream carries the messages of a connection to a pooler. It holds back the one that ends
// the connection until the session is idle. After a time-out pgx sends that one in the background,
// behind a request to cancel the statement, so no caller waits for it.
type pooledStream struct {
	in   io.Reader
	conn net.Conn

	// started says that the startup message has been sent, which alone has no type.
	started bool
	// torn says that a write has failed, perhaps within a message.
	torn bool
	// owed is how many ReadyForQuery messages are still to come, and txStatus is what the last one said.
	owed     int
	txStatus byte

	// header is that of the message that is being read, of which headerRead bytes have come.
	header     [headerSize]byte
	headerRead int
	bodyLeft   int
}

// Write takes whole messages.
func (s *pooledStream) Write(messages []byte) (int, error) {
	if len(messages) == headerSize && messages[0] == terminateMessage && !s.torn {
		_ = s.leaveIdle() // If this fails, the pooler closes the server connection.
	}
	s.noteSent(messages)
	n, err := s.conn.Write(messages)
	if err != nil {
		s.torn = true
	}
	return n, err
}

func (s *pooledStream) noteSent(messages []byte) {
	if !s.started {
		s.started = true
		s.owed++
		return
	}
	for len(messages) >= headerSize {
		if messages[0] == queryMessage || messages[0] == syncMessage {
			s.owed++
		}
		messages = messages[min(headerSize+bodySize(messages), len(messages)):]
	}
}

func (s *pooledStream) Read(into []byte) (int, error) {
	n, err := s.in.Read(into)
	s.noteReceived(into[:n])
	return n, err
}

// noteReceived takes the next bytes, which may begin and end anywhere in a message.
func (s *pooledStream) noteReceived(data []byte) {
	for len(data) > 0 {
		if s.bodyLeft > 0 {
			if s.header[0] == readyForQueryMessage { // Its body is one byte.
				s.owed--
				s.txStatus = data[0]
			}
			n := min(s.bodyLeft, len(data))
			s.bodyLeft -= n
			data = data[n:]
			continue
		}
		n := copy(s.header[s.headerRead:], data)
		s.headerRead += n
		data = data[n:]
		if s.headerRead == headerSize {
			s.headerRead = 0
			s.bodyLeft = bodySize(s.header[:])
		}
	}
}

// leaveIdle waits for the statements that were sent, and rolls back what they leave open.
func (s *pooledStream) leaveIdle() error {
	if s.owed > 0 {
		if err := s.conn.SetDeadline(time.Now().Add(hangUpTimeout)); err != nil {
			return err
		}
	}
	if err := s.discardAnswers(); err != nil {
		return err
	}
	if s.txStatus == idleStatus {
		return nil
	}
	rollback, err := (&pgproto3.Query{String: `ROLLBACK`}).Encode(nil)
	if err != nil {
		return err
	}
	if _, err := s.Write(rollback); err != nil {
		return err
	}
	return s.discardAnswers()
}

func (s *pooledStream) discardAnswers() error {
	buffer := make([]byte, 8<<10)
	for s.owed > 0 {
		if _, err := s.Read(buffer); err != nil {
			return err
		}
	}
	return nil
}
