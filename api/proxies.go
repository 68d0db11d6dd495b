package api

import (
	"net/netip"
	"slices"
	"strings"
)

// remote returns the address that the request counts against in rate limits.
func (r *request) remote() netip.Addr {
	peer, _ := netip.ParseAddrPort(r.http.RemoteAddr)
	return clientAddress(peer.Addr().Unmap(), r.http.Header["X-Forwarded-For"], r.Clients.TrustedProxies)
}

// clientAddress follows X-Forwarded-For from its end for as long as the sender of each
// entry is a trusted proxy. What comes before that is the client's own claim.
func clientAddress(peer netip.Addr, forwardedFor []string, trusted []netip.Prefix) netip.Addr {
	isTrusted := func(addr netip.Addr) bool {
		return slices.ContainsFunc(trusted, func(p netip.Prefix) bool { return p.Contains(addr.WithZone("")) })
	}
	if !isTrusted(peer) {
		return peer
	}
	client := peer
	for _, entry := range slices.Backward(strings.Split(strings.Join(forwardedFor, ","), ",")) {
		addr, ok := parseForwarded(strings.TrimSpace(entry))
		if !ok {
			break
		}
		client = addr
		if !isTrusted(client) {
			break
		}
	}
	return client
}

// parseForwarded reads an address, which some proxies write with a port or in brackets.
func parseForwarded(entry string) (netip.Addr, bool) {
	if withPort, err := netip.ParseAddrPort(entry); err == nil {
		return withPort.Addr().Unmap(), true
	}
	addr, err := netip.ParseAddr(strings.Trim(entry, "[]"))
	return addr.Unmap(), err == nil
}
