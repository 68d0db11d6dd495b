package capspec_test

import (
	"fmt"
	"testing"

	"github.com/stretchr/testify/require"
	"pgregory.net/rapid"

	"github.com/caphub/caphub/capspec"
	"github.com/caphub/caphub/internal/proptest"
)

func TestAnEffectiveSpecMatchesJustThePathsThatItsChainAllows(t *testing.T) {
	allowed := 0
	proptest.Check(t, 2000, func(t *rapid.T) {
		patterns := rapid.StringMatching(`(a|b|\*|a\*|\*b|\?|\.hub)(/(a|ab|\*|\*|a\*|\*b)){0,2}`)
		parent := spec(t, 1, fmt.Sprintf(`"did":"did:a:b","path":%q,"allow":"R","delegable":true`, patterns.Draw(t, "parent")))
		child := spec(t, 2, fmt.Sprintf(`"did":"anyone","path":%q,"allow":"R"`, patterns.Draw(t, "child")))
		child.Parent = parent.ID
		index := capspec.NewIndex(owner, parent, child)
		effective := index.Effective(child)
		for range 20 {
			req := request(t, fmt.Sprintf(`"operation":"R","path":%q`, rapid.StringMatching(`(a|b|ab|\.hub)(/(a|b|ab)){0,3}`).Draw(t, "path")))
			shown := effective != nil && effective.Path.Match(req.Path)
			if shown {
				for _, text := range effective.Within() {
					within := pattern(t, text)
					shown = shown && within.Match(req.Path)
				}
			}
			require.Equal(t, index.Decide(req).Allowed, shown, "%s", req.Path)
			if shown {
				allowed++
			}
		}
	})
	require.Greater(t, allowed, 500)
}
