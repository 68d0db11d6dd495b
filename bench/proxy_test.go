package main

import (
	"io"
	"net"
	"path/filepath"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
)

func TestTheProxyPassesEverythingOnAndNeverEarly(t *testing.T) {
	const delay = 2 * time.Millisecond
	server, err := net.Listen("unix", filepath.Join(t.TempDir(), "s"))
	require.NoError(t, err)
	defer server.Close()
	go func() {
		if conn, err := server.Accept(); err == nil {
			defer conn.Close()
			_, _ = io.Copy(conn, conn)
		}
	}()
	p, err := newProxy(t.TempDir(), server.Addr().String(), delay)
	require.NoError(t, err)
	defer p.Close()
	conn, err := net.Dial("unix", p.Addr().String())
	require.NoError(t, err)
	defer conn.Close()
	for _, size := range []int{1, 100, 50_000} {
		sent := randomBytes(size)
		began := time.Now()
		_, err := conn.Write(sent)
		require.NoError(t, err)
		answer := make([]byte, size)
		_, err = io.ReadFull(conn, answer)
		require.NoError(t, err)
		require.Equal(t, sent, answer)
		require.GreaterOrEqual(t, time.Since(began), delay) // A slow machine cannot fail this.
	}
}
