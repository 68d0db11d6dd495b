// Package authzen translates the requests of the OpenID AuthZEN Authorization API
// 1.0 into envelopes. As that specification asks, it ignores members that it does
// not know, and a request that it cannot use is a 400.
package authzen

import (
	"cmp"
	"errors"
	"math"

	"github.com/caphub/caphub/capspec"
	"github.com/caphub/caphub/crudx"
	"github.com/caphub/caphub/internal/jsondoc"
	"github.com/caphub/caphub/internal/problem"
)

const (
	maxEvaluations = 1000
	didType        = "did"
)

// Item is one evaluation, or why it cannot be made.
type Item struct {
	// Envelope has the resource's properties as its Object.
	Envelope capspec.Envelope
	Err      error
}

// Batch is a request for one evaluation or several.
type Batch struct {
	Items []Item
	// Single says that the answer is one decision, not a list.
	Single   bool
	semantic string
}

// StopsAt reports whether a decision is the last that the batch asks for.
func (b *Batch) StopsAt(allowed bool) bool {
	return allowed && b.semantic == "permit_on_first_permit" || !allowed && b.semantic == "deny_on_first_deny"
}

func badRequest(err error) error { return problem.Recode(err, problem.Invalid, problem.Malformed) }

func readObject(data []byte) (jsondoc.Value, error) {
	v, err := jsondoc.Read(data)
	return v, badRequest(cmp.Or(err, v.Expect(jsondoc.Object)))
}

// ParseEvaluation reads a request to the endpoint "evaluation".
func ParseEvaluation(owner capspec.DID, data []byte) (*Batch, error) {
	v, err := readObject(data)
	if err != nil {
		return nil, err
	}
	return single(owner, v)
}

func single(owner capspec.DID, v jsondoc.Value) (*Batch, error) {
	item := entitiesOf(v).item(owner)
	return &Batch{Items: []Item{item}, Single: true}, item.Err
}

// ParseEvaluations reads a request to the endpoint "evaluations".
func ParseEvaluations(owner capspec.DID, data []byte) (*Batch, error) {
	v, err := readObject(data)
	if err != nil {
		return nil, err
	}
	var b Batch
	if err := jsondoc.Optional(v.Member("options"), "evaluations_semantic", &b.semantic, parseSemantic); err != nil {
		return nil, badRequest(problem.At("/options", err))
	}
	list := present(v.Member("evaluations"))
	if list == nil || list.Kind() == jsondoc.Array && list.Len() == 0 {
		return single(owner, v)
	}
	defaults := entitiesOf(v)
	// Every item that takes the defaults holds them, parsed, so they count once for each.
	if size := len(defaults.subject) + len(defaults.action) + len(defaults.resource); size*list.Len() > 4<<20 {
		return nil, problem.New(problem.TooLarge, "with its defaults filled in, the request is over 4 MiB: send fewer evaluations at a time")
	}
	b.Items, err = jsondoc.Each(list, maxEvaluations, "evaluations", func(v jsondoc.Value) (Item, error) {
		return entitiesOf(v).or(defaults).item(owner), v.Expect(jsondoc.Object)
	})
	return &b, badRequest(problem.At("/evaluations", err))
}

func parseSemantic(s string) (string, error) {
	if s != "execute_all" && s != "deny_on_first_deny" && s != "permit_on_first_permit" {
		return "", errors.New("the semantic is execute_all, deny_on_first_deny or permit_on_first_permit")
	}
	return s, nil
}

// present takes null for absent, as many generated clients write it.
func present(v jsondoc.Value) jsondoc.Value {
	if v.Kind() == jsondoc.Null {
		return nil
	}
	return v
}

type entities struct{ subject, action, resource jsondoc.Value }

func entitiesOf(v jsondoc.Value) entities {
	return entities{present(v.Member("subject")), present(v.Member("action")), present(v.Member("resource"))}
}

func (e entities) or(defaults entities) entities {
	pick := func(own, otherwise jsondoc.Value) jsondoc.Value {
		if own == nil {
			return otherwise
		}
		return own
	}
	return entities{pick(e.subject, defaults.subject), pick(e.action, defaults.action), pick(e.resource, defaults.resource)}
}

func (e entities) item(owner capspec.DID) (item Item) {
	envelope := &item.Envelope
	item.Err = badRequest(cmp.Or(readSubject(e.subject, envelope), readAction(e.action, envelope), readResource(owner, e.resource, envelope)))
	return item
}

func name(s string) (string, error) {
	if s == "" {
		return "", errors.New("this must not be empty")
	}
	return s, nil
}

func readSubject(v jsondoc.Value, e *capspec.Envelope) (err error) {
	var kind, id string
	if err = cmp.Or(jsondoc.Required(v, "type", &kind, name), jsondoc.Required(v, "id", &id, name)); err == nil {
		e.Subject, err = caller(kind, id)
		err = problem.At("/id", err)
	}
	for _, property := range []string{"groups", "roles", "role"} {
		if err == nil {
			err = problem.At("/properties/"+property, addGroups(e.Subject, present(v.Member("properties").Member(property))))
		}
	}
	return problem.At("/subject", err)
}

// caller makes a DID only of the type "did", so that no other system's user name can pose as one.
func caller(kind, id string) (*capspec.Caller, error) {
	if kind != didType {
		return &capspec.Caller{User: id}, nil
	}
	did, err := capspec.ParseDID(id)
	return &capspec.Caller{DID: did}, err
}

// addGroups refuses what it cannot read, since a group that went unseen could be one that is denied.
func addGroups(subject *capspec.Caller, v jsondoc.Value) error {
	switch v.Kind() {
	case jsondoc.Absent:
		return nil
	case jsondoc.String:
		subject.Groups = append(subject.Groups, v.Text())
		return nil
	}
	groups, err := jsondoc.Each(v, math.MaxInt, "groups", func(v jsondoc.Value) (string, error) { return jsondoc.Parse(v, name) })
	subject.Groups = append(subject.Groups, groups...)
	return err
}

func readAction(v jsondoc.Value, e *capspec.Envelope) (err error) {
	if err = jsondoc.Required(v, "name", &e.Action, name); err == nil {
		e.Operation, err = capspec.ResolveOperation(crudx.None, e.Action)
	}
	if properties := present(v.Member("properties")); err == nil && properties != nil {
		err = problem.At("/properties", e.Arguments.UnmarshalJSON(properties))
	}
	return problem.At("/action", err)
}

func readResource(owner capspec.DID, v jsondoc.Value, e *capspec.Envelope) (err error) {
	var kind, id string
	if err = cmp.Or(jsondoc.Required(v, "type", &kind, name), jsondoc.Required(v, "id", &id, name), readProperties(v, e)); err == nil {
		e.Path, err = capspec.ParsePath(owner, kind+"/"+id)
		err = problem.At("/id", err)
	}
	return problem.At("/resource", err)
}

func readProperties(resource jsondoc.Value, e *capspec.Envelope) error {
	properties := present(resource.Member("properties"))
	if properties == nil {
		return nil
	}
	e.Object = new(capspec.Values)
	return problem.At("/properties", e.Object.UnmarshalJSON(properties))
}
