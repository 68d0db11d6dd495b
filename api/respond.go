package api

import (
	"fmt"
	"net/http"
	"net/url"
	"strconv"
	"strings"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"

	"github.com/caphub/caphub/internal/budget"
	"github.com/caphub/caphub/internal/hub"
)

const jsonType = "application/json"

// Shared by all responses, and never written to.
var (
	jsonTypeHeader = []string{jsonType}
	noSniff        = []string{"nosniff"}
	noStore        = []string{"no-store"}
)

func (r *request) setHeader(name, value string) { r.gin.Writer.Header()[name] = []string{value} }

func (r *request) setETag(tag string) { r.setHeader("Etag", `"`+tag+`"`) }

// send writes a response. Nothing of it may be cached unless the route says so: a
// stored answer would outlive a revocation.
func (r *request) send(status int, contentType string, body []byte) error {
	// A write has happened by now, and must be told of whether there is room or not.
	hasRoom := r.holdOnlyAnswer(int64(len(body)))
	if !hasRoom && !r.writes && status == http.StatusOK {
		r.gin.Writer.Header().Del("Link")
		return budget.ErrFull
	}
	r.settle(status)
	header := r.gin.Writer.Header()
	header["X-Content-Type-Options"] = noSniff
	if header["Cache-Control"] == nil {
		header["Cache-Control"] = noStore
	}
	if contentType == jsonType {
		header["Content-Type"] = jsonTypeHeader
	} else {
		r.setHeader("Content-Type", contentType)
	}
	if len(body) > 1024 { // net/http counts a shorter one by itself
		r.setHeader("Content-Length", strconv.Itoa(len(body)))
	}
	r.gin.Writer.WriteHeader(status)
	r.writeBody(body)
	return nil
}

func (r *request) sendStatus(status int) error {
	r.releaseMemory()
	r.settle(status)
	r.gin.Writer.WriteHeader(status)
	r.gin.Writer.WriteHeaderNow()
	return nil
}

// createdOrOK returns the status of a PUT.
func createdOrOK(created bool) int {
	if created {
		return http.StatusCreated
	}
	return http.StatusOK
}

func sendJSON[T any](r *request, status int, body T) error {
	data, err := json.Marshal(body, jsontext.AllowInvalidUTF8(true))
	if err != nil {
		return err
	}
	return r.send(status, jsonType, data)
}

// sendPage writes a page as an array, with a link to the next one.
func sendPage[T, V any](r *request, page hub.Page[T], view func(T) V) error {
	if page.Next != "" {
		var query string
		for name, pair := range r.queryPairs() {
			if name != "cursor" {
				query += pair + "&"
			}
		}
		link := r.http.URL.RawPath + "?" + query + "cursor=" + url.QueryEscape(page.Next)
		r.setHeader("Link", "<"+r.PublicURL+escapeLink(link)+`>; rel="next"`)
	}
	return sendJSON(r, http.StatusOK, views(page.Items, view))
}

// escapeLink encodes what a request may have sent bare, but a link cannot hold.
func escapeLink(link string) string {
	var out strings.Builder
	for _, c := range []byte(link) {
		if c > '~' || strings.IndexByte(`<>"#;`, c) >= 0 {
			fmt.Fprintf(&out, "%%%02X", c)
		} else {
			out.WriteByte(c)
		}
	}
	return out.String()
}

func views[T, V any](items []T, view func(T) V) []V {
	out := make([]V, len(items))
	for i, item := range items {
		out[i] = view(item)
	}
	return out
}
