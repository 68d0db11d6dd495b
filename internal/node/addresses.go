package node

import (
	"errors"
	"fmt"
	"net"
	"net/netip"
	"net/url"
	"slices"
	"strings"

	"github.com/caphub/caphub/capspec"
	"github.com/caphub/caphub/internal/identity"
)

// serviceFragment ends the id of the one service in the hub's DID document.
const serviceFragment = "#hub"

// addresses are the names that the hub goes by.
type addresses struct {
	publicURL string
	did       capspec.DID
	// audiences are what a token may be addressed to: the hub's origins, their DIDs, and its service in each.
	audiences []string
}

// resolveAddresses works out the hub's names from its public URL or, if none is
// configured, from the address that it listens on.
func resolveAddresses(configured string, listener net.Addr) (addresses, error) {
	publicURL := strings.TrimSuffix(configured, "/")
	if configured == "" {
		var err error
		publicURL, err = listenerURL(listener)
		if err != nil {
			return addresses{}, err
		}
	}
	u, err := url.Parse(publicURL)
	if err != nil || !hasHTTPScheme(u) || u.Hostname() == "" || publicURL != u.Scheme+"://"+u.Host {
		return addresses{}, errors.New(`--public-url must be an origin with no path, such as "https://hub.example.com"`)
	}
	origins := []string{publicURL}
	if alias := loopbackAlias(publicURL, u); alias != "" {
		origins = append(origins, alias)
	}
	var dids []string
	for _, origin := range origins {
		// An IPv6 address has no did:web; on loopback, "localhost" stands in.
		if did, err := identity.WebDID(origin); err == nil {
			dids = append(dids, string(did))
		}
	}
	if len(dids) == 0 {
		return addresses{}, fmt.Errorf("%s cannot be written as a did:web: give --public-url with a host name", publicURL)
	}
	audiences := slices.Concat(origins, dids)
	for _, did := range dids {
		audiences = append(audiences, did+serviceFragment)
	}
	return addresses{publicURL: publicURL, did: capspec.DID(dids[0]), audiences: audiences}, nil
}

// listenerURL returns the URL at which this machine reaches a listener.
func listenerURL(listener net.Addr) (string, error) {
	at, err := netip.ParseAddrPort(listener.String())
	if err != nil {
		return "", fmt.Errorf("reading the listener's address: %w", err)
	}
	if at.Addr().IsUnspecified() {
		at = netip.AddrPortFrom(netip.AddrFrom4([4]byte{127, 0, 0, 1}), at.Port())
	}
	return "http://" + at.String(), nil
}

// loopbackAlias returns an origin with "localhost" in place of its loopback address, or
// the other way round. For any other origin it returns "". u is the origin, parsed.
func loopbackAlias(origin string, u *url.URL) string {
	if u.Hostname() == "localhost" {
		return strings.Replace(origin, "localhost", "127.0.0.1", 1)
	}
	if ip, _ := netip.ParseAddr(u.Hostname()); ip.IsLoopback() {
		host := strings.TrimSuffix(u.Host, ":"+u.Port()) // with the brackets of an IPv6 address
		return strings.Replace(origin, host, "localhost", 1)
	}
	return ""
}
