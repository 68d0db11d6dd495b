package identity

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/http"
	"net/netip"
	"net/url"
	"regexp"
	"strconv"
	"strings"

	"github.com/caphub/caphub/capspec"
	"github.com/caphub/caphub/internal/outbound"
)

const (
	maxWebBytes   = 64 << 10
	maxWebFetches = 512
)

// webHost matches a name or a bracketed IPv6 address, and then an optional port.
var webHost = regexp.MustCompile(`^([A-Za-z0-9_-]+(?:\.[A-Za-z0-9_-]+)*|\[[0-9A-Fa-f:.]+\])(?::([0-9]+))?$`)

// WebDID returns the did:web of a public URL, with its port unless that is the
// scheme's default. If the URL has a path, the document belongs at PATH/did.json
// and not under /.well-known.
func WebDID(publicURL string) (capspec.DID, error) {
	errURL := errors.New("the public URL has no did:web; give an http or https URL with an ASCII host and no user, query or fragment")
	u, err := url.Parse(publicURL)
	if err != nil || u.Scheme != "http" && u.Scheme != "https" || u.User != nil || u.RawQuery != "" || u.Fragment != "" {
		return "", errURL
	}
	defaultPort := ":443"
	if u.Scheme == "http" {
		defaultPort = ":80"
	}
	host := strings.ToLower(u.Host)
	if port := u.Port(); port != "" {
		host = strings.TrimSuffix(host, port) + strings.TrimLeft(port, "0")
	}
	id := "did:web:" + escapeWeb(strings.TrimSuffix(host, defaultPort))
	if path := strings.Trim(u.Path, "/"); path != "" {
		for segment := range strings.SplitSeq(path, "/") {
			id += ":" + escapeWeb(segment)
		}
	}
	did, err := capspec.ParseDID(id)
	if err != nil {
		return "", errURL
	}
	if _, ok := webURL(did); !ok {
		return "", errURL
	}
	return did, nil
}

// escapeWeb escapes all but what a segment of a DID may hold.
func escapeWeb(s string) string {
	return strings.NewReplacer("+", "%20", "~", "%7E").Replace(url.QueryEscape(s))
}

// webURL returns where the document of a did:web is, unless escapes in the DID
// would change the URL's structure.
func webURL(did capspec.DID) (string, bool) {
	segments := strings.Split(strings.TrimPrefix(string(did), "did:web:"), ":")
	for i, segment := range segments {
		segment, err := url.PathUnescape(segment)
		if err != nil || segment == "" || segment == "." || segment == ".." || strings.ContainsAny(segment, `/\`) {
			return "", false
		}
		segments[i] = segment
	}
	match := webHost.FindStringSubmatch(segments[0])
	if match == nil {
		return "", false
	}
	if match[2] != "" {
		port, err := strconv.ParseUint(match[2], 10, 16)
		if err != nil || port == 0 {
			return "", false
		}
	}

	u := url.URL{Scheme: "https", Host: segments[0], Path: "/.well-known/did.json"}
	if len(segments) > 1 {
		u.Path = "/" + strings.Join(segments[1:], "/") + "/did.json"
	}
	addr, err := netip.ParseAddr(u.Hostname())
	if strings.HasPrefix(u.Host, "[") && !addr.Is6() {
		return "", false
	}
	if err == nil && addr.IsLoopback() || strings.EqualFold(u.Hostname(), "localhost") {
		u.Scheme = "http"
	}
	return u.String(), true
}

func (r *Resolver) fetchWeb(ctx context.Context, did capspec.DID) ([]byte, error) {
	location, ok := webURL(did)
	if !ok {
		return nil, notFound("%s names no host and path; write it like did:web:example.com%%3A8443:users:alice", did)
	}
	// Many DIDs can spell one address. Only one resolves, so that nobody escapes a deny by respelling.
	base := strings.TrimSuffix(strings.TrimSuffix(location, "/did.json"), "/.well-known")
	if canonical, _ := WebDID(base); canonical != did {
		return nil, notFound("%s is not how its address is written as a DID; use %s", did, canonical)
	}
	if err := r.webSlots.acquire(ctx); err != nil {
		return nil, err
	}
	defer r.webSlots.release()
	data, err := readPublished(r.outbound.Document(ctx, location, maxWebBytes))
	if err != nil {
		return nil, fmt.Errorf("resolving %s: %w", did, err)
	}
	return data, nil
}

// readPublished sorts the outcome of asking a user's host for a document into a
// body, [ErrNotFound] and [ErrUnavailable].
func readPublished(resp *outbound.Response, err error) ([]byte, error) {
	switch {
	case errors.Is(err, outbound.ErrRefused), errors.Is(err, outbound.ErrTooLarge), isNoSuchName(err):
		return nil, notFound("%w", err)
	case err != nil:
		return nil, unavailable("%w", err)
	case resp.Status == http.StatusOK:
		return resp.Body, nil
	case resp.Status == http.StatusNotFound, resp.Status == http.StatusGone:
		return nil, notFound("its host answered %d; publish the document there", resp.Status)
	case resp.Status/100 == 3:
		return nil, notFound("its host answered with a redirect, which is never followed; serve the document directly")
	}
	return nil, unavailable("its host answered %d; try again shortly", resp.Status)
}

func isNoSuchName(err error) bool {
	dns, ok := errors.AsType[*net.DNSError](err)
	return ok && dns.IsNotFound
}
