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
	PDP
	For Entity
	Evaluation
	// Type is that of the subjects or resources that are searched for. Folder is the latter as a path.
	Type   string
	Folder capspec.Path
	// Vain says that no resource can have the type that is asked about, so nothing is found.
	Vain bool

	// Token and Limit are the page that is asked for. A limit of 0 leaves it to the hub.
	Token string
	Limit int
	// Digest is the same for every page of one search.
	Digest string
}

// ParseSearch reads a request to one of the search endpoints.
func ParseSearch(pdp PDP, entity Entity, data []byte) (*Search, error) {
	v, err := readObject(data)
	if err != nil {
		return nil, err
	}
	s := &Search{PDP: pdp, For: entity}
	if err := s.readEntities(entitiesOf(v)); err != nil {
		return nil, badRequest(err)
	}
	if err := pdp.expect(v, "context", jsondoc.Object); err != nil {
		return nil, badRequest(err)
	}
	if err := s.readPage(v.Member("page")); err != nil {
		return nil, badRequest(problem.At("/page", err))
	}
	s.Digest, err = digest(entity, v)
	return s, badRequest(err)
}

// digest sums up what a search asks, apart from its page and the members that are unknown.
func digest(entity Entity, request jsondoc.Value) (string, error) {
	var known jsondoc.Builder
	for _, name := range []string{"subject", "action", "resource", "context"} {
		known.Add(name, request.Member(name))
	}
	question := jsontext.Value(known.Value())
	if err := question.Canonicalize(); err != nil {
		return "", err
	}
	return fmt.Sprintf("%.8x", sha256.Sum256(append(question, entity...))), nil
}

// readEntities reads the two parts that are given, and what the request says of the open one.
func (s *Search) readEntities(parts entities) error {
	e := &s.Envelope
	switch s.For {
	case Subjects:
		return cmp.Or(
			problem.At("/subject", s.readOpenSubject(parts.subject)),
			problem.At("/action", readAction(parts.action, e)),
			problem.At("/resource", s.readGivenResource(parts.resource)),
		)
	case Resources:
		return cmp.Or(
			problem.At("/subject", readSubject(s.PDP, parts.subject, e)),
			problem.At("/action", readAction(parts.action, e)),
			problem.At("/resource", s.readOpenResource(parts.resource)),
		)
	case Actions:
		return cmp.Or(
			problem.At("/subject", readSubject(s.PDP, parts.subject, e)),
			problem.At("/resource", s.readGivenResource(parts.resource)),
		)
	}
	return fmt.Errorf("%q is not a kind of search", s.For)
}

// readOpenSubject reads the subject of a search for subjects, which has a type but no id.
func (s *Search) readOpenSubject(subject jsondoc.Value) error {
	if err := jsondoc.Required(subject, "type", &s.Type, nonEmpty); err != nil {
		return err
	}
	return s.expect(subject, "properties", jsondoc.Object)
}

// readGivenResource reads the resource of a search for subjects or actions.
func (s *Search) readGivenResource(resource jsondoc.Value) error {
	kind, _, err := readTypeAndID(resource)
	if err != nil {
		return err
	}
	s.Vain = s.isUnknownType(kind)
	if s.Vain {
		return readResourceProperties(resource, &s.Envelope)
	}
	return readResource(s.Owner, resource, &s.Evaluation)
}

// readOpenResource reads the resource of a search for resources, which has a type but no id.
func (s *Search) readOpenResource(resource jsondoc.Value) (err error) {
	if err := jsondoc.Required(resource, "type", &s.Type, nonEmpty); err != nil {
		return err
	}
	s.Vain = s.isUnknownType(s.Type)
	s.Folder, err = capspec.ParsePath(s.Owner, s.Type)
	if err != nil && !s.Vain {
		return problem.At("/type", err)
	}
	return readResourceProperties(resource, &s.Envelope)
}

// isUnknownType reports whether a resource's type is one that a strict PDP finds nothing for.
// It is one that no path can have, which is otherwise refused.
func (s *Search) isUnknownType(kind string) bool {
	_, err := folderOf(s.Owner, kind)
	return s.Strict && err != nil
}

func (s *Search) readPage(page jsondoc.Value) error {
	err := cmp.Or(
		s.expectValue(page, jsondoc.Object),
		s.expect(page, "token", jsondoc.String),
		s.expect(page, "properties", jsondoc.Object),
	)
	if err != nil {
		return err
	}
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

// WantsDIDs reports whether a search for subjects is for DIDs.
func (s *Search) WantsDIDs() bool { return s.Type == didType }

// WantsUsers reports whether a search for subjects is for users.
func (s *Search) WantsUsers() bool { return s.isUser(s.Type) }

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
		e.Envelope.Subject, err = s.caller(s.Type, found)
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
