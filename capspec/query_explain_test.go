package capspec_test

import (
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"
	"pgregory.net/rapid"

	"github.com/caphub/caphub/capspec"
	"github.com/caphub/caphub/internal/proptest"
)

func TestExplanationsAndSurveysAgreeWithTheDecision(t *testing.T) {
	failures := map[capspec.Test]int{}
	proptest.Check(t, 1000, func(t *rapid.T) {
		m := model{}
		for n := 1; n <= 8; n++ {
			m[n] = drawSpec(t, n)
		}
		index := m.index(t)
		for range 5 {
			r := drawRequest(t)
			r.newTag = "" // two specs that each allow one side of an update have no one step to show
			req := r.compile(t)
			d, x := index.Decide(req), index.Explain(req)
			require.Equal(t, d, x.Decision)
			require.Equal(t, d.Allowed, strings.HasPrefix(x.Sentence(nil), "Allowed"))
			if d.Reason == capspec.ReasonOwner {
				continue
			}
			applies := func(deny bool) bool {
				return slices.ContainsFunc(x.Steps, func(s capspec.Step) bool { return s.Deny == deny && s.Failed == "" && s.Spec.Path.Field() == "" })
			}
			require.Equal(t, d.Allowed, applies(false) && !applies(true), "%+v\n%+v\n%s", m, r, x.Sentence(nil))
			for _, step := range x.Steps {
				failures[step.Failed]++
			}
			if d.Allowed {
				held, _ := index.Held(req)
				reaching, _ := index.Reaching(req)
				require.Contains(t, held, index.Get(d.CapID))
				require.Contains(t, reaching, index.Get(d.CapID))
			}
		}
	})
	require.Len(t, failures, 11, "every test should have failed somewhere: %v", failures)
}

func TestSentences(t *testing.T) {
	index := capspec.NewIndex(owner,
		spec(t, 1, `"did":"user:kim","path":"notes/*","allow":"R"`),
		spec(t, 2, `"did":"user:kim","path":"photos/*","allow":"RU","object_filters":{"tags":"open"}`),
		spec(t, 3, `"did":"*","path":"notes/secret","deny":"R"`))
	name := func(s *capspec.Spec) string { return "spec " + s.ID.String()[35:] }
	for question, want := range map[string]string{
		"kim R notes/1":      "Allowed: spec 1 (user:kim on notes/*) grants read.",
		"kim R notes/secret": "Refused: spec 3 (* on notes/secret) denies it, and no grant overrides a deny.",
		"kim U notes/1":      "Refused: the nearest is spec 1 (user:kim on notes/*), but its levels are -R---, without update.",
		"kim U photos/1":     `Refused: the nearest is spec 2 (user:kim on photos/*), but it needs a control object with {"tags":"open"}, and none is known.`,
		"kim R photo/1":      "Refused: the nearest is spec 2 (user:kim on photos/*), but its path does not match photo/1.",
		"lee R notes/1":      "Refused: the nearest is spec 1 (user:kim on notes/*), but it is for someone else.",
		"lee D notes/1":      "Refused: no spec allows this caller anything, or lets anyone else delete notes/1.",
	} {
		words := strings.Fields(question)
		x := index.Explain(request(t, `"subject":{"user":"`+words[0]+`"},"operation":"`+words[1]+`","path":"`+words[2]+`"`))
		require.Equal(t, want, x.Sentence(name))
	}
}

func TestALongTraceSaysWhatItLeavesOut(t *testing.T) {
	p := populations["one-grantee"]
	req := p.requests(t, 1000, 2)[1]
	x := p.index(t, 1000).Explain(&req)
	require.Equal(t, capspec.TestOperation, x.Steps[0].Failed)
	require.Equal(t, [2]int{50, 950}, [2]int{len(x.Steps), x.Omitted})
}
