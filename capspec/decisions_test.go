package capspec_test

import (
	"cmp"
	"testing"
	"time"

	"github.com/google/uuid"
	"github.com/stretchr/testify/require"

	"github.com/caphub/caphub/capspec"
	"github.com/caphub/caphub/internal/decisiontest"
	"github.com/caphub/caphub/internal/problem"
)

// The table states the rules by example. The tests of api run it over HTTP too.
func TestDecisions(t *testing.T) {
	decisiontest.RunTable(t, "testdata/decisions.txt", newIndexedRules)
}

func TestSharedDecisionCases(t *testing.T) {
	decisiontest.RunSharedCases(t, newIndexedRules)
}

// indexedRules decides with the parser and the evaluator alone.
type indexedRules struct {
	t     *testing.T
	owner capspec.DID
	specs []*capspec.Spec
}

func newIndexedRules(t *testing.T) decisiontest.Rules {
	return &indexedRules{t: t, owner: "did:example:owner"}
}

func (r *indexedRules) Owner() string { return string(r.owner) }

func (r *indexedRules) Store(base, text string) {
	basePath, err := capspec.ParseBase(r.owner, base)
	require.NoError(r.t, err, base)
	spec, err := capspec.ParseSpec(r.owner, basePath, []byte(text))
	require.NoError(r.t, err, text)
	spec.ID = cmp.Or(spec.ID, uuid.New())
	r.specs = append(r.specs, spec)
}

func (r *indexedRules) Refuse(text string) {
	_, err := capspec.ParseSpec(r.owner, capspec.Path{}, []byte(text))
	var refusal *capspec.Error
	require.ErrorAs(r.t, err, &refusal, text)
	require.Equal(r.t, problem.Invalid, refusal.Code, text)
}

func (r *indexedRules) Check(text string) decisiontest.Decision {
	envelope, err := capspec.ParseEnvelope(r.owner, []byte(text))
	require.NoError(r.t, err, text)
	request := envelope.Request(capspec.Caller{DID: r.owner}, time.Now())
	decision := capspec.NewIndex(r.owner, r.specs...).Decide(&request)
	return decisiontest.Decision{Allowed: decision.Allowed, Reason: decision.Reason, Omit: decision.Omit()}
}
