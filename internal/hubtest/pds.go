package hubtest

import (
	"fmt"
	"maps"
	"net/http"
	"net/http/httptest"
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
	if p.records[collection][key] = record; record == "" {
		delete(p.records[collection], key)
	}
}

// Intercept has fn see each request once its page is made, and say whether it has answered.
func (p *PDS) Intercept(fn func(http.ResponseWriter, *http.Request) bool) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.intercept = fn
}

func (p *PDS) list(w http.ResponseWriter, r *http.Request) {
	query := r.URL.Query()
	p.mu.Lock()
	records, intercept := p.records[query.Get("collection")], p.intercept
	var items []string
	cursor := ""
	for _, key := range slices.Backward(slices.Sorted(maps.Keys(records))) {
		if len(items) < 100 && (!query.Has("cursor") || key < query.Get("cursor")) {
			items = append(items, fmt.Sprintf(`{"uri":"at://%s/%s/%s","value":%s}`, query.Get("repo"), query.Get("collection"), key, records[key]))
			cursor = fmt.Sprintf(`,"cursor":%q`, key)
		}
	}
	p.mu.Unlock()
	if intercept == nil || !intercept(w, r) {
		_, _ = fmt.Fprintf(w, `{"records":[%s]%s}`, strings.Join(items, ","), cursor) // the hub notices a short answer
	}
}
