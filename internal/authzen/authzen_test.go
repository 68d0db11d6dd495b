package authzen_test

import (
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/caphub/caphub/capspec"
	"github.com/caphub/caphub/crudx"
	"github.com/caphub/caphub/internal/authzen"
	"github.com/caphub/caphub/internal/jsondoc"
	"github.com/caphub/caphub/internal/problem"
)

const owner = capspec.DID("did:web:owner.test")

func FuzzRequests(f *testing.F) {
	const (
		subject  = `"subject":{"type":"user","id":"kim","properties":{"groups":["a"],"role":"b"}}`
		action   = `"action":{"name":"read","properties":{"n":1}}`
		resource = `"resource":{"type":"docs","id":"a/b","properties":{"tags":["x"]}}`
	)
	f.Add(`{` + subject + `,` + action + `,` + resource + `,"page":{"limit":2,"token":"t"}}`)
	f.Add(`{` + action + `,"options":{"evaluations_semantic":"deny_on_first_deny"},"evaluations":[{` + subject + `,` + resource + `},{"action":null}]}`)
	f.Add(`{"subject":{"type":"did","id":"did:a:b"},"action":{"name":"publish"},"resource":{"type":"did:web:owner.test","id":"a"},"context":{"n":1e400}}`)
	f.Add(`{"subject":{"type":"robot","id":"r"},` + action + `,"resource":{"type":"uri","id":"https://a.test/%2e?b"}}`)
	f.Add(`{` + subject + `,` + action + `,"resource":{"type":"a//b","id":"/"}}`)
	f.Fuzz(func(t *testing.T, input string) {
		requireUsableOrRefused(t, authzen.PDP{Owner: owner}, input)
		requireUsableOrRefused(t, authzen.PDP{Owner: owner, Strict: true}, input)
	})
}

func requireUsableOrRefused(t *testing.T, pdp authzen.PDP, input string) {
	t.Helper()
	type parser func(authzen.PDP, []byte) (*authzen.Batch, error)
	for _, parse := range []parser{authzen.ParseEvaluation, authzen.ParseEvaluations} {
		batch, err := parse(pdp, []byte(input))
		if err != nil {
			requireCallersFault(t, err)
			continue
		}
		requireUsableBatch(t, pdp, batch)
	}
	for _, entity := range []authzen.Entity{authzen.Subjects, authzen.Resources, authzen.Actions} {
		search, err := authzen.ParseSearch(pdp, entity, []byte(input))
		if err != nil {
			requireCallersFault(t, err)
			continue
		}
		requireUsableSearch(t, search, input)
	}
}

// requireCallersFault requires an error that the hub answers with a 400 or a 413.
func requireCallersFault(t *testing.T, err error) {
	t.Helper()
	var p *problem.Error
	require.ErrorAs(t, err, &p)
	require.Contains(t, []problem.Code{problem.Malformed, problem.RepeatedMember, problem.TooLarge}, p.Code)
}

func requireUsableBatch(t *testing.T, pdp authzen.PDP, batch *authzen.Batch) {
	t.Helper()
	require.NotEmpty(t, batch.Items)
	for _, item := range batch.Items {
		if item.Err != nil {
			requireCallersFault(t, item.Err)
			continue
		}
		requireComplete(t, pdp, item.Envelope)
	}
}

func requireUsableSearch(t *testing.T, search *authzen.Search, input string) {
	t.Helper()
	require.GreaterOrEqual(t, search.Limit, 0)
	if evaluation, ok := search.With("did:a:b"); ok && !search.Vain {
		requireComplete(t, search.PDP, evaluation.Envelope)
	}

	request, err := jsondoc.Read([]byte(input))
	require.NoError(t, err)
	request = request.With([]string{"page"}, jsondoc.Value(`{"token":"next"}`))
	nextPage, err := authzen.ParseSearch(search.PDP, search.For, request)
	require.NoError(t, err)
	require.Equal(t, search.Digest, nextPage.Digest)
}

// requireComplete requires a subject above all: without one, the question would be about whoever asks.
func requireComplete(t *testing.T, pdp authzen.PDP, e capspec.Envelope) {
	t.Helper()
	require.NotNil(t, e.Subject)
	require.True(t, e.Subject.Authenticated() || pdp.Strict)
	require.NotEqual(t, crudx.None, e.Operation)
	require.False(t, e.Path.IsRoot())
}
