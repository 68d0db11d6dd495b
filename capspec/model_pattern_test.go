package capspec_test

import (
	"regexp"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"
	"pgregory.net/rapid"

	"github.com/caphub/caphub/capspec"
	"github.com/caphub/caphub/internal/proptest"
)

const owner capspec.DID = "did:example:owner"

func path(t require.TestingT, s string) capspec.Path {
	p, err := capspec.ParsePath(owner, s)
	require.NoError(t, err)
	return p
}

func pattern(t require.TestingT, s string) capspec.Pattern {
	p, err := capspec.ParsePattern(owner, capspec.Path{}, s)
	require.NoError(t, err)
	return p
}

func TestPaths(t *testing.T) {
	longest := strings.Repeat("a", 2048)
	for input, want := range map[string]string{
		"./a/b/": "a/b", "/a": "a", "did:example:owner/a": "a", "e\u0301": "\u00e9", "a/did:example:x": "a/did:example:x",
		`*?\#%2F`: `*?\#%2F`, "...": "...", longest: longest, "did:example:owner/" + longest: longest,
	} {
		require.Equal(t, want, path(t, input).String())
	}
	for _, input := range []string{
		"", "/", ".", "//a", "././a", "/./a", "a//", "a/./b", "a/..", "a\x00", "a\u0085", "\xff", longest + "a",
		"did:example:other/a", "did:example:owner", "did:example:owner/did:example:other/a",
	} {
		_, err := capspec.ParsePath(owner, input)
		require.Error(t, err, "%q", input)
	}
}

func TestRefusedPatterns(t *testing.T) {
	pattern(t, strings.Repeat("?", 31)+"/*")
	for input, want := range map[string]string{
		"a/**/b": `"**"`, "a**": `"**"`, `a\`: "backslash", `a\/b`: "slash", `a/\.\.`: "segment", ".": "base",
		`did\:example:x/a`: "not this owner", "a#": "no field", "a#b/c": "JSON Pointer", "a#/b~2": "JSON Pointer", "#a": "empty",
		strings.Repeat("?", 32) + "/*": "32 wildcards",
	} {
		_, err := capspec.ParsePattern(owner, capspec.Path{}, input)
		require.ErrorContains(t, err, want, input)
	}
}

// naiveMatch translates a pattern to a regular expression.
func naiveMatch(pattern, text, separator string) bool {
	var expression strings.Builder
	runes := []rune(pattern)
	for i := 0; i < len(runes); i++ {
		rest := string(runes[i:])
		switch {
		case (rest == "*" || rest == "**") && (i == 0 || string(runes[i-1]) == separator):
			expression.WriteString(".+")
			i = len(runes)
		case runes[i] == '*':
			expression.WriteString("[^" + separator + "]*")
		case runes[i] == '?':
			expression.WriteString("[^" + separator + "]")
		case runes[i] == '\\':
			i++
			fallthrough
		default:
			expression.WriteString(regexp.QuoteMeta(string(runes[i])))
		}
	}
	return regexp.MustCompile("^" + expression.String() + "$").MatchString(text)
}

func joined(pieces ...string) *rapid.Generator[string] {
	segment := rapid.Map(rapid.SliceOfN(rapid.SampledFrom(pieces), 1, 4), func(s []string) string { return strings.Join(s, "") })
	return rapid.Map(rapid.SliceOfN(segment, 1, 3), func(s []string) string { return strings.Join(s, "/") })
}

var wildPatterns = joined("a", "a", "b", "ö", "*", "*", "?", `\*`, `\\`, "[", "{a,b}", "]").
	Filter(func(s string) bool { return !strings.Contains(s, "**") })

// nearPath draws a path that matches the pattern or just misses it.
func nearPath(t *rapid.T, pattern string) string {
	filler := rapid.SampledFrom([]string{"a", "a", "b", "ö", "ö", "ab", "aa", "*", "a/b", "[", ""})
	near := regexp.MustCompile(`\\.|[*?]`).ReplaceAllStringFunc(pattern, func(piece string) string {
		if piece[0] == '\\' {
			return piece[1:]
		}
		return filler.Draw(t, "filler")
	}) + rapid.SampledFrom([]string{"", "", "", "a", "/a"}).Draw(t, "end")
	segments := strings.Split(near, "/")
	for i := range segments {
		if segments[i] == "" {
			segments[i] = "b"
		}
	}
	return strings.Join(segments, "/")
}

func TestPatternsAgreeWithANaiveMatcher(t *testing.T) {
	outcomes := map[bool]int{}
	proptest.Check(t, 5000, func(t *rapid.T) {
		text := wildPatterns.Draw(t, "pattern")
		p, target := pattern(t, text), nearPath(t, text)
		want := naiveMatch(text, target, "/")
		outcomes[want]++
		require.Equal(t, want, p.Match(path(t, target)), "%q on %q", text, target)
		index := capspec.NewIndex(owner, spec(t, 1, `"did":"anyone","allow":"R","path":`+quote(text)))
		require.Equal(t, want, index.Decide(request(t, `"operation":"R","path":`+quote(target))).Allowed, "through the index")
	})
	require.Greater(t, min(outcomes[true], outcomes[false]), 1000)
}

func TestLongPatternsAreFound(t *testing.T) {
	for _, start := range []string{strings.Repeat("s/", 11), strings.Repeat("s/", 12), strings.Repeat("s/", 20), strings.Repeat("h", 40), strings.Repeat("ö", 16) + "/x"} {
		index := capspec.NewIndex(owner, spec(t, 1, `"did":"anyone","allow":"R","path":"`+start+`*/end"`))
		require.True(t, index.Decide(request(t, `"operation":"R","path":"`+start+`x/end"`)).Allowed, start)
		require.False(t, index.Decide(request(t, `"operation":"R","path":"`+start+`x/other"`)).Allowed, start)
	}
}

func TestContainsNeverOverstates(t *testing.T) {
	contained := 0
	proptest.Check(t, 2000, func(t *rapid.T) {
		simple := joined("a", "*", ".hub").Filter(func(s string) bool { return !strings.Contains(s, "**") })
		outer, inner := pattern(t, simple.Draw(t, "outer")), pattern(t, simple.Draw(t, "inner"))
		if target := path(t, nearPath(t, inner.String())); outer.Contains(inner) && inner.Match(target) {
			contained++
			require.True(t, outer.Match(target))
		}
	})
	require.Greater(t, contained, 20)
}

func FuzzPathAndPattern(f *testing.F) {
	for _, seed := range [][2]string{{"a/*", "a/b"}, {`x\#y#/a`, "x#y"}, {"e\\\u0301", "é"}, {"*a*a*b", "aaa"}, {"./did:example:owner/?", "/é/"}} {
		f.Add(seed[0], seed[1])
	}
	f.Fuzz(func(t *testing.T, patternText, pathText string) {
		p, err := capspec.ParsePath(owner, pathText)
		if err != nil {
			return
		}
		require.Equal(t, p, path(t, p.String()))
		literal := p.Literal()
		require.True(t, literal.Match(p))
		for _, base := range []capspec.Path{{}, p} {
			if parsed, err := capspec.ParsePattern(owner, base, patternText); err == nil {
				again := pattern(t, parsed.String())
				require.Equal(t, parsed.String(), again.String())
				require.Equal(t, parsed.Match(p), again.Match(p))
			}
		}
	})
}
