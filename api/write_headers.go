package api

import (
	"slices"
	"strings"

	"github.com/caphub/caphub/internal/problem"
)

const (
	ifMatch     = "If-Match"
	ifNoneMatch = "If-None-Match"
)

const sendWhole = "the hub takes no partial or resumed write: send the whole content"

// writeHeaders would each change what a write means. One that a route does not honour is
// refused, since ignoring it would do something other than what was asked.
var writeHeaders = []struct{ name, mend string }{
	{ifMatch, "this route has no entity tags: leave the header out"},
	{ifNoneMatch, "this route has no entity tags: leave the header out"},
	{objectHeader, `only an asset's own URL takes it: in an envelope, give the keys as "object"`},
	{"If-Unmodified-Since", "the hub goes by entity tags: send If-Match"},
	{"If", "the hub has no WebDAV locks: send If-Match"},
	{"Content-Range", sendWhole},
	{"Range", sendWhole},
	{"X-Update-Range", sendWhole},
	{"Upload-Offset", sendWhole},
	{"Upload-Length", sendWhole},
	{"Upload-Complete", sendWhole},
	{"Content-Transfer-Encoding", "send the body as it is"},
	{"X-Http-Method-Override", "send the request with that method itself"},
	{"X-Http-Method", "send the request with that method itself"},
	{"X-Method-Override", "send the request with that method itself"},
}

// checkWrite refuses a write that would not be carried out as it was meant.
func (r *request) checkWrite(honoured []string) error {
	for _, header := range writeHeaders {
		for _, value := range r.http.Header[header.name] {
			if !slices.Contains(honoured, header.name) && !r.changesNothing(header.name, value) {
				return problem.New(problem.Malformed, "the %s header would be ignored, and nothing was changed: %s", header.name, header.mend)
			}
		}
	}
	return r.refuseForeignPage()
}

// changesNothing reports whether the write means the same with one of writeHeaders as without it.
func (r *request) changesNothing(name, value string) bool {
	switch name {
	case "If-Unmodified-Since": // RFC 9110 has If-Match take its place.
		return r.http.Header[ifMatch] != nil
	case objectHeader:
		return r.http.Method == remove
	case "Upload-Complete":
		return value == "?1"
	case "Content-Transfer-Encoding":
		return slices.Contains([]string{"binary", "8bit", "7bit"}, strings.ToLower(value))
	case "X-Http-Method-Override", "X-Http-Method", "X-Method-Override":
		return strings.EqualFold(value, r.http.Method)
	}
	return value == ""
}
