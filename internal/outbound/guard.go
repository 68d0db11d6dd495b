package outbound

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"slices"
	"sync/atomic"
	"syscall"
	"time"

	"code.dny.dev/ssrf"
)

const dialTimeout = 10 * time.Second

// ErrRefused means that the guard would not dial an address. The error's text
// names the address and the flag that admits it.
var ErrRefused = errors.New("outbound address refused")

// guard decides which addresses may be dialled, against server-side request forgery.
type guard struct{ rules *ssrf.Guardian }

func newGuard(allow []netip.Prefix) guard {
	// A prefix never contains an address of the other family, so both lists can be the same.
	allow = slices.Clone(allow)
	rules := ssrf.New(ssrf.WithAnyPort(), ssrf.WithAllowedV4Prefixes(allow...), ssrf.WithAllowedV6Prefixes(allow...))
	return guard{rules}
}

func (g guard) check(addr netip.Addr) error {
	addr = addr.Unmap().WithZone("")
	if !addr.IsValid() || g.rules.SafeAddr(addr) != nil {
		return fmt.Errorf("%w: %s is not a public address; the hub's operator can admit it with --allow-outbound %s",
			ErrRefused, addr, netip.PrefixFrom(addr, addr.BitLen()))
	}
	return nil
}

func (g guard) checkLoopback(addr netip.Addr) error {
	if !addr.IsLoopback() {
		return fmt.Errorf("%w: plain http to %s is safe only on a loopback address that --allow-outbound admits; use https", ErrRefused, addr)
	}
	return g.check(addr)
}

// guardedDial checks every address that a name resolves to, just before connecting to it.
func guardedDial(check func(netip.Addr) error) func(context.Context, string, string) (net.Conn, error) {
	return func(ctx context.Context, network, address string) (net.Conn, error) {
		var anyAdmitted atomic.Bool
		dialer := net.Dialer{Timeout: dialTimeout, Control: func(_, resolved string, _ syscall.RawConn) error {
			target, err := netip.ParseAddrPort(resolved)
			if err != nil {
				return fmt.Errorf("%w: %s is not an IP address that --allow-outbound could admit; give a host", ErrRefused, resolved)
			}
			if err := check(target.Addr()); err != nil {
				return err
			}
			anyAdmitted.Store(true)
			return nil
		}}
		conn, err := dialer.DialContext(ctx, network, address)
		if anyAdmitted.Load() && errors.Is(err, ErrRefused) {
			// The dialer reports only the error of its first address. This host also has an
			// admitted one, so report it as down: callers take ErrRefused to be permanent.
			return nil, &net.OpError{Op: "dial", Net: network, Err: errors.New("no admitted address took the connection")}
		}
		return conn, err
	}
}
