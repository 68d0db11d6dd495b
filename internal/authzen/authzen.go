// Package authzen translates the requests of the OpenID AuthZEN Authorization API
// 1.0 into envelopes. As that specification asks, it ignores members that it does
// not know, and a request that it cannot use is a 400.
package authzen

import (
	"errors"

	"github.com/caphub/caphub/capspec"
	"github.com/caphub/caphub/internal/jsondoc"
	"github.com/caphub/caphub/internal/problem"
)

const (
	maxEvaluations = 1000
	// maxExpandedBytes bounds a batch with its defaults copied into every evaluation.
	maxExpandedBytes = 4 << 20
)

// PDP is the policy decision point that a request is sent to.
type PDP struct {
	Owner capspec.DID
	// Strict follows OpenID's certification where that differs from the default. The type
	// of a subject counts, and a member of the wrong JSON type is refused even if it is not used.
	Strict bool
}

// Evaluation is one question about access.
type Evaluation struct {
	// Envelope has the resource's properties as its Object.
	Envelope capspec.Envelope
	// Served, unless it is the root, is another path that the resource's id may stand for,
	// such as "route/admin" for "/admin?x=1". The request must be allowed on both.
	Served capspec.Path
}

// Paths returns the one or two paths on which the request must be allowed.
func (e *Evaluation) Paths() []capspec.Path {
	if e.Served.IsRoot() {
		return []capspec.Path{e.Envelope.Path}
	}
	return []capspec.Path{e.Envelope.Path, e.Served}
}

// Item is one evaluation of a batch, or why it cannot be made.
type Item struct {
	Evaluation
	Err error
}

// Batch is a request for one evaluation or several.
type Batch struct {
	Items []Item
	// Single says that the answer is one decision, not a list.
	Single   bool
	semantic semantic
}

// semantic is a batch's "evaluations_semantic". If it is empty, all items are evaluated.
type semantic string

const (
	executeAll          semantic = "execute_all"
	denyOnFirstDeny     semantic = "deny_on_first_deny"
	permitOnFirstPermit semantic = "permit_on_first_permit"
)

// StopsAt reports whether a decision is the last that the batch asks for.
func (b *Batch) StopsAt(allowed bool) bool {
	if allowed {
		return b.semantic == permitOnFirstPermit
	}
	return b.semantic == denyOnFirstDeny
}

// badRequest makes an invalid request a malformed one, whose status is 400.
func badRequest(err error) error { return problem.Recode(err, problem.Invalid, problem.Malformed) }

func readObject(data []byte) (jsondoc.Value, error) {
	v, err := jsondoc.Read(data)
	if err != nil {
		return nil, badRequest(err)
	}
	return v, badRequest(v.Expect(jsondoc.Object))
}

// ParseEvaluation reads a request to the endpoint "evaluation".
func ParseEvaluation(pdp PDP, data []byte) (*Batch, error) {
	v, err := readObject(data)
	if err != nil {
		return nil, err
	}
	return single(pdp, v)
}

// single reads v as a batch of one evaluation, whose fault is the whole request's.
func single(pdp PDP, v jsondoc.Value) (*Batch, error) {
	item := entitiesOf(v).item(pdp)
	return &Batch{Items: []Item{item}, Single: true}, item.Err
}

// ParseEvaluations reads a request to the endpoint "evaluations".
func ParseEvaluations(pdp PDP, data []byte) (*Batch, error) {
	v, err := readObject(data)
	if err != nil {
		return nil, err
	}
	if err := pdp.expect(v, "options", jsondoc.Object); err != nil {
		return nil, badRequest(err)
	}
	var b Batch
	if err := jsondoc.Optional(v.Member("options"), "evaluations_semantic", &b.semantic, parseSemantic); err != nil {
		return nil, badRequest(problem.At("/options", err))
	}
	list := present(v.Member("evaluations"))
	if list == nil || list.Kind() == jsondoc.Array && list.Len() == 0 {
		return single(pdp, v)
	}
	defaults := entitiesOf(v)
	if err := pdp.checkDefaults(defaults); err != nil {
		return nil, badRequest(err)
	}
	// Every item that takes the defaults holds them, parsed, so they count once for each.
	size := len(defaults.subject) + len(defaults.action) + len(defaults.resource)
	if size*list.Len() > maxExpandedBytes {
		return nil, problem.New(problem.TooLarge, "with its defaults filled in, the request is over 4 MiB: send fewer evaluations at a time")
	}
	b.Items, err = jsondoc.Each(list, maxEvaluations, "evaluations", func(v jsondoc.Value) (Item, error) {
		if err := v.Expect(jsondoc.Object); err != nil {
			return Item{}, err
		}
		return entitiesOf(v).withDefaults(defaults).item(pdp), nil
	})
	return &b, badRequest(problem.At("/evaluations", err))
}

func parseSemantic(text string) (semantic, error) {
	s := semantic(text)
	switch s {
	case executeAll, denyOnFirstDeny, permitOnFirstPermit:
		return s, nil
	}
	return "", errors.New("the semantic is execute_all, deny_on_first_deny or permit_on_first_permit")
}

// present takes null for absent, as many generated clients write it.
func present(v jsondoc.Value) jsondoc.Value {
	if v.Kind() == jsondoc.Null {
		return nil
	}
	return v
}

// expect has a strict PDP refuse an optional member of an object that is of another kind.
func (pdp PDP) expect(object jsondoc.Value, name string, kind jsondoc.Kind) error {
	return problem.At(jsondoc.Pointer(name), pdp.expectValue(object.Member(name), kind))
}

func (pdp PDP) expectValue(v jsondoc.Value, kind jsondoc.Kind) error {
	if !pdp.Strict || present(v) == nil {
		return nil
	}
	return v.Expect(kind)
}
