package api

import (
	"cmp"
	"errors"
	"iter"
	"net/url"
	"slices"
	"strconv"
	"strings"
	"unicode/utf8"

	"github.com/google/uuid"

	"github.com/caphub/caphub/capspec"
	"github.com/caphub/caphub/internal/hub"
	"github.com/caphub/caphub/internal/jsondoc"
	"github.com/caphub/caphub/internal/problem"
	"github.com/caphub/caphub/internal/urlpath"
)

const (
	defaultLimit = 100
	maxLimit     = 1000
)

// pathRoutes start the URLs, below an owner, that end in a path of any depth.
var pathRoutes = []string{"collections/", "stores/", "extensions/", "objects/", "secrets/extensions/"}

var encodedSlashes = strings.NewReplacer("%2F", "/", "%2f", "/")

// withSlashesDecoded makes each %2F a slash in the URL of an asset or an object, since
// generated clients encode a path as one parameter. Any other URL stays as it is.
func withSlashesDecoded(rawPath string) string {
	if !strings.Contains(rawPath, "%2") {
		return rawPath
	}
	rest, owned := strings.CutPrefix(rawPath, ownerPrefix)
	owner, below, _ := strings.Cut(rest, "/")
	below = encodedSlashes.Replace(below)
	startsIt := func(prefix string) bool { return strings.HasPrefix(below, prefix) }
	if !owned || !slices.ContainsFunc(pathRoutes, startsIt) {
		return rawPath
	}
	return ownerPrefix + owner + "/" + below
}

// pathAfter returns the path that the URL has after the given number of segments below the owner.
func (r *request) pathAfter(skip int) (capspec.Path, error) {
	segments := strings.Split(r.http.URL.RawPath, "/")[3+skip:] // "", ".identity" and the DID come first
	for i, raw := range segments {
		var err error
		if segments[i], err = urlpath.DecodeSegment(raw); err != nil {
			return capspec.Path{}, malformed("the URL's path", err)
		}
	}
	path, err := capspec.ParsePath(r.call.Owner, strings.Join(segments, "/"))
	return path, malformed("the URL's path", err)
}

// urlOf returns the public URL of something below the owner.
func (r *request) urlOf(path string) string {
	segments := strings.Split(string(r.call.Owner)+"/"+path, "/")
	for i, segment := range segments {
		segments[i] = urlpath.EncodeSegment(segment)
	}
	return r.PublicURL + ownerPrefix + strings.Join(segments, "/")
}

// parseQuery refuses what it does not know: a misspelt "path" must not widen a grant.
func (r *request) parseQuery(known []string) error {
	if r.http.URL.RawQuery == "" {
		return nil
	}
	r.query = map[string]string{}
	arguments := slices.Contains(known, anyQuery)
	for pair := range strings.SplitSeq(r.http.URL.RawQuery, "&") {
		if pair == "" {
			continue
		}
		rawName, rawValue, _ := strings.Cut(pair, "=")
		name, nameErr := url.QueryUnescape(rawName)
		value, err := decodeQueryValue(rawValue)
		_, repeated := r.query[name]
		switch {
		case nameErr != nil || err != nil || !utf8.ValidString(name+value) || strings.Contains(value, "\x00"):
			return problem.New(problem.Malformed, "the query parameter %.100q is not percent-encoded UTF-8 text", rawName)
		case repeated:
			return problem.New(problem.RepeatedMember, "the query parameter %.100q is repeated: give it once", name)
		case !arguments && !slices.Contains(known, name):
			return problem.New(problem.Malformed, "this route has no query parameter %.100q: it takes %s", name, cmp.Or(strings.Join(known, ", "), "none"))
		}
		r.query[name] = value
	}
	return nil
}

func decodeQueryValue(raw string) (value string, err error) {
	segments := strings.Split(raw, "/")
	for i, segment := range segments {
		if !urlpath.IsRawDID(segment) {
			if segments[i], err = url.QueryUnescape(segment); err != nil {
				return "", err
			}
		}
	}
	return strings.Join(segments, "/"), nil
}

// parameter parses a query parameter into dst, if it is given and not empty.
func parameter[T any](r *request, name string, dst *T, parse func(string) (T, error)) (err error) {
	if text := r.query[name]; text != "" {
		*dst, err = parse(text)
	}
	return malformed("the query parameter "+name, err)
}

// queryPairs yields the query's parameters as they were sent, each after its decoded name.
func (r *request) queryPairs() iter.Seq2[string, string] {
	return func(yield func(name, rawPair string) bool) {
		for pair := range strings.SplitSeq(r.http.URL.RawQuery, "&") {
			rawName, _, _ := strings.Cut(pair, "=")
			name, _ := url.QueryUnescape(rawName) // parseQuery has passed it
			if pair != "" && !yield(name, pair) {
				return
			}
		}
	}
}

// listParameter splits a query parameter at its plain commas, and reports whether
// it had any. An encoded comma belongs to an item.
func (r *request) listParameter(name string) (items []string, separated bool) {
	for given, pair := range r.queryPairs() {
		if given != name {
			continue
		}
		_, raw, _ := strings.Cut(pair, "=")
		separated = strings.Contains(raw, ",")
		for _, rawItem := range strings.FieldsFunc(raw, func(c rune) bool { return c == ',' }) {
			item, _ := decodeQueryValue(rawItem)
			items = append(items, item)
		}
	}
	return items, separated
}

// flag reads true or false. A bare name is true: "?dry_run" must not be the real thing.
func (r *request) flag(name string) (bool, error) {
	text, given := r.query[name]
	if text == "" {
		return given, nil
	}
	on, err := strconv.ParseBool(text)
	if err != nil {
		return false, problem.New(problem.Malformed, "the query parameter %s must be true or false", name)
	}
	return on, nil
}

func (r *request) paging() (hub.Paging, error) {
	paging := hub.Paging{Cursor: r.query["cursor"], Limit: defaultLimit}
	err := parameter(r, "limit", &paging.Limit, func(s string) (int, error) {
		limit, err := strconv.Atoi(s)
		if err != nil || limit < 1 || limit > maxLimit {
			return 0, errors.New(`it must be from 1 to 1000; follow the "next" link for more`)
		}
		return limit, nil
	})
	return paging, err
}

// pathID returns the UUID in the URL.
func (r *request) pathID() (uuid.UUID, error) {
	id, err := capspec.ParseID(r.gin.Param("id"))
	if err != nil {
		return id, problem.New(problem.NotFound, "%v", err)
	}
	return id, nil
}

// segment parses the segment of the URL that the route has a name for. An error points at that name.
func segment[T any](r *request, name string, parse func(string) (T, error)) (value T, err error) {
	text, err := urlpath.DecodeName(r.gin.Param(name))
	if err == nil {
		value, err = parse(text)
	}
	if err != nil {
		return value, problem.Invalidf(jsondoc.Pointer(name), "the %s in the URL: %v", name, err)
	}
	return value, nil
}
