package authzen

import (
	"cmp"
	"net/url"
	"regexp"
	"strings"

	"github.com/caphub/caphub/capspec"
	"github.com/caphub/caphub/internal/problem"
)

// routeType is the "type" of the resources that gateways ask about.
const routeType = "route"

var (
	urlScheme = regexp.MustCompile(`^([A-Za-z][A-Za-z0-9+.-]*:)//+`)
	// plainEscape matches the percent escapes of a slash, a backslash, and the characters
	// that RFC 3986 takes to be the same with and without one: letters, digits and "-._~".
	plainEscape    = regexp.MustCompile(`(?i)%(2[D-F]|3[0-9]|[46][1-9A-F]|[57][0-9A]|5[CF]|7E)`)
	anyEscape      = regexp.MustCompile(`%[0-9A-Fa-f]{2}`)
	pathParameters = regexp.MustCompile(`;[^/]*`)
)

// locate sets the path of a resource, which is TYPE/ID. If the id is a route or a URL
// that a server may take for another path, it sets Served too.
func (e *Evaluation) locate(owner capspec.DID, kind, id string) error {
	folder, err := folderOf(owner, kind)
	if err != nil {
		return problem.At("/type", err)
	}
	below, isTarget := cutTarget(id)
	if e.Envelope.Path, err = capspec.ParsePath(owner, folder+below); err != nil {
		return problem.At("/id", err)
	}
	if !isTarget {
		return nil
	}
	served, err := capspec.ParsePath(owner, folder+asServed(below))
	if err != nil {
		return problem.Invalidf("/id", "as a server may read this id, %v", err)
	}
	if served != e.Envelope.Path {
		e.Served = served
	}
	return nil
}

// folderOf returns the text that the paths of a type begin with. It refuses a type that no path can have.
func folderOf(owner capspec.DID, kind string) (string, error) {
	folder := cmp.Or(strings.TrimSuffix(kind, "/"), kind) + "/"
	_, err := capspec.ParsePath(owner, folder+"x")
	return folder, err
}

// cutTarget reports whether an id is a route or a URL. It returns a route without its
// leading slash, a URL with one slash after its scheme, and any other id as it is.
func cutTarget(id string) (below string, isTarget bool) {
	if route, ok := strings.CutPrefix(id, "/"); ok {
		return route, true
	}
	below = urlScheme.ReplaceAllString(id, "$1/")
	return below, below != id
}

// asServed returns what the server behind a gateway may take a route or a URL for. It has no
// query, fragment or ";" parameters, its escapes are decoded, and a backslash is a slash.
func asServed(target string) string {
	if end := strings.IndexAny(target, "?#"); end >= 0 {
		target = target[:end]
	}
	target = plainEscape.ReplaceAllStringFunc(target, unescape)
	target = strings.ReplaceAll(target, `\`, "/")
	target = pathParameters.ReplaceAllString(target, "")
	// The other escapes come last, so that an escaped ";" starts no parameter.
	return anyEscape.ReplaceAllStringFunc(target, unescape)
}

func unescape(escape string) string {
	character, _ := url.PathUnescape(escape) // The patterns match only valid escapes.
	return character
}
