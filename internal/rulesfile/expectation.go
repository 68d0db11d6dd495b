package rulesfile

import (
	"cmp"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/google/uuid"

	"github.com/caphub/caphub/capspec"
	"github.com/caphub/caphub/internal/jsondoc"
	"github.com/caphub/caphub/internal/problem"
)

// Test is an expected decision.
type Test struct {
	name     string
	origin   string // the test's JSON Pointer in its file
	envelope capspec.Envelope
	at       time.Time
	expect   string
	omit     []capspec.Field // the fields that must be hidden, or nil if the test does not say
}

// expectations are what a test may expect: either answer, or one reason for it.
var expectations = []string{
	"allowed", "refused",
	"owner", "granted", "denied", "unknown_capability", "expired", "exceeds_capability", "out_of_scope", "no_grant",
	"not_yet_valid",
}

// envelopeMembers are the parts of a test that an envelope has under the same name.
var envelopeMembers = []string{"subject", "operation", "action", "path", "capability", "object"}

func (f *File) readTest(origin string, v jsondoc.Value) error {
	t := Test{origin: origin}
	var omitErr error
	t.omit, omitErr = texts(v, "omit", func(s string) (capspec.Field, error) { return capspec.Field(s), nil })
	if err := cmp.Or(
		v.Only(append([]string{"name", "expect", "omit", "at", "arguments"}, envelopeMembers...)...), omitErr,
		jsondoc.Optional(v, "name", &t.name, jsondoc.AnyText),
		jsondoc.Optional(v, "at", &t.at, capspec.ParseTime),
		jsondoc.Required(v, "expect", &t.expect, parseExpectation),
	); err != nil {
		return err
	}
	if v.Member("subject") == nil {
		return problem.Invalidf("/subject", `"subject" is missing: say who asks, as in {user = "kim"}, or {} for nobody`)
	}
	var envelope jsondoc.Builder
	for _, name := range envelopeMembers {
		envelope.Add(name, v.Member(name))
	}
	var err error
	if t.envelope, err = capspec.ParseEnvelope(f.owner, envelope.Value()); err != nil {
		return err
	}
	if arguments := v.Member("arguments"); arguments != nil {
		err = problem.At("/arguments", t.envelope.Arguments.UnmarshalJSON(arguments))
	}
	if !t.envelope.Arguments.Get("action").IsZero() {
		return problem.Invalidf("/arguments/action", `give "action" beside "path", as an envelope does`)
	}
	f.Tests = append(f.Tests, t)
	return err
}

func parseExpectation(s string) (string, error) {
	if !slices.Contains(expectations, s) {
		return "", fmt.Errorf("%q is not a decision: use %s", s, strings.Join(expectations, ", "))
	}
	return s, nil
}

// Index returns the file's rules, with the line that each id stands for.
// Specs without an id get one.
func (f *File) Index() (index *capspec.Index, lines map[uuid.UUID]int) {
	specs := make([]*capspec.Spec, len(f.Specs))
	lines = map[uuid.UUID]int{}
	for i, line := range f.Lines() {
		spec := *f.Specs[i]
		spec.ID = cmp.Or(spec.ID, uuid.NewSHA1(uuid.Nil, fmt.Append(nil, i)))
		specs[i] = &spec
		lines[spec.ID] = line
	}
	return capspec.NewIndex(f.owner, specs...).WithMembers(f.Members, nil), lines
}

// Outcome is how a test went.
type Outcome struct {
	Name   string `json:"name"`
	Line   int    `json:"line"`
	Passed bool   `json:"passed"`
	// Detail says what was expected and why it is otherwise.
	Detail string `json:"detail,omitempty"`
}

// Run decides the file's tests by the rules of a file, which may be the same one.
// Nothing is looked up: a subject has a handle only if it states one.
func (f *File) Run(rules *File, now time.Time) []Outcome {
	index, specLines := rules.Index()
	lines := f.document.lines()
	nameSpec := func(s *capspec.Spec) string {
		return fmt.Sprintf("the spec at %s:%d", rules.document.name, specLines[s.ID])
	}
	outcomes := make([]Outcome, len(f.Tests))
	for i, t := range f.Tests {
		req := t.envelope.Request(capspec.Caller{}, cmp.Or(t.at, now))
		d := decideOffline(index, &req)
		defaultName := fmt.Sprintf("%s %s %s", cmp.Or(req.Caller.Name(), "someone"), req.Action, req.Path)
		o := Outcome{Line: lines[t.origin], Name: cmp.Or(t.name, defaultName)}
		answer := "refused"
		if d.Allowed {
			answer = "allowed"
		}
		switch {
		case t.expect != answer && t.expect != string(d.Reason):
			explanation := index.Explain(&req)
			o.Detail = fmt.Sprintf("expected %s, got %s: %s", t.expect, d.Reason, explanation.Sentence(nameSpec))
		case t.omit != nil && !slices.Equal(slices.Sorted(slices.Values(t.omit)), d.Omit()):
			o.Detail = fmt.Sprintf("expected %q to be omitted, got %q", t.omit, d.Omit())
		}
		o.Passed = o.Detail == ""
		outcomes[i] = o
	}
	return outcomes
}

// decideOffline decides a request as if no DID had a handle or a PDS.
func decideOffline(index *capspec.Index, req *capspec.Request) capspec.Decision {
	req.Accounts = map[capspec.DID]capspec.Account{}
	for {
		d := index.Decide(req)
		if len(d.Missing.Accounts) == 0 {
			return d
		}
		for _, did := range d.Missing.Accounts {
			req.Accounts[did] = capspec.Account{}
		}
	}
}
