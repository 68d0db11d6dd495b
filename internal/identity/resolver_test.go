package identity

import (
	"fmt"
	"net/http"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/caphub/caphub/capspec"
	"github.com/caphub/caphub/internal/keys"
	"github.com/caphub/caphub/internal/outbound"
)

func TestDocumentsAreKeptLongAndFailuresBriefly(t *testing.T) {
	f := newFixture(t)
	alice := f.dir.Create("", "")
	step := func(d time.Duration, want error, lookups int) {
		t.Helper()
		f.advance(d)
		_, err := f.resolver.Resolve(t.Context(), alice.DID)
		requireKind(t, want, err)
		require.Equal(t, lookups, f.dir.DocumentLookups())
	}
	step(0, nil, 1)
	f.dir.FailDocuments(true)
	step(5*time.Minute-1, nil, 1)
	step(1, ErrUnavailable, 2)
	f.dir.FailDocuments(false)
	step(failureTTL-1, ErrUnavailable, 2)
	step(1, nil, 3)
	alice.Delete()
	step(documentTTL, ErrNotFound, 4)
	step(0, ErrNotFound, 4)
	step(failureTTL, ErrNotFound, 5)
}

func TestResolvingWithoutDirectories(t *testing.T) {
	r := NewResolver(ResolverConfig{})
	key := generate(t, keys.ES256).Public()
	doc, err := r.Resolve(t.Context(), capspec.DID(key.DID()))
	require.NoError(t, err)
	require.Equal(t, &keys.Document{ID: key.DID(), Keys: []keys.Public{key}}, doc)

	for did, want := range map[capspec.DID]string{
		"did:key:z0": "base58", "did:plc:abc": "--plc-url", "did:sov:abc": "--did-resolver", "did:sov:a/b": "not a DID",
	} {
		_, err := r.Resolve(t.Context(), did)
		requireKind(t, ErrNotFound, err)
		require.ErrorContains(t, err, want)
	}
}

func TestDirectoryAnswers(t *testing.T) {
	// ID stands for the DID.
	for _, c := range []struct {
		did string
		answer
		want error
	}{
		{"did:plc:a", answer{200, `{"id":"ID"}`}, nil},
		{"did:plc:a", answer{410, ``}, ErrNotFound},
		{"did:plc:a%2Fb", answer{200, `{"id":"ID"}`}, ErrNotFound},
		{"did:plc:a", answer{200, `{"id":"did:plc:b"}`}, ErrUnavailable},
		{"did:plc:a", answer{200, `<html>`}, ErrUnavailable},
		{"did:plc:a", answer{200, `{"id":"ID"}` + strings.Repeat(" ", maxDirectoryBytes)}, ErrUnavailable},
		{"did:plc:a", answer{429, ``}, ErrUnavailable},
		{"did:m123:a%3Ab:c", answer{200, `{"id":"ID"}`}, nil},
		{"did:sov:a", answer{200, `{"didDocument":{"id":"ID"},"didResolutionMetadata":{"error":null}}`}, nil},
		{"did:sov:a", answer{200, `{"didDocument":{"id":"ID"},"didDocumentMetadata":{"deactivated":true}}`}, ErrNotFound},
		{"did:sov:a", answer{200, `{"didDocument":null,"didResolutionMetadata":{"error":"notFound"}}`}, ErrNotFound},
		{"did:sov:a", answer{200, `{"didDocument":{"id":"ID"},"didResolutionMetadata":{"error":"internalError"}}`}, ErrUnavailable},
		{"did:sov:a", answer{200, `{"didDocument":{"id":"did:sov:b"}}`}, ErrUnavailable},
		{"did:sov:a", answer{200, `{}`}, ErrUnavailable},
		{"did:sov:a", answer{404, ``}, ErrNotFound},
		{"did:sov:a", answer{501, ``}, ErrNotFound},
		{"did:sov:a", answer{500, ``}, ErrUnavailable},
	} {
		t.Run(fmt.Sprintf("%s %d %.60s", c.did, c.status, c.body), func(t *testing.T) {
			url := serve(t, func(w http.ResponseWriter, r *http.Request) {
				if r.URL.Path != "/plc/"+c.did && r.URL.Path != "/1.0/identifiers/"+c.did {
					t.Errorf("unexpected path %s", r.URL.Path)
				}
				answer{c.status, strings.ReplaceAll(c.body, "ID", c.did)}.write(w)
			})
			for _, universal := range []string{url, url + "/1.0/identifiers/"} {
				// The guard would refuse loopback, but is not asked.
				r := NewResolver(ResolverConfig{PLCURL: url + "/plc", UniversalURL: universal, Outbound: outbound.New(nil)})
				_, err := r.Resolve(t.Context(), capspec.DID(c.did))
				requireKind(t, c.want, err)
			}
		})
	}
}

