package authzen

import (
	"cmp"
	"crypto/sha256"
	"fmt"
	"strconv"
	"strings"

	"github.com/go-json-experiment/json/jsontext"

	"github.com/caphub/caphub/capspec"
	"github.com/caphub/caphub/crudx"
	"github.com/caphub/caphub/internal/jsondoc"
	"github.com/caphub/caphub/internal/problem"
)

// Entity is what a search is for, named as in its route.
type Entity string

// The three searches.
const (
	Subjects  Entity = "subject"
	Resources Entity = "resource"
	Actions   Entity = "action"
)

// ErrPageToken refuses a page token that is malformed, or that another search gave out.
var ErrPageToken = problem.At("/page/token", problem.New(problem.Malformed, `the token is not one of this search's: send "next_token" with the request otherwise unchanged`))

// Search is an evaluation with one part left open.
type Search struct {
	For Entity
	Evaluation
	// Type is that of the subjects or resources that are searched for. Folder is the latter as a path.
	Type   string
	Folder capspec.Path

	// Token and Limit are the page that is asked for. A limit of 0 leaves it to the hub.
	Token string
	Limit int
	// Digest is the same for every page of one search.
	Digest string
}

// ParseSearch reads a request to one of the search endpoints.
func ParseSearch(owner capspec.DID, entity Entity, data []byte) (*Search, error) {
	v, err := readObject(data)
	if err != nil {
		return nil, err
	}
	s := &Search{For: entity}
	if err := s.readEntities(owner, entitiesOf(v)); err != nil {
		return nil, badRequest(err)
	}
	if err := s.readPage(v.Member("page")); err != nil {
		return nil, badRequest(problem.At("/page", err))
	}
	question := jsontext.Value(v.With([]string{"page"}, nil))
	if err := question.Canonicalize(); err != nil {
		return nil, badRequest(err)
	}
	s.Digest = fmt.Sprintf("%.8x", sha256.Sum256(append(question, entity...)))
	return s, nil
}

// readEntities reads the two parts that are given, and what the request says of the open one.
func (s *Search) readEntities(owner capspec.DID, parts entities) error {
	e := &s.Envelope
	switch s.For {
	case Subjects:
		return cmp.Or(
			problem.At("/subject", jsondoc.Required(parts.subject, "type", &s.Type, nonEmpty)),
			problem.At("/action", readAction(parts.action, e)),
			problem.At("/resource", readResource(owner, parts.resource, &s.Evaluation)),
		)
	case Resources:
		return cmp.Or(
			problem.At("/subject", readSubject(parts.subject, e)),
			problem.At("/action", readAction(parts.action, e)),
			problem.At("/resource", s.readOpenResource(owner, parts.resource)),
		)
	case Actions:
		return cmp.Or(
			problem.At("/subject", readSubject(parts.subject, e)),
			problem.At("/resource", readResource(owner, parts.resource, &s.Evaluation)),
		)
	}
	return fmt.Errorf("%q is not a kind of search", s.For)
}

// readOpenResource reads the resource of a search for resources, which has a type but no id.
func (s *Search) readOpenResource(owner capspec.DID, resource jsondoc.Value) error {
	parseFolder := func(kind string) (capspec.Path, error) { return capspec.ParsePath(owner, kind) }
	if err := jsondoc.Required(resource, "type", &s.Folder, parseFolder); err != nil {
		return err
	}
	s.Type = resource.Member("type").Text()
	return readResourceProperties(resource, &s.Envelope)
}

func (s *Search) readPage(page jsondoc.Value) error {
	s.Token = present(page.Member("token")).Text()
	limit := present(page.Member("limit"))
	if limit == nil {
		return nil
	}
	n, err := strconv.Atoi(string(limit))
	if err != nil || n < 0 {
		return problem.Invalidf("/limit", "the limit is a whole number, from 0 up")
	}
	s.Limit = n
	return nil
}

// WantsDIDs reports whether a search for subjects is for DIDs, and not for users.
func (s *Search) WantsDIDs() bool { return s.Type == didType }

// IDOf returns the id by which a search for resources lists a path, if it is one of the
// type. The folder itself is a resource only among routes, where it is "/".
func (s *Search) IDOf(path capspec.Path) (id string, ok bool) {
	if path == s.Folder && s.Type == routeType {
		return "/", true
	}
	return strings.CutPrefix(path.String(), s.Folder.String()+"/")
}

// With returns the evaluation in which found fills the open part. It reports false if
// found cannot be such a subject, resource or action.
func (s *Search) With(found string) (e Evaluation, ok bool) {
	var err error
	e = s.Evaluation
	switch s.For {
	case Subjects:
		e.Envelope.Subject, err = caller(s.Type, found)
	case Resources:
		err = e.locate("", s.Folder.String(), found)
	case Actions:
		e.Envelope.Action = found
		e.Envelope.Operation, err = capspec.ResolveOperation(crudx.None, found)
	default:
		return e, false
	}
	return e, err == nil
}
