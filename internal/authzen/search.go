package authzen

import (
	"cmp"
	"crypto/sha256"
	"fmt"
	"strconv"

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

// ErrPageToken refuses a token that is another search's, or none at all.
var ErrPageToken = problem.At("/page/token", problem.New(problem.Malformed, `the token is not one of this search's: send "next_token" with the request otherwise unchanged`))

// Search is an evaluation with one part left open.
type Search struct {
	For      Entity
	Envelope capspec.Envelope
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
	s, parts := &Search{For: entity}, entitiesOf(v)
	e := &s.Envelope
	switch entity {
	case Subjects:
		err = cmp.Or(problem.At("/subject", jsondoc.Required(parts.subject, "type", &s.Type, name)), readAction(parts.action, e), readResource(owner, parts.resource, e))
	case Resources:
		folder := func(kind string) (capspec.Path, error) { return capspec.ParsePath(owner, kind) }
		s.Type = parts.resource.Member("type").Text()
		err = cmp.Or(readSubject(parts.subject, e), readAction(parts.action, e),
			problem.At("/resource", cmp.Or(jsondoc.Required(parts.resource, "type", &s.Folder, folder), readProperties(parts.resource, e))))
	case Actions:
		err = cmp.Or(readSubject(parts.subject, e), readResource(owner, parts.resource, e))
	}
	question := jsontext.Value(v.With([]string{"page"}, nil))
	if err := cmp.Or(err, problem.At("/page", s.readPage(v.Member("page"))), question.Canonicalize()); err != nil {
		return nil, badRequest(err)
	}
	s.Digest = fmt.Sprintf("%.8x", sha256.Sum256(append(question, entity...)))
	return s, nil
}

func (s *Search) readPage(page jsondoc.Value) (err error) {
	s.Token = present(page.Member("token")).Text()
	if limit := present(page.Member("limit")); limit != nil {
		if s.Limit, err = strconv.Atoi(string(limit)); err != nil || s.Limit < 0 {
			return problem.Invalidf("/limit", "the limit is a whole number, from 0 up")
		}
	}
	return nil
}

// WantsDIDs tells a search for DIDs from one for users.
func (s *Search) WantsDIDs() bool { return s.Type == didType }

// With returns the evaluation that has the open part filled in, if that can be one.
func (s *Search) With(found string) (e capspec.Envelope, ok bool) {
	var err error
	switch e = s.Envelope; s.For {
	case Subjects:
		e.Subject, err = caller(s.Type, found)
	case Resources:
		e.Path, err = capspec.ParsePath("", s.Folder.String()+"/"+found)
	case Actions:
		e.Action = found
		e.Operation, err = capspec.ResolveOperation(crudx.None, found)
	}
	return e, err == nil
}
