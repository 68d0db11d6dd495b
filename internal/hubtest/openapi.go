package hubtest

import (
	"bytes"
	"cmp"
	"context"
	"fmt"
	"io"
	"net/http"
	"regexp"
	"slices"
	"strings"
	"sync"

	"github.com/getkin/kin-openapi/openapi3"
	"github.com/getkin/kin-openapi/openapi3filter"
	"github.com/getkin/kin-openapi/routers"

	"github.com/caphub/caphub/schemas"
)

// Operation is one operation of the OpenAPI description.
type Operation struct {
	*routers.Route
	paths *regexp.Regexp
}

// Operations returns the operations of the description, the most literal paths first.
var Operations = sync.OnceValues(func() (operations []Operation, err error) {
	description, err := openapi3.NewLoader().LoadFromData([]byte(schemas.OpenAPI))
	if err != nil {
		return nil, err
	}
	for path, item := range description.Paths.Map() {
		paths := pathsOf(path)
		for method, operation := range item.Operations() {
			route := &routers.Route{Spec: description, Path: path, PathItem: item, Method: method, Operation: operation}
			operations = append(operations, Operation{Route: route, paths: paths})
		}
	}
	slices.SortFunc(operations, func(a, b Operation) int {
		return cmp.Or(strings.Count(a.Path, "{")-strings.Count(b.Path, "{"), len(b.Path)-len(a.Path))
	})
	return operations, description.Validate(context.Background())
})

// specialSegments turns the parts of a quoted path template that stand for something
// other than any one segment into regular expressions.
var specialSegments = strings.NewReplacer(
	`/\{path\}/`, `(/.+)?/`,
	`\{path\}`, `.*`,
	`\{folder\}`, `(collections|stores|extensions)`,
	`\{list\}`, `(crew|barred)`,
	`/capabilities`, `/(capabilities|permissions)`,
)

var quotedParameter = regexp.MustCompile(`\\\{\w+\\\}`)

// pathsOf returns an expression for the paths that a template of the description covers.
func pathsOf(template string) *regexp.Regexp {
	expression := specialSegments.Replace(regexp.QuoteMeta(template))
	expression = quotedParameter.ReplaceAllString(expression, `[^/]+`)
	return regexp.MustCompile("^" + expression + "$")
}

// Describes reports whether the operation is one for a method and an escaped path.
func (o Operation) Describes(method, path string) bool {
	return o.Method == method && o.paths.MatchString(path)
}

// checkResponse returns an error unless the description allows the response. A request
// that it does not describe must get a 404 or a 405.
func checkResponse(req *http.Request, resp *http.Response, body []byte) error {
	operations, err := Operations()
	if err != nil {
		return err
	}
	// The description says in words that HEAD is answered wherever GET is, and what %2F means.
	isHead := req.Method == http.MethodHead
	method := req.Method
	if isHead {
		method = http.MethodGet
	}
	for _, path := range []string{req.URL.EscapedPath(), req.URL.Path} {
		at := slices.IndexFunc(operations, func(o Operation) bool { return o.Describes(method, path) })
		if at < 0 {
			continue
		}
		route := operations[at].Route
		endsInEncodedSlash := strings.HasSuffix(req.URL.Path, "/") && !strings.HasSuffix(path, "/")
		if endsInEncodedSlash && !strings.HasSuffix(route.Path, "{member}") {
			continue
		}
		return openapi3filter.ValidateResponse(req.Context(), &openapi3filter.ResponseValidationInput{
			RequestValidationInput: &openapi3filter.RequestValidationInput{Request: req, Route: route},
			Status:                 resp.StatusCode,
			Header:                 resp.Header,
			Body:                   io.NopCloser(bytes.NewReader(body)),
			Options: &openapi3filter.Options{
				IncludeResponseStatus: true,
				ExcludeResponseBody:   isHead || takesAnyContent(route, resp.StatusCode),
			},
		})
	}
	if req.Method == http.MethodOptions { // A browser's preflight is no operation.
		return nil
	}
	if resp.StatusCode != http.StatusNotFound && resp.StatusCode != http.StatusMethodNotAllowed {
		return fmt.Errorf("the description has no such operation, but the hub answered %d", resp.StatusCode)
	}
	return nil
}

// takesAnyContent reports whether a response is described as bytes of any type.
func takesAnyContent(route *routers.Route, status int) bool {
	response := route.Operation.Responses.Status(status)
	return response != nil && response.Value.Content["*/*"] != nil
}
