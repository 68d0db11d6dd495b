package hubtest

import (
	"fmt"
	"io"
	"maps"
	"net/http"
	"net/http/httptest"
	"net/url"
	"slices"
	"strings"
	"sync"
	"testing"
)

// PDS stands in for an atproto PDS with one repository. Like the real one, it
// lists 100 records a page from the highest key down, gives a cursor with every
// page that has records, and stores anything.
type PDS struct {
	URL string

	mu        sync.Mutex
	records   map[string]map[string]string
	intercept func(http.ResponseWriter, *http.Request) bool
}

// NewPDS runs a PDS until the test ends.
func NewPDS(tb testing.TB) *PDS {
	p := &PDS{records: map[string]map[string]string{"io.atcr.hold.crew": {}, "io.atcr.hold.crew.barred": {}}}
	server := httptest.NewServer(http.HandlerFunc(p.list))
	tb.Cleanup(server.Close)
	p.URL = server.URL
	return p
}

// Put stores a record, or with "" deletes it.
func (p *PDS) Put(collection, key, record string) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if record == "" {
		delete(p.records[collection], key)
		return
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
	const pageSize = 100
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
