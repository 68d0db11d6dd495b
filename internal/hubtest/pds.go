package hubtest

import (
	"fmt"
	"io"
	"maps"
	"net/http"
	"net/http/httptest"
	"net/url"
	"slices"
	"strconv"
	"strings"
	"sync"
	"testing"

	"github.com/caphub/caphub/capspec"
)

// PDS stands in for an atproto PDS with one repository. Like the real one, it
// lists up to 100 records a page from the highest key down, gives a cursor with every
// page that has records, and stores anything.
type PDS struct {
	URL string
	// DID is the repository's, if the PDS is a hold's own.
	DID capspec.DID

	mu        sync.Mutex
	records   map[string]map[string]string
	intercept func(http.ResponseWriter, *http.Request) bool
}

// NewPDS runs a PDS until the test ends. Its repository answers to any DID.
func NewPDS(tb testing.TB) *PDS {
	p := &PDS{records: map[string]map[string]string{}}
	p.start(tb, http.HandlerFunc(p.list))
	return p
}

// NewHoldPDS runs a PDS such as an ATCR hold has. It has a did:web, serves the
// document that names itself as that DID's PDS, and knows no other repository.
func NewHoldPDS(tb testing.TB) *PDS {
	p := &PDS{records: map[string]map[string]string{}}
	didAt := func(host string) string { return "did:web:" + strings.Replace(host, ":", "%3A", 1) }
	mux := http.NewServeMux()
	mux.HandleFunc("GET /.well-known/did.json", func(w http.ResponseWriter, r *http.Request) {
		const service = `{"id":"#atproto_pds","type":"AtprotoPersonalDataServer","serviceEndpoint":"http://%s"}`
		fmt.Fprintf(w, `{"id":%q,"service":[`+service+`]}`, didAt(r.Host), r.Host)
	})
	mux.HandleFunc("GET /xrpc/com.atproto.repo.listRecords", func(w http.ResponseWriter, r *http.Request) {
		if r.URL.Query().Get("repo") != didAt(r.Host) {
			http.Error(w, "no such repository", http.StatusBadRequest)
			return
		}
		p.list(w, r)
	})
	p.start(tb, mux)
	p.DID = capspec.DID(didAt(strings.TrimPrefix(p.URL, "http://")))
	return p
}

func (p *PDS) start(tb testing.TB, handler http.Handler) {
	server := httptest.NewServer(handler)
	tb.Cleanup(server.Close)
	p.URL = server.URL
}

// Put stores a record, or with "" deletes it.
func (p *PDS) Put(collection, key, record string) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if record == "" {
		delete(p.records[collection], key)
		return
	}
	if p.records[collection] == nil {
		p.records[collection] = map[string]string{}
	}
	p.records[collection][key] = record
}

// Intercept has fn called for each request, after the records for its answer have been
// read. If fn returns true, it has answered the request, and the PDS sends nothing.
func (p *PDS) Intercept(fn func(http.ResponseWriter, *http.Request) bool) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.intercept = fn
}

func (p *PDS) list(w http.ResponseWriter, r *http.Request) {
	p.mu.Lock()
	page := p.page(r.URL.Query())
	intercept := p.intercept
	p.mu.Unlock()
	if intercept != nil && intercept(w, r) {
		return
	}
	_, _ = io.WriteString(w, page) // the hub notices a short answer
}

// page returns the answer to a listRecords query. The caller holds p.mu.
func (p *PDS) page(query url.Values) string {
	pageSize, err := strconv.Atoi(query.Get("limit"))
	if err != nil || pageSize > 100 {
		pageSize = 100
	}
	collection := query.Get("collection")
	records := p.records[collection]
	var items []string
	cursor := ""
	for _, key := range slices.Backward(slices.Sorted(maps.Keys(records))) {
		if len(items) == pageSize {
			break
		}
		if query.Has("cursor") && key >= query.Get("cursor") {
			continue
		}
		uri := fmt.Sprintf("at://%s/%s/%s", query.Get("repo"), collection, key)
		items = append(items, fmt.Sprintf(`{"uri":"%s","value":%s}`, uri, records[key]))
		cursor = fmt.Sprintf(`,"cursor":%q`, key)
	}
	return fmt.Sprintf(`{"records":[%s]%s}`, strings.Join(items, ","), cursor)
}
