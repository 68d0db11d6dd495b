package store

import (
	"bytes"
	"io"
	"net"
	"testing"
	"testing/iotest"
	"time"

	"github.com/jackc/pgx/v5/pgproto3"
	"github.com/stretchr/testify/require"
)

// recordingConn keeps what is written to it.
type recordingConn struct {
	net.Conn
	written bytes.Buffer
}

func (c *recordingConn) Write(data []byte) (int, error) { return c.written.Write(data) }
func (c *recordingConn) SetDeadline(time.Time) error    { return nil }

func encodeMessages(t *testing.T, messages ...pgproto3.Message) (encoded []byte) {
	for _, message := range messages {
		var err error
		encoded, err = message.Encode(encoded)
		require.NoError(t, err)
	}
	return encoded
}

func TestAPoolersSessionIsLeftIdleHoweverItsAnswersAreSplit(t *testing.T) {
	t.Parallel()
	idle, open := &pgproto3.ReadyForQuery{TxStatus: 'I'}, &pgproto3.ReadyForQuery{TxStatus: 'T'}
	// Neither an argument nor a value is taken for the message that it spells.
	batch := encodeMessages(t,
		&pgproto3.Bind{Parameters: [][]byte{encodeMessages(t, &pgproto3.Sync{})}}, &pgproto3.Execute{}, &pgproto3.Sync{})
	row := &pgproto3.DataRow{Values: [][]byte{encodeMessages(t, idle)}}
	terminate := encodeMessages(t, &pgproto3.Terminate{})
	for name, c := range map[string]struct{ answers, farewell []byte }{
		"committed": {encodeMessages(t, idle, &pgproto3.BindComplete{}, row, idle), terminate},
		"left open": {
			encodeMessages(t, idle, &pgproto3.BindComplete{}, row, open, idle),
			encodeMessages(t, &pgproto3.Query{String: "ROLLBACK"}, &pgproto3.Terminate{}),
		},
		"cut off": {encodeMessages(t, idle, row), terminate},
	} {
		answers, conn := bytes.NewReader(c.answers), &recordingConn{}
		stream := &pooledStream{in: iotest.OneByteReader(answers), conn: conn}
		for _, messages := range [][]byte{encodeMessages(t, &pgproto3.StartupMessage{}), batch} {
			_, err := stream.Write(messages)
			require.NoError(t, err)
		}
		_, err := io.CopyN(io.Discard, stream, 8) // The time-out comes within a header.
		require.NoError(t, err)

		conn.written.Reset()
		_, err = stream.Write(terminate)
		require.NoError(t, err)
		require.Equal(t, c.farewell, conn.written.Bytes(), name)
		require.Zero(t, answers.Len(), name)
	}
}
