package main

import (
	"errors"
	"fmt"
	"time"

	"github.com/casbin/casbin/v2"
	"github.com/casbin/casbin/v2/model"
	"github.com/cedar-policy/cedar-go"
	"github.com/google/uuid"

	"github.com/caphub/caphub/capspec"
)

// decider answers question i, whose request was built beforehand. Finding the
// caller's rules is part of the answer.
type decider func(i int) (allowed bool, err error)

func newCapspec(p population, questions []question) (decider, error) {
	const owner = "did:web:owner.example"
	now := time.Now()
	requests := make([]capspec.Request, len(questions))
	for i, q := range questions {
		e, err := capspec.ParseEnvelope(owner, []byte(q.envelope()))
		if err != nil {
			return nil, err
		}
		requests[i] = e.Request(*e.Subject, now)
	}
	var specs []*capspec.Spec
	for _, r := range p.rules() {
		spec := new(capspec.Spec)
		if err := spec.UnmarshalJSON(fmt.Appendf(nil, `{"cap_id":%q,"did":%q,"path":%q,"allow":"-R---","created_at":%q,"issuer":%q}`,
			uuid.New(), r.grantee, r.pattern(), now.UTC().Format(time.RFC3339), owner)); err != nil {
			return nil, err
		}
		specs = append(specs, spec)
	}
	index := capspec.NewIndex(owner, specs...)
	return func(i int) (bool, error) { return index.Decide(&requests[i]).Allowed, nil }, nil
}

// cedarPolicy leaves the principal open, since its set is that principal's alone.
// It tests the collection first, which rules out the most.
const cedarPolicy = `permit (principal, action, resource) when { resource == Collection::%q && action == Action::"read" };`

func newCedar(p population, questions []question) (decider, error) {
	requests := each(questions, func(q question) cedar.Request {
		return cedar.Request{
			Principal: cedar.NewEntityUID("User", cedar.String(q.did)),
			Action:    cedar.NewEntityUID("Action", cedar.String(q.operation)),
			Resource:  cedar.NewEntityUID("Collection", cedar.String(q.collection)),
		}
	})
	sets := map[cedar.String]*cedar.PolicySet{}
	for _, r := range p.rules() {
		did := cedar.String(r.grantee)
		policy := new(cedar.Policy)
		if err := policy.UnmarshalCedar(fmt.Appendf(nil, cedarPolicy, r.collection)); err != nil {
			return nil, err
		}
		if sets[did] == nil {
			sets[did] = cedar.NewPolicySet()
		}
		sets[did].Add(cedar.PolicyID(r.collection), policy)
	}
	return func(i int) (bool, error) {
		decision, diagnostic := cedar.Authorize(sets[requests[i].Principal.ID], nil, requests[i])
		if len(diagnostic.Errors) > 0 {
			return false, errors.New(diagnostic.Errors[0].Message)
		}
		return decision == cedar.Allow, nil
	}, nil
}

// casbinModel has no subject, since an enforcer is one DID's alone.
const casbinModel = `
[request_definition]
r = collection, operation
[policy_definition]
p = collection, operation
[policy_effect]
e = some(where (p.eft == allow))
[matchers]
m = r.collection == p.collection && r.operation == p.operation
`

func newCasbin(p population, questions []question) (decider, error) {
	requests := each(questions, func(q question) []any { return []any{q.collection, q.operation} })
	empty, err := model.NewModelFromString(casbinModel)
	if err != nil {
		return nil, err
	}
	enforcers := map[string]*casbin.Enforcer{}
	for _, r := range p.rules() {
		if enforcers[r.grantee] == nil {
			if enforcers[r.grantee], err = casbin.NewEnforcer(empty.Copy()); err != nil {
				return nil, err
			}
		}
		if _, err := enforcers[r.grantee].AddPolicy(r.collection, "read"); err != nil {
			return nil, err
		}
	}
	return func(i int) (bool, error) { return enforcers[questions[i].did].Enforce(requests[i]...) }, nil
}