func TestWebAnswers(t *testing.T) {
	for _, c := range []struct {
		did, path string
		answer
		want error
	}{
		{"", "/.well-known/did.json", answer{200, `{"id":"ID"}`}, nil},
		{":users:alice", "/users/alice/did.json", answer{200, `{"id":"ID"}`}, nil},
		{":a", "/a/did.json", answer{200, `{"id":"did:web:other"}`}, ErrNotFound},
		{":a", "/a/did.json", answer{200, `<html>`}, ErrNotFound},
		{":a", "/a/did.json", answer{200, `{"id":"ID"}` + strings.Repeat(" ", maxWebBytes)}, ErrNotFound},
		{":a", "/a/did.json", answer{302, `{"id":"ID"}`}, ErrNotFound},
		{":a", "/a/did.json", answer{404, ``}, ErrNotFound},
		{":a", "/a/did.json", answer{503, ``}, ErrUnavailable},
	} {
		var path atomic.Value
		url := serve(t, func(w http.ResponseWriter, r *http.Request) {
			path.Store(r.URL.Path)
			answer{c.status, strings.ReplaceAll(c.body, "ID", "did:web:"+strings.Replace(r.Host, ":", "%3A", 1)+c.did)}.write(w)
		})
		_, err := newFixture(t).resolver.Resolve(t.Context(), webDID(t, url)+capspec.DID(c.did))
		requireKind(t, c.want, err)
		require.Equal(t, c.path, path.Load())
	}
}

func TestWebLocations(t *testing.T) {
	for _, c := range []struct{ public, did, location string }{
		{"https://Hub.Example/", "did:web:hub.example", "https://hub.example/.well-known/did.json"},
		{"https://hub.example:443", "did:web:hub.example", "https://hub.example/.well-known/did.json"},
		{"https://hub.example:8443/a/b/", "did:web:hub.example%3A8443:a:b", "https://hub.example:8443/a/b/did.json"},
		{"https://hub.example/~a%20b:c%3F", "did:web:hub.example:%7Ea%20b%3Ac%3F", "https://hub.example/~a%20b:c%3F/did.json"},
		{"http://localhost:8080", "did:web:localhost%3A8080", "http://localhost:8080/.well-known/did.json"},
		{"http://127.0.0.1:8080", "did:web:127.0.0.1%3A8080", "http://127.0.0.1:8080/.well-known/did.json"},
		{"http://[::1]:8080", "did:web:%5B%3A%3A1%5D%3A8080", "http://[::1]:8080/.well-known/did.json"},
		{"http://localhost.example", "did:web:localhost.example", "https://localhost.example/.well-known/did.json"},
	} {
		require.EqualValues(t, c.did, webDID(t, c.public))
		location, ok := webURL(capspec.DID(c.did))
		require.True(t, ok)
		require.Equal(t, c.location, location)
	}
	for _, id := range []string{
		"a%40b", "a%2Fb", "a%3Fb", "a%23b", "a%3A", "a%3A0", "a%3A65536", "%3A80",
		"a..b", "%5B1.2.3.4%5D", "a::b", "a:..", "a:%2E%2E", "a:b%2Fc",
	} {
		_, ok := webURL(capspec.DID("did:web:" + id))
		require.False(t, ok, id)
	}
	for _, url := range []string{
		"", "hub.example", "ftp://a", "https://", "https://u@a", "https://a?q", "https://a#f", "https://a/../b",
		"https://é.example",
	} {
		_, err := WebDID(url)
		require.ErrorContains(t, err, "has no did:web", url)
	}
}
