package capspec

import (
	"cmp"
	"errors"
	"fmt"
	"net/url"
	"slices"
	"strings"

	"golang.org/x/net/http/httpguts"

	"github.com/caphub/caphub/crudx"
	"github.com/caphub/caphub/internal/jsondoc"
	"github.com/caphub/caphub/internal/problem"
)

const maxCallbacks = 16

// Callback asks for a notification of the operations that its spec matches.
type Callback struct {
	Events crudx.Set
	// URI is the http or https endpoint to POST to. Exactly one of URI, DID and Pull is set.
	URI string
	// DID is the identity whose hub is notified.
	DID DID
	// Pull says that the grantee fetches the notifications from the hub.
	Pull bool
	// Headers, strings or numbers, are sent with each notification.
	Headers Values
}

// Target returns the callback's URI or DID, or "pull".
func (c Callback) Target() string {
	if c.Pull {
		return "pull"
	}
	return cmp.Or(c.URI, string(c.DID))
}

// callbackMembers are offered in place of a misspelt one.
var callbackMembers = []string{"events", "uri", "did", "pull", "headers"}

func parseCallback(v jsondoc.Value) (Callback, error) {
	c := Callback{Headers: valuesOf(v.Member("headers")), Pull: string(v.Member("pull")) == "true"}
	if !exactlyOne(v.Member("uri") != nil, v.Member("did") != nil, c.Pull) {
		return c, errors.New(`a callback needs exactly one of "uri", "did" and "pull": true`)
	}
	if c.Pull && !c.Headers.IsZero() {
		return c, problem.Invalidf("/headers", "a notification that is pulled has no headers: leave them out")
	}
	events := v.Member("events")
	if !exactlyOne(events != nil, v.Member("event") != nil) {
		return c, problem.Invalidf("/events", `a callback needs exactly one of "events" and "event"`)
	}
	err := cmp.Or(
		jsondoc.Optional(v, "uri", &c.URI, parseEndpoint),
		jsondoc.Optional(v, "did", &c.DID, ParseDID),
		jsondoc.Optional(v, "event", &c.Events, crudx.ParseEvent),
	)
	if err != nil {
		return c, err
	}
	if events != nil {
		c.Events, err = parseEvents(events)
		if err != nil {
			return c, problem.At("/events", err)
		}
	}
	return c, problem.At("/headers", c.checkHeaders())
}

func exactlyOne(given ...bool) bool {
	at := slices.Index(given, true)
	return at >= 0 && !slices.Contains(given[at+1:], true)
}

// parseEvents reads a list of events, one event, or levels such as "CU".
func parseEvents(v jsondoc.Value) (events crudx.Set, err error) {
	for i, element := range v.Elements() {
		event, err := jsondoc.Parse(element, crudx.ParseEvent)
		if err != nil {
			return 0, problem.AtIndex(i, err)
		}
		events |= event
	}
	if v.Kind() != jsondoc.Array {
		events, err = parseEventOrLevels(v)
		if err != nil {
			return 0, err
		}
	}
	if events == crudx.None {
		return 0, errors.New("a callback needs at least one event")
	}
	return events, nil
}

func parseEventOrLevels(v jsondoc.Value) (crudx.Set, error) {
	event, eventErr := crudx.ParseEvent(v.Text())
	if eventErr == nil {
		return event, nil
	}
	var levels crudx.Set
	if err := levels.UnmarshalJSON(v); err != nil {
		return 0, fmt.Errorf("%w, or letters out of CRUDX", eventErr)
	}
	return levels, nil
}

func parseEndpoint(s string) (string, error) {
	u, err := url.Parse(s)
	switch {
	case len(s) > maxPathBytes:
		return "", fmt.Errorf("a URI may be at most %d bytes long", maxPathBytes)
	case err != nil || u.Scheme != "http" && u.Scheme != "https" || u.Hostname() == "":
		return "", errors.New(`the URI must start with "https://" or "http://" and name a host`)
	case u.User != nil:
		return "", errors.New(`the URI holds a user name: send credentials in "headers", which grantees are not shown`)
	}
	return s, nil
}

// reservedHeaders belong to the connection or to the hub.
var reservedHeaders = []string{
	"host", "content-length", "connection", "keep-alive", "proxy-authenticate", "proxy-authorization",
	"proxy-connection", "te", "trailer", "transfer-encoding", "upgrade", "expect", "hub-hops",
}

// hubHeaders carry the request from one hub to another.
var hubHeaders = []string{"authorization", "if-match", "if-none-match"}

func (c Callback) checkHeaders() error {
	seen := map[string]bool{}
	for name, value := range c.Headers.All() {
		lower := strings.ToLower(name)
		pointer := jsondoc.Pointer(name)
		switch {
		case !httpguts.ValidHeaderFieldName(name):
			return problem.Invalidf(pointer, "%q is not the name of a header", name)
		case !httpguts.ValidHeaderFieldValue(value.String()):
			return problem.Invalidf(pointer, "the value of %q holds a line break or another control character", name)
		case seen[lower]:
			return problem.Invalidf(pointer, "the header %q is given twice, in different letter case", name)
		case slices.Contains(reservedHeaders, lower), strings.HasPrefix(lower, "webhook-"),
			c.DID != "" && slices.Contains(hubHeaders, lower):
			return problem.Invalidf(pointer, "the header %q is the hub's to set: leave it out", name)
		}
		seen[lower] = true
	}
	return nil
}

func (c Callback) json() jsondoc.Value {
	var out jsondoc.Builder
	out.Add("events", jsondoc.List(slices.Collect(c.Events.Levels()), func(level crudx.Set) jsondoc.Value {
		return jsondoc.Quote(level.Event())
	}))
	out.AddText("uri", c.URI)
	out.AddText("did", string(c.DID))
	if c.Pull {
		out.Add("pull", jsondoc.Value("true"))
	}
	out.Add("headers", c.Headers.jsonIfAny())
	return out.Value()
}
