//go:build linux || darwin

package node

import (
	"net"
	"net/http"

	"golang.org/x/sys/unix"
)

// maxUnsent is how much of an answer the kernel takes beyond what is on its way.
const maxUnsent = 128 << 10

// limitUnsent makes the writes to a new connection follow the reader's progress. Left to itself, the
// kernel takes megabytes at once and no more until a third has gone, so a slow reader would look stalled.
func limitUnsent(conn net.Conn, state http.ConnState) {
	tcp, isTCP := conn.(*net.TCPConn)
	if state != http.StateNew || !isTCP {
		return
	}
	raw, err := tcp.SyscallConn()
	if err != nil {
		return
	}
	// If it fails, the connection still serves all but very slow readers.
	_ = raw.Control(func(fd uintptr) {
		_ = unix.SetsockoptInt(int(fd), unix.IPPROTO_TCP, unix.TCP_NOTSENT_LOWAT, maxUnsent)
	})
}
