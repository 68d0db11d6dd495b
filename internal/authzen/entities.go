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

// didType is the "type" of a subject whose "id" is a DID.
const didType = "did"

// entities are the three parts of an evaluation, not yet parsed. One that is absent is nil.
type entities struct{ subject, action, resource jsondoc.Value }

func entitiesOf(v jsondoc.Value) entities {
	return entities{present(v.Member("subject")), present(v.Member("action")), present(v.Member("resource"))}
}

// withDefaults returns e with each absent part taken, whole, from defaults.
func (e entities) withDefaults(defaults entities) entities {
	if e.subject == nil {
		e.subject = defaults.subject
	}
	if e.action == nil {
		e.action = defaults.action
	}
	if e.resource == nil {
		e.resource = defaults.resource
	}
	return e
}

// item parses the parts. The first fault in them becomes the item's Err.
func (e entities) item(owner capspec.DID) (item Item) {
	item.Err = badRequest(cmp.Or(
		problem.At("/subject", readSubject(e.subject, &item.Envelope)),
		problem.At("/action", readAction(e.action, &item.Envelope)),
		problem.At("/resource", readResource(owner, e.resource, &item.Evaluation)),
	))
	return item
}

// nonEmpty is the parser for a string that must not be empty.
func nonEmpty(s string) (string, error) {
	if s == "" {
		return "", errors.New("this must not be empty")
	}
	return s, nil
}

// readTypeAndID reads the two members that name a subject or a resource.
func readTypeAndID(v jsondoc.Value) (kind, id string, err error) {
	err = cmp.Or(jsondoc.Required(v, "type", &kind, nonEmpty), jsondoc.Required(v, "id", &id, nonEmpty))
	return kind, id, err
}

// readSubject sets the Subject of e. Its groups are those in three of its properties.
func readSubject(v jsondoc.Value, e *capspec.Envelope) error {
	kind, id, err := readTypeAndID(v)
	if err != nil {
		return err
	}
	if e.Subject, err = caller(kind, id); err != nil {
		return problem.At("/id", err)
	}
	properties := v.Member("properties")
	for _, name := range []string{"groups", "roles", "role"} {
		groups, err := readGroups(present(properties.Member(name)))
		if err != nil {
			return problem.At("/properties/"+name, err)
		}
		e.Subject.Groups = append(e.Subject.Groups, groups...)
	}
	return nil
}

// caller returns the caller that a subject stands for. Only the type "did" gives a DID,
// so that no other system's user name can pose as one.
func caller(kind, id string) (*capspec.Caller, error) {
	if kind != didType {
		return &capspec.Caller{User: id}, nil
	}
	did, err := capspec.ParseDID(id)
	return &capspec.Caller{DID: did}, err
}

// readGroups reads one group or a list of them. It refuses anything else, since a group
// that went unseen could be one that is denied.
func readGroups(v jsondoc.Value) ([]string, error) {
	if v.Kind() == jsondoc.Absent {
		return nil, nil
	}
	if v.Kind() == jsondoc.String {
		return []string{v.Text()}, nil
	}
	return jsondoc.Each(v, math.MaxInt, "groups", func(group jsondoc.Value) (string, error) {
		return jsondoc.Parse(group, nonEmpty)
	})
}

// readAction sets the Action and the Operation of e, and its Arguments from the properties.
func readAction(v jsondoc.Value, e *capspec.Envelope) (err error) {
	if err := jsondoc.Required(v, "name", &e.Action, nonEmpty); err != nil {
		return err
	}
	if e.Operation, err = capspec.ResolveOperation(crudx.None, e.Action); err != nil {
		return err
	}
	properties := present(v.Member("properties"))
	if properties == nil {
		return nil
	}
	return problem.At("/properties", e.Arguments.UnmarshalJSON(properties))
}

// readResource sets the paths of e, and its Object from the properties.
func readResource(owner capspec.DID, v jsondoc.Value, e *Evaluation) error {
	kind, id, err := readTypeAndID(v)
	if err != nil {
		return err
	}
	if err := readResourceProperties(v, &e.Envelope); err != nil {
		return err
	}
	return e.locate(owner, kind, id)
}

func readResourceProperties(resource jsondoc.Value, e *capspec.Envelope) error {
	properties := present(resource.Member("properties"))
	if properties == nil {
		return nil
	}
	e.Object = new(capspec.Values)
	return problem.At("/properties", e.Object.UnmarshalJSON(properties))
}
