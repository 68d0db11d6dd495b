package api

import (
	"bytes"
	"errors"
	"fmt"
	"net/http"
	"strconv"
	"strings"

	"github.com/caphub/caphub/internal/hub"
	"github.com/caphub/caphub/internal/problem"
)

// sendContent sends an asset as the caller is shown it, or the part of that which Range
// asks for. So no offset or length tells of a hidden field.
func (r *request) sendContent(asset *hub.Asset) error {
	r.setHeader("Accept-Ranges", "bytes")
	size := uint64(len(asset.Content))
	from, to, ok := parseRange(r.http.Header.Get("Range"), size)
	if !ok || !r.takesRange(asset.ETag) {
		return r.send(http.StatusOK, asset.ContentType, asset.Content)
	}
	if from >= to {
		r.setHeader("Content-Range", fmt.Sprintf("bytes */%d", size))
		return problem.New(problem.RangeNotSatisfiable, "the range lies outside the asset's %d bytes", size)
	}
	r.setHeader("Content-Range", fmt.Sprintf("bytes %d-%d/%d", from, to-1, size))
	// The copy lets go of the rest, which the budget no longer covers while the part is sent.
	part := bytes.Clone(asset.Content[from:to])
	return r.send(http.StatusPartialContent, asset.ContentType, part)
}

// takesRange reports whether this is a GET whose If-Range, if it has one, names this very content.
func (r *request) takesRange(etag string) bool {
	condition := r.http.Header.Get("If-Range")
	return r.gin.Request.Method == get && (condition == "" || condition == `"`+etag+`"`)
}

// parseRange returns the offsets of one range of bytes, with to just past its end. They are
// equal if it holds nothing. Anything else is not ok, and gets the whole content, as RFC 9110
// allows: several ranges, another unit, bad syntax, or content that is empty.
func parseRange(header string, size uint64) (from, to uint64, ok bool) {
	unit, spec, _ := strings.Cut(header, "=")
	firstText, lastText, hasDash := strings.Cut(strings.TrimSpace(spec), "-")
	if !strings.EqualFold(unit, "bytes") || !hasDash || size == 0 {
		return 0, 0, false
	}
	first, firstOK := parseOffset(firstText)
	last, lastOK := parseOffset(lastText)
	switch {
	case firstText == "" && lastOK: // "-5" is the last five.
		return size - min(last, size), size, true
	case firstOK && lastText == "":
		return min(first, size), size, true
	case firstOK && lastOK && first <= last:
		return min(first, size), min(last, size-1) + 1, true
	}
	return 0, 0, false
}

// parseOffset reads digits. A number that is too large counts as the largest.
func parseOffset(text string) (uint64, bool) {
	offset, err := strconv.ParseUint(text, 10, 64)
	return offset, err == nil || errors.Is(err, strconv.ErrRange)
}
