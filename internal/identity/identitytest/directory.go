// Package identitytest stands in, on loopback, for a PLC directory, a handle resolver and
// an OIDC provider.
//
//	dir := identitytest.New(t)
//	alice := dir.Create("alice.example.com", "https://pds.example.com")
//	resolver := identity.NewResolver(identity.ResolverConfig{PLCURL: dir.URL})
//	accounts := identity.NewAccounts(identity.AccountsConfig{Resolver: resolver, HandleResolverURL: dir.URL})
//
// Both cache what they fetch. To have them see a change, move the clock given in
// ResolverConfig.Now.
package identitytest

import (
	"net/http"
	"net/http/httptest"
	"strings"
	"sync"
	"testing"

	"github.com/go-json-experiment/json"

	"github.com/caphub/caphub/capspec"
)

// Directory serves accounts until its test ends. It is safe for concurrent use.
type Directory struct {
	// URL is both the PLC URL and the handle resolver URL.
	URL string

	t  testing.TB
	mu sync.Mutex

	accounts                       map[capspec.DID]*Account
	handles                        map[string]capspec.DID
	failDocuments, failHandles     bool
	documentLookups, handleLookups int
}

// New starts an empty directory.
func New(t testing.TB) *Directory {
	d := &Directory{t: t, accounts: map[capspec.DID]*Account{}, handles: map[string]capspec.DID{}}
	mux := http.NewServeMux()
	mux.HandleFunc("GET /{did}", d.serveDocument)
	mux.HandleFunc("GET /xrpc/com.atproto.identity.resolveHandle", d.serveHandle)
	server := httptest.NewServer(mux)
	t.Cleanup(server.Close)
	d.URL = server.URL
	return d
}

// FailDocuments makes lookups of DIDs answer 503, or work again.
func (d *Directory) FailDocuments(fail bool) { d.locked(func() { d.failDocuments = fail }) }

// FailHandles makes lookups of handles answer 503, or work again.
func (d *Directory) FailHandles(fail bool) { d.locked(func() { d.failHandles = fail }) }

// DocumentLookups counts the requests for DIDs so far, failed ones included.
func (d *Directory) DocumentLookups() (n int) {
	d.locked(func() { n = d.documentLookups })
	return n
}

// HandleLookups counts the requests for handles so far, failed ones included.
func (d *Directory) HandleLookups() (n int) {
	d.locked(func() { n = d.handleLookups })
	return n
}

// PointHandle makes handle's domain name did, whatever any document says. An empty
// did makes it name nobody.
func (d *Directory) PointHandle(handle string, did capspec.DID) {
	d.locked(func() { d.handles[strings.ToLower(handle)] = did })
}

func (d *Directory) locked(f func()) {
	d.mu.Lock()
	defer d.mu.Unlock()
	f()
}

type object = map[string]any

func (d *Directory) serveDocument(w http.ResponseWriter, r *http.Request) {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.documentLookups++
	account := d.accounts[capspec.DID(r.PathValue("did"))]
	switch {
	case d.failDocuments:
		reply(w, http.StatusServiceUnavailable, object{"message": "failing on demand"})
	case account == nil:
		reply(w, http.StatusNotFound, object{"message": "no such DID"})
	default:
		reply(w, http.StatusOK, account.document())
	}
}

func (d *Directory) serveHandle(w http.ResponseWriter, r *http.Request) {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.handleLookups++
	did := d.handles[strings.ToLower(r.FormValue("handle"))]
	switch {
	case d.failHandles:
		reply(w, http.StatusServiceUnavailable, object{"error": "NotEnoughResources"})
	case did == "":
		reply(w, http.StatusBadRequest, object{"error": "InvalidRequest", "message": "no such handle"})
	default:
		reply(w, http.StatusOK, object{"did": did})
	}
}

func reply(w http.ResponseWriter, status int, body object) {
	w.Header().Set("Content-Type", "application/json")
	w.WriteHeader(status)
	_ = json.MarshalWrite(w, body) // It fails only if the client has gone.
}
