package capspec

import (
	"encoding/json"
	"fmt"
	"slices"
	"strings"

	"github.com/caphub/caphub/crudx"
	"github.com/caphub/caphub/internal/jsondoc"
	"github.com/caphub/caphub/internal/problem"
)

const (
	maxEnvelopes   = 1000
	maxArguments   = 1000
	maxObjectBytes = 1 << 20
	actionName     = "action"
)

// Envelope is a request as it is sent: an operation on a path, to be checked or
// carried out.
type Envelope struct {
	Capability Capability
	// Operation is one level.
	Operation crudx.Set
	Path      Path
	// Action is the argument "action". Empty stands for the operation's name, and
	// only X takes any other.
	Action string
	// Arguments are the members that do not belong to the envelope itself.
	Arguments Values
	// Data is the content to write. It shares the memory that was parsed.
	Data json.RawMessage
	// Object stands in for the control object in a check, and holds the writer's
	// keys in a write.
	Object *Values
	// Subject asks about someone other than the caller.
	Subject *Caller
}

var envelopeMembers = []string{"capability", "operation", "path", "data", "object", "subject", actionName}

// ParseEnvelope reads one envelope for the given owner.
func ParseEnvelope(owner DID, data []byte) (Envelope, error) {
	v, err := jsondoc.Read(data)
	if err != nil {
		return Envelope{}, err
	}
	return parseEnvelope(owner, v)
}

// ParseEnvelopes reads one envelope or an array of up to 1,000, and reports which
// of the two it was.
func ParseEnvelopes(owner DID, data []byte) (envelopes []Envelope, isArray bool, err error) {
	v, err := jsondoc.Read(data)
	if err != nil {
		return nil, false, err
	}
	if v.Kind() != jsondoc.Array {
		envelope, err := parseEnvelope(owner, v)
		return []Envelope{envelope}, false, err
	}
	envelopes, err = jsondoc.Each(v, maxEnvelopes, "envelopes", func(v jsondoc.Value) (Envelope, error) {
		return parseEnvelope(owner, v)
	})
	return envelopes, true, err
}

func parseEnvelope(owner DID, v jsondoc.Value) (Envelope, error) {
	var e Envelope
	if err := v.Expect(jsondoc.Object); err != nil {
		return e, err
	}
	for name, value := range v.Members() {
		var err error
		switch string(name) {
		case "capability":
			e.Capability, err = jsondoc.Parse(value, ParseCapability)
		case "operation":
			e.Operation, err = jsondoc.Parse(value, crudx.ParseOperation)
		case "path":
			e.Path, err = jsondoc.Parse(value, func(s string) (Path, error) { return ParsePath(owner, s) })
		case actionName:
			e.Action, err = jsondoc.Parse(value, parseAction)
		case "data":
			e.Data = json.RawMessage(value)
		case "object":
			e.Object, err = parseObject(value)
		case "subject":
			e.Subject = new(Caller)
			err = e.Subject.decode(value)
		default:
			err = e.addArgument(v, string(name), value)
		}
		if err != nil {
			return e, problem.At(jsondoc.Pointer(string(name)), err)
		}
	}
	slices.SortFunc(e.Arguments.members, compareMembers)
	if e.Path.IsRoot() {
		return e, problem.Invalidf("/path", `"path" is missing: say what the operation is on`)
	}
	var err error
	e.Operation, err = ResolveOperation(e.Operation, e.Action)
	return e, err
}

func parseAction(s string) (string, error) {
	if s == "" {
		return "", fmt.Errorf("%q is empty: name an action, or leave it out", actionName)
	}
	return s, nil
}

func parseObject(v jsondoc.Value) (*Values, error) {
	if len(v) > maxObjectBytes {
		return nil, problem.New(problem.TooLarge, `"object" is over the limit of 1 MiB: put the content in "data"`)
	}
	return new(valuesOf(v)), v.Expect(jsondoc.Object)
}

func (e *Envelope) addArgument(envelope jsondoc.Value, name string, value jsondoc.Value) error {
	if e.Arguments.Len() == maxArguments {
		return problem.New(problem.TooLarge, `an envelope may have at most %d arguments: put the content in "data"`, maxArguments)
	}
	// Taking "Subject" for an argument would silently answer another question.
	for _, own := range envelopeMembers {
		if strings.EqualFold(name, own) && envelope.Member(own) == nil {
			return fmt.Errorf("%q would be taken as an argument: write %q", name, own)
		}
	}
	e.Arguments.members = append(e.Arguments.members, member{name, valueOf(value)})
	return nil
}

// ResolveOperation returns the operation of a request that gives an operation, an
// action or both. An action that is the name of an operation stands for it, and
// any other for X.
func ResolveOperation(op crudx.Set, action string) (crudx.Set, error) {
	switch {
	case op == crudx.None && action == "":
		return op, problem.Invalidf("/operation", `"operation" is missing: give one letter of CRUDX, or an "action"`)
	case op == crudx.None:
		for level := range crudx.All.Levels() {
			if level.Name() == action {
				return level, nil
			}
		}
		return crudx.Execute, nil
	case action != "" && action != op.Name() && op != crudx.Execute:
		return op, problem.At("/"+actionName, problem.New(problem.Malformed,
			"the action %.100q does not fit the operation %s: only execute takes an action of its own", action, op.Name()))
	}
	return op, nil
}

// MarshalJSON writes the envelope with its arguments beside its own members.
func (e Envelope) MarshalJSON() ([]byte, error) {
	var out jsondoc.Builder
	out.AddText("capability", e.Capability.String())
	if e.Operation != crudx.None {
		out.AddText("operation", strings.ReplaceAll(e.Operation.String(), "-", ""))
	}
	out.AddText("path", e.Path.text)
	out.AddText(actionName, e.Action)
	for name := range e.Arguments.All() {
		if slices.Contains(envelopeMembers, name) {
			return nil, fmt.Errorf("%q belongs to the envelope and cannot be an argument", name)
		}
	}
	e.Arguments.addTo(&out)
	if len(e.Data) > 0 {
		out.Add("data", jsondoc.Value(e.Data))
	}
	if e.Object != nil {
		out.Add("object", e.Object.json())
	}
	if e.Subject != nil {
		out.Add("subject", e.Subject.json())
	}
	return out.Value(), nil
}
