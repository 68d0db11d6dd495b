//go:build linux

package e2e

import (
	"context"
	"io"
	"net"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/stretchr/testify/require"
)

// proxy forwards TCP connections, as a load balancer does.
type proxy struct {
	t       *testing.T
	address string
	silent  atomic.Bool

	mu     sync.Mutex
	target string
	route  context.Context // ends when the target changes
	cut    context.CancelFunc
}

func startProxy(t *testing.T, target string) *proxy {
	listener, err := net.Listen("tcp", freeAddress(t))
	require.NoError(t, err)
	t.Cleanup(func() { listener.Close() })
	p := &proxy{t: t, address: listener.Addr().String(), cut: func() {}}
	p.moveTo(target)
	go func() {
		for conn, err := listener.Accept(); err == nil; conn, err = listener.Accept() {
			go p.forward(conn)
		}
	}()
	return p
}

// moveTo cuts the open connections, and sends new ones to another server.
func (p *proxy) moveTo(target string) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.cut()
	p.target = target
	p.route, p.cut = context.WithCancel(p.t.Context())
}

// fallSilent is a host that has lost its power: nothing more passes, and no connection is closed.
func (p *proxy) fallSilent() {
	p.silent.Store(true)
	p.mu.Lock()
	defer p.mu.Unlock()
	p.cut()
}

func (p *proxy) forward(front net.Conn) {
	defer front.Close()
	p.relay(front)
	if p.silent.Load() {
		<-p.t.Context().Done()
	}
}

func (p *proxy) relay(front net.Conn) {
	p.mu.Lock()
	target := p.target
	ctx, end := context.WithCancel(p.route)
	p.mu.Unlock()
	defer end()
	back, err := new(net.Dialer).DialContext(ctx, "tcp", target)
	if err != nil {
		return
	}
	defer back.Close()
	pump := func(to, from net.Conn) {
		_, _ = io.Copy(to, from) // either end sees an error as a closed connection
		end()
	}
	go pump(front, back)
	go pump(back, front)
	<-ctx.Done()
}
