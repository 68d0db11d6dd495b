// Package decisiontest runs tables of expected decisions against [Rules]. The
// tests of capspec run them on the evaluator, in process, and those of api on a hub,
// over HTTP. The table is capspec/testdata/decisions.txt, whose head gives the format.
package decisiontest

import (
	"encoding/json"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/caphub/caphub/capspec"
	"github.com/caphub/caphub/internal/jsondoc"
)

// Rules is one owner's specs, in whatever is being tested. Specs and envelopes are JSON.
type Rules interface {
	// Owner returns the DID that $OWNER stands for.
	Owner() string
	// Store adds a spec whose path is relative to base, and fails the test if it is refused.
	Store(base, spec string)
	// Refuse fails the test unless the spec is refused as invalid.
	Refuse(spec string)
	// Check returns the decision on an envelope that the owner sends.
	Check(envelope string) Decision
}

// Decision is the part of an answer that a table states.
type Decision struct {
	Allowed bool            `json:"allowed"`
	Reason  capspec.Reason  `json:"reason"`
	Omit    []capspec.Field `json:"omit"`
}

// RunTable runs each scenario of a table as a subtest, on empty rules from newRules.
func RunTable(t *testing.T, file string, newRules func(*testing.T) Rules) {
	table, err := os.ReadFile(file)
	require.NoError(t, err)
	scenarios := strings.Split(string(table), "\n== ")[1:]
	require.NotEmpty(t, scenarios)
	for _, scenario := range scenarios {
		name, lines, _ := strings.Cut(strings.TrimSpace(scenario), "\n")
		t.Run(name, func(t *testing.T) {
			rules := newRules(t)
			for line := range strings.SplitSeq(withOwner(rules, lines), "\n") {
				runLine(t, rules, line)
			}
		})
	}
}

func runLine(t *testing.T, rules Rules, line string) {
	first, rest, _ := strings.Cut(line, " ")
	switch first {
	case "spec":
		rules.Store("", rest)
	case "refuse":
		rules.Refuse(rest)
	default:
		question, want, _ := strings.Cut(rest, " -> ")
		decision := rules.Check(envelope(first, question))
		require.Equal(t, want, summary(decision), line)
		wantAllowed := strings.HasPrefix(want, "granted") || want == "owner"
		require.Equal(t, wantAllowed, decision.Allowed, line)
	}
}

// envelope returns the JSON for a table's WHO, and its "OP PATH [MEMBERS]".
func envelope(who, question string) string {
	words := strings.Fields(question)
	members := []string{fmt.Sprintf(`"subject":%s,"operation":"%s","path":"%s"`, subject(who), words[0], words[1])}
	members = append(members, words[2:]...)
	return "{" + strings.Join(members, ",") + "}"
}

func subject(who string) string {
	switch {
	case who == "-":
		return "{}"
	case strings.HasPrefix(who, "{"):
		return who
	case strings.HasPrefix(who, "did:"):
		return `{"did":"` + who + `"}`
	default:
		return `{"did":"did:example:` + who + `"}`
	}
}

// RunSharedCases is like [RunTable] for the model-labelled cases/decisions.json, which
// lies beside the folder that CAPHUB_VECTORS names. Without that it skips the test.
func RunSharedCases(t *testing.T, newRules func(*testing.T) Rules) {
	vectors := os.Getenv("CAPHUB_VECTORS")
	if vectors == "" {
		t.Skip("set CAPHUB_VECTORS to the folder of public test files to run this test")
	}
	cases, err := os.ReadFile(filepath.Join(vectors, "../cases/decisions.json"))
	require.NoError(t, err)
	require.NotZero(t, jsondoc.Value(cases).Len())
	for _, c := range jsondoc.Value(cases).Elements() {
		t.Run(c.Member("name").Text(), func(t *testing.T) {
			rules := newRules(t)
			for _, spec := range c.Member("specs").Elements() {
				rules.Store(c.Member("base").Text(), withOwner(rules, string(spec)))
			}
			for _, spec := range c.Member("refused").Elements() {
				rules.Refuse(withOwner(rules, string(spec)))
			}
			for _, check := range c.Member("checks").Elements() {
				var want Decision
				require.NoError(t, json.Unmarshal(check, &want))
				decision := rules.Check(withOwner(rules, string(check.Member("envelope"))))
				require.Equal(t, summary(want), summary(decision), "%s", check)
			}
		})
	}
}

func withOwner(rules Rules, text string) string {
	return strings.ReplaceAll(text, "$OWNER", rules.Owner())
}

// summary returns a decision's reason and its omitted fields, as a table writes them.
func summary(decision Decision) string {
	words := []string{string(decision.Reason)}
	for _, field := range decision.Omit {
		words = append(words, string(field))
	}
	return strings.Join(words, " ")
}
