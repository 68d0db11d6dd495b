package identity

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"slices"
	"strings"
	"time"

	"github.com/bluesky-social/indigo/atproto/syntax"
	"github.com/go-json-experiment/json"

	"github.com/caphub/caphub/capspec"
	"github.com/caphub/caphub/internal/keys"
	"github.com/caphub/caphub/internal/outbound"
)

const (
	maxClaims        = 16
	maxHandleFetches = 256
	maxRedirects     = 5
	// maxWellKnownBytes holds the longest DID and some white space.
	maxWellKnownBytes = 4 << 10
	// dnsTimeout leaves the well-known lookup time to answer when DNS does not.
	dnsTimeout = 3 * time.Second
)

// parseHandle returns a handle in lower case.
func parseHandle(s string) (syntax.Handle, bool) {
	handle, err := syntax.ParseHandle(s)
	return handle.Normalize(), err == nil && !handle.IsInvalidHandle()
}

// claimedHandles returns the handles in a document. Only the first can be verified.
func claimedHandles(doc *keys.Document) []string {
	var claims []string
	for _, uri := range doc.AlsoKnownAs {
		name, isAT := strings.CutPrefix(uri, "at://")
		handle, ok := parseHandle(name)
		if isAT && ok && len(claims) < maxClaims && !slices.Contains(claims, string(handle)) {
			claims = append(claims, string(handle))
		}
	}
	return claims
}

// namedDID returns the DID that a handle's domain names, in DNS or else over HTTPS. That
// alone proves nothing: the caller must check that the DID's document names the handle.
func (a *Accounts) namedDID(ctx context.Context, handle syntax.Handle) (capspec.DID, error) {
	if a.serviceURL != "" {
		return a.askService(ctx, handle)
	}
	if !handle.AllowedTLD() {
		return "", notFound("handles under .%s are never resolved; use a public domain", handle.TLD())
	}
	if err := a.slots.acquire(ctx); err != nil {
		return "", err
	}
	defer a.slots.release()

	did, dnsErr := a.askDNS(ctx, handle)
	if dnsErr == nil {
		return did, nil
	}
	did, err := a.askWellKnown(ctx, handle)
	if err == nil {
		return did, nil
	}
	// The handle is known to name nobody only if both lookups say so.
	if !errors.Is(err, ErrNotFound) {
		return "", err
	}
	if !errors.Is(dnsErr, ErrNotFound) {
		return "", dnsErr
	}
	if errors.Is(err, errRedirect) {
		return "", err
	}
	return "", notFound("%s names no DID; publish one in a TXT record at _atproto.%[1]s, or at /.well-known/atproto-did", handle)
}

func (a *Accounts) askDNS(ctx context.Context, handle syntax.Handle) (capspec.DID, error) {
	ctx, cancel := context.WithTimeout(ctx, dnsTimeout)
	defer cancel()
	// The final dot keeps the machine's search domains out of it.
	records, err := a.dns.LookupTXT(ctx, "_atproto."+string(handle)+".")
	if err != nil && !isNoSuchName(err) {
		return "", unavailable("DNS gave no answer for _atproto.%s; try again shortly", handle)
	}
	var dids []capspec.DID
	for _, record := range records {
		value, ok := strings.CutPrefix(record, "did=")
		did, err := capspec.ParseDID(strings.TrimSpace(value))
		if ok && err == nil && !slices.Contains(dids, did) {
			dids = append(dids, did)
		}
	}
	if len(dids) != 1 {
		return "", ErrNotFound
	}
	return dids[0], nil
}

func (a *Accounts) askWellKnown(ctx context.Context, handle syntax.Handle) (capspec.DID, error) {
	wellKnown := &url.URL{Scheme: "https", Host: string(handle), Path: "/.well-known/atproto-did"}
	resp, err := a.followRedirects(ctx, wellKnown)
	if errors.Is(err, errRedirect) {
		return "", notFound("resolving %s: %w", handle, err)
	}
	if errors.Is(err, outbound.ErrRefused) {
		// The host was never asked, so it has not disowned the handle.
		return "", unavailable("%w", err)
	}
	body, err := readPublished(resp, err)
	if err != nil {
		return "", fmt.Errorf("resolving %s: %w", handle, err)
	}
	did, err := capspec.ParseDID(strings.TrimSpace(string(body)))
	if err != nil {
		return "", ErrNotFound
	}
	return did, nil
}

// errRedirect means that a host redirects in a way that leads to no document.
var errRedirect = errors.New("its well-known URL redirects")

// followRedirects fetches a well-known URL and the few that it may lead to. Each is
// a request of its own, so the address guard sees them all.
func (a *Accounts) followRedirects(ctx context.Context, location *url.URL) (*outbound.Response, error) {
	for range 1 + maxRedirects {
		resp, err := a.document(ctx, location.String(), maxWellKnownBytes)
		if err != nil {
			return nil, err
		}
		if resp.Status/100 != 3 {
			return resp, nil
		}
		next := resp.Header.Get("Location")
		location, err = location.Parse(next)
		if next == "" || err != nil || location.Scheme != "https" || location.Hostname() == "" || location.User != nil {
			return nil, fmt.Errorf("%w to no plain https URL; redirect to one, or serve the DID directly", errRedirect)
		}
	}
	return nil, fmt.Errorf("%w more than %d times; serve the DID sooner", errRedirect, maxRedirects)
}

func (a *Accounts) askService(ctx context.Context, handle syntax.Handle) (capspec.DID, error) {
	query := a.serviceURL + "/xrpc/com.atproto.identity.resolveHandle?handle=" + string(handle)
	resp, err := a.service.get(ctx, query, "application/json")
	if err != nil {
		return "", err
	}
	var answer struct {
		DID   string `json:"did"`
		Error string `json:"error"`
	}
	if json.Unmarshal(resp.Body, &answer) == nil {
		if did, err := capspec.ParseDID(answer.DID); err == nil && resp.Status == http.StatusOK {
			return did, nil
		}
		// The lexicon has HandleNotFound, but the reference PDS says InvalidRequest.
		if resp.Status/100 == 4 && answer.Error == "HandleNotFound" ||
			resp.Status == http.StatusBadRequest && answer.Error == "InvalidRequest" {
			return "", notFound("the handle resolver knows no %s; check its spelling", handle)
		}
	}
	return "", unavailable("the handle resolver answered %d without a DID for %s; try again shortly", resp.Status, handle)
}
