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

// The types of subject that the hub knows. Gateways say "identity" for a user.
const (
	didType      = "did"
	userType     = "user"
	identityType = "identity"
)

// entities are the parts of an evaluation, not yet parsed. One that is absent is nil.
// The context is not used, so it takes no default.
type entities struct{ subject, action, resource, context jsondoc.Value }

func entitiesOf(v jsondoc.Value) entities {
	return entities{
		subject:  present(v.Member("subject")),
		action:   present(v.Member("action")),
		resource: present(v.Member("resource")),
		context:  present(v.Member("context")),
	}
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
func (e entities) item(pdp PDP) (item Item) {
	item.Err = badRequest(cmp.Or(
		problem.At("/subject", readSubject(pdp, e.subject, &item.Envelope)),
		problem.At("/action", readAction(e.action, &item.Envelope)),
		problem.At("/resource", readResource(pdp.Owner, e.resource, &item.Evaluation)),
		problem.At("/context", pdp.expectValue(e.context, jsondoc.Object)),
	))
	return item
}

// checkDefaults has a strict PDP refuse a batch with a faulty default, and not just the items that take it.
func (pdp PDP) checkDefaults(defaults entities) error {
	if !pdp.Strict {
		return nil
	}
	sound := entities{
		subject:  jsondoc.Value(`{"type":"user","id":"x"}`),
		action:   jsondoc.Value(`{"name":"x"}`),
		resource: jsondoc.Value(`{"type":"x","id":"x"}`),
	}
	return defaults.withDefaults(sound).item(pdp).Err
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
func readSubject(pdp PDP, v jsondoc.Value, e *capspec.Envelope) error {
	kind, id, err := readTypeAndID(v)
	if err != nil {
		return err
	}
	if e.Subject, err = pdp.caller(kind, id); err != nil {
		return problem.At("/id", err)
	}
	if err := pdp.expect(v, "properties", jsondoc.Object); err != nil {
		return err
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

// isUser reports whether the id of a subject of that type is the name of a user.
func (pdp PDP) isUser(kind string) bool {
	if pdp.Strict {
		return kind == userType || kind == identityType
	}
	return kind != didType
}

// caller returns the caller that a subject stands for. Only the type "did" gives a DID,
// so that no other system's user name can pose as one.
func (pdp PDP) caller(kind, id string) (*capspec.Caller, error) {
	switch {
	case kind == didType:
		did, err := capspec.ParseDID(id)
		return &capspec.Caller{DID: did}, err
	case pdp.isUser(kind):
		return &capspec.Caller{User: id}, nil
	}
	return &capspec.Caller{}, nil
}

// readGroups reads one group or a list of them. It refuses anything else, since a group
// that went unseen could be one that is denied.
func readGroups(v jsondoc.Value) ([]string, error) {
	if v.Text() == "" {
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
